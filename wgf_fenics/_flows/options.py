"""The options that `steps` and `solve` share."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np

from .._base.checks import finite, one_of, positive, suggestion
from .._base.errors import InputError
from .._linalg import LINEAR_SOLVERS
from .._stepping.adaptive import DEFAULT_TOLERANCE
from .._tpfa import FACE_WEIGHTS
from .._variational import EXTRAPOLATIONS, SCHEMES, SOLVERS

FIELDS = ("density", "potential", "pressure", "flux", "field")
# A run that is left early, by `steady` or from `steps`, may name an end that it never reaches.
_MOST_STEPS = 1e11
_MOST_STEPS_TO_THE_END = 1e9


def schemes() -> tuple[str, ...]:
    """The names that `scheme` takes."""
    return "auto", "implicit", *SCHEMES


def saved_fields(save: object, has_field: bool) -> tuple[str, ...]:
    """The fields of a state that a user asks to keep besides the density."""
    names = {
        one_of("field to save", name, FIELDS) for name in _listed(() if save is None else save)
    }
    if has_field:
        names.add("field")
    elif "field" in names:
        raise InputError('Only an energy with a Poisson term has a "field". Leave it out of save.')
    return tuple(name for name in FIELDS[1:] if name in names)


class StepOptions(TypedDict, total=False):
    """The keyword arguments of `steps`, which describes them."""

    t_start: float
    scheme: str
    tol: float | None
    max_dt: float | None
    save_at: float | Iterable[float] | None
    steady: float | None
    extrapolation: str | None
    solver: str
    linear_solver: str
    face_weights: str


@dataclass
class Settings:
    """Checked options, as plain Python values.

    `extrapolation` is None if the user named none. Naming one, or TAO, makes "auto" "evbdf2".
    """

    t_end: float
    dt: float | Sequence[float] | None
    t_start: float = 0.0
    scheme: str = "auto"
    tol: float | None = None
    max_dt: float | None = None
    save_at: list[float] | None = None
    steady: float | None = None
    extrapolation: str | None = None
    solver: str = "snes"
    linear_solver: str = "auto"
    face_weights: str = "distance"

    @classmethod
    def of(cls, t_end: Any, dt: Any, options: StepOptions) -> "Settings":
        """Check a user's arguments."""
        for name in options.keys() - {field.name for field in fields(cls)}:
            raise TypeError(
                f"Unknown option {name!r}. {suggestion(name, StepOptions.__annotations__)}"
            )
        given: dict[str, Any] = dict(options)
        return cls(t_end, dt, **given)

    def __post_init__(self) -> None:
        self.t_start, self.t_end = finite("t_start", self.t_start), finite("t_end", self.t_end)
        if self.t_end <= self.t_start:
            raise InputError(
                f"t_end = {self.t_end:g} must be later than t_start = {self.t_start:g}."
            )
        self._check_scheme()
        one_of("linear_solver", self.linear_solver, LINEAR_SOLVERS)
        one_of("face_weights", self.face_weights, FACE_WEIGHTS)
        if self.steady is not None:
            self.steady = positive("steady", self.steady)
        self._check_steps()
        if self.save_at is not None:
            self.save_at = sorted(
                {finite("Each time in save_at", t) for t in _listed(self.save_at)}
            )
            for t in self.save_at:
                if not self.t_start - self._round_off <= t <= self.t_end + self._round_off:
                    raise InputError(
                        f"save_at has t = {t:g}, but the run goes from {self.t_start:g} to "
                        f"{self.t_end:g}. Leave that time out, or change t_end."
                    )

    def _check_scheme(self) -> None:
        one_of("scheme", self.scheme, schemes())
        one_of("extrapolation", self.extrapolation_in_use, EXTRAPOLATIONS)
        one_of("solver", self.solver, SOLVERS)
        if self.extrapolation is None and self.solver == "snes":
            return
        if self.scheme == "implicit":
            name = "solver" if self.extrapolation is None else "extrapolation"
            raise InputError(
                f'{name}="{getattr(self, name)}" belongs to the variational schemes. Leave it '
                'out, or use scheme="evbdf2".'
            )
        if self.scheme == "auto":
            self.scheme = "evbdf2"

    def _check_steps(self) -> None:
        if self.dt is None:
            self.tol = DEFAULT_TOLERANCE if self.tol is None else positive("tol", self.tol)
            if self.tol < 1e-9:
                raise InputError(
                    f"tol = {self.tol:g} is below the solver's accuracy. Use 1e-9 or more."
                )
            if self.max_dt is not None:
                self.max_dt = positive("max_dt", self.max_dt)
            if self.scheme in ("vim", "bdf2"):
                raise InputError(
                    f'The {self.scheme} scheme has no adaptive steps. Give dt, or use "auto".'
                )
        elif self.tol is not None or self.max_dt is not None:
            name = "max_dt" if self.tol is None else "tol"
            raise InputError(f"Give dt for fixed steps or {name} for adaptive ones, but not both.")
        elif _is_list(self.dt):
            self.dt = [positive("Each dt", each) for each in _listed(self.dt)]
            if not self.dt:
                raise InputError("dt is an empty list. Give one length, or one for each step.")
        else:
            self.dt = positive("dt", self.dt)

    def limit_steps(self, *, may_be_left: bool) -> None:
        """Refuse a `dt` or `max_dt` that needs too many steps, or is lost in round-off."""
        name, step = ("max_dt", self.max_dt) if self.dt is None else ("dt", self.dt)
        if step is None:
            return
        most = _MOST_STEPS if may_be_left or self.steady else _MOST_STEPS_TO_THE_END
        least = 1e3 * self._round_off if self.dt is None else sys.float_info.min
        if isinstance(step, float):
            least = max(least, self.t_end / most - self.t_start / most)
        if (shortest := float(np.min(step))) < least:
            raise InputError(
                f"{name} = {shortest:g} is too short to get from t = {self.t_start:g} to "
                f"{self.t_end:g}: the limit is {most:.0e} steps, each above round-off. Give at "
                f"least {least:.3g}, or leave {name} out for adaptive steps."
            )

    @property
    def extrapolation_in_use(self) -> str:
        """The one that was named, or else the default."""
        default = "viscosity_implicit" if self.dt is None else "viscosity"
        return default if self.extrapolation is None else self.extrapolation

    @property
    def stops(self) -> list[float]:
        """The times to land on. Of those that differ only by round-off, the last stands for all."""
        times = [t for t in self.save_at or [] if t > self.t_start + self._round_off]
        gaps = np.diff([*times, self.t_end])
        return [t for t, gap in zip(times, gaps, strict=True) if gap > 1e-12 * abs(t)] + [
            self.t_end
        ]

    @property
    def _round_off(self) -> float:
        return 1e-15 * max(abs(self.t_start), abs(self.t_end))


def _is_list(value: object) -> bool:
    return np.iterable(value) and not isinstance(value, str)


def _listed(value: Any) -> list[Any]:
    return list(value) if _is_list(value) else [value]
