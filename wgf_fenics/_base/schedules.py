"""Data that vary in time: functions f(x, t), and values that jump."""

import inspect
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from .checks import finite
from .errors import InputError

_POSITIONS = {"x", "xs", "xy", "xyz", "pos", "position", "point", "points", "coords"}
_DENSITIES = {"rho", "\N{GREEK SMALL LETTER RHO}", "density", "conc", "concentration"}
_TIMES = {"t", "time"}


class Schedule:
    """A value that jumps in time. Steps land on the jumps, and start afresh there.

    Args:
        values: For each time, what holds from then on: anything that could stand in the
            schedule's place. The first time must not be after the start of the run.

    Example:
        >>> wgf.Schedule({0: 1.5, 10: 0})
        Schedule({0: 1.5, 10: 0})
    """

    def __init__(self, values: Mapping[float, Any]) -> None:
        if not isinstance(values, Mapping) or not values:
            raise InputError(
                f"Schedule takes a dict from times to values, as {{0: 1, 5: 0}}, not {values!r}."
            )
        checked = {finite("Each time in a Schedule", t): value for t, value in values.items()}
        self.values: Mapping[float, Any] = dict(sorted(checked.items()))

    def __repr__(self) -> str:
        return f"Schedule({{{', '.join(f'{t:g}: {v!r}' for t, v in self.values.items())}}})"


class Moment(NamedTuple):
    """A time `t`, and a time `within` its step, which says on which side of a jump it is."""

    t: float = 0.0
    within: float = 0.0


ANY_TIME = Moment()
"""Serves for data that do not vary."""


class Varying[T]:
    """Collective. A user's value, which may vary in time, as `sample` makes it at each moment.

    A `rate` is a source or an inflow, which a user may well take to depend on the density.

    Attributes:
        jumps: The times of its schedules.
        continuous: Whether it varies between those too.
    """

    def __init__(
        self, value: Any, name: str, sample: Callable[[Any], T], rate: bool = False
    ) -> None:
        self._value, self._name, self._sample = value, name, sample
        parts = list(_parts(value))
        for part in parts:
            _check_arguments(part, name, rate)
        schedules = [part.values for part in parts if isinstance(part, Schedule)]
        self.jumps = tuple(sorted({t for times in schedules for t in times}))
        self.continuous = any(required_parameters(part) == 2 for part in parts)
        self._last: tuple[tuple[int, float], T] | None = None
        if not self.continuous:
            # Bad values show before any step.
            begin = max((min(times) for times in schedules), default=0.0)
            for t in self.jumps or [0.0]:
                if t >= begin:
                    self(Moment(t, t))

    @property
    def constant(self) -> bool:
        """Whether it is the same at all times."""
        return not self.continuous and not self.jumps

    def __call__(self, moment: Moment) -> T:
        """The sampled value. It is the same object for as long as it does not change."""
        key = bisect_right(self.jumps, moment.within), moment.t * self.continuous
        if self._last is None or self._last[0] != key:
            self._last = key, self._sample(self.frozen(moment))
        return self._last[1]

    def frozen(self, moment: Moment) -> Any:
        """The user's value at this moment, in a form that does not vary."""
        return self._frozen(self._value, moment)

    def _frozen(self, value: Any, moment: Moment) -> Any:
        if isinstance(value, Schedule):
            times = list(value.values)
            if moment.within < times[0]:
                raise InputError(
                    f"The Schedule of {self._name} begins at t = {times[0]:g}, after the run does. "
                    "Give it a value for the start."
                )
            return self._frozen(value.values[times[bisect_right(times, moment.within) - 1]], moment)
        if isinstance(value, Mapping):
            return {key: self._frozen(part, moment) for key, part in value.items()}
        if _is_list_of_fields(value):
            return [self._frozen(part, moment) for part in value]
        return (lambda x: value(x, moment.t)) if required_parameters(value) == 2 else value


def varies(value: Any) -> bool:
    """Whether a user's value depends on the time."""
    return any(isinstance(p, Schedule) or required_parameters(p) == 2 for p in _parts(value))


def required_parameters(function: object) -> int:
    """How many positional arguments it must be given, or 0 if that cannot be told."""
    return len(_required_names(function))


def _required_names(function: object) -> list[str]:
    if not callable(function):
        return []
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]


def _check_arguments(function: object, name: str, rate: bool) -> None:
    """Refuse f(rho, x) and f(t, x). Only the names tell them from f(x, t)."""
    given = _required_names(function)
    first, second, *_ = *(each.lower() for each in given), "", ""
    density = first in _DENSITIES or (second and first in ("u", "c"))
    if second in _POSITIONS or (rate and density and second not in _TIMES):
        raise InputError(
            f"The function for {name} is written as f({', '.join(given)}), but it gets the "
            "position first, as f(x) or f(x, t). If it means that, name its arguments so. A rate "
            "that depends on the density is reaction=f(rho, x) in the cells, or "
            "Robin(coefficient, outside) on a wall."
        )


def _parts(value: Any) -> Iterator[Any]:
    yield value
    inner = value.values if isinstance(value, Schedule) else value
    if isinstance(inner, Mapping) or _is_list_of_fields(inner):
        for part in inner.values() if isinstance(inner, Mapping) else inner:
            yield from _parts(part)


def _is_list_of_fields(value: Any) -> bool:
    return isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float, bool}
