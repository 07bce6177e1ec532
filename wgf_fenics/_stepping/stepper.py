"""A flow under way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import cache, partial
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.schedules import Moment
from .._linalg import Work, own_exceptions
from .._method import Past
from .._model import Model
from .control import Control, Pace, coincide
from .foresight import Foresight
from .state import State

# Without `save_at`, a run saves about this many states, evenly spread in time.
_FRAMES = 50
# Where more steps than this fit between two of them, much may happen unseen. Then every fourth
# step is saved at first, and ever fewer later: 28 for each tenfold number of steps.
_SHORT_STEPS = 10


class Stepper:
    """Takes one step at a time, and can hand out and take back all that it remembers.

    Args:
        model: The equation.
        control: What chooses the steps.
        work: The tally of its solvers.
        initial: The density at `t_start`, (species, n).
        t_start: The initial time.
        save_at: The only times to save at, or None to choose them.
        steady: The rate of change below which to stop early, if any.
        foresight: What tells whether the flow would stay that slow.
        fields: What evaluates a state's further fields.
        readings: Those at the start, such as a well's pressure.

    Attributes:
        state: The current state.
    """

    def __init__(
        self,
        model: Model,
        control: Control,
        work: Work,
        initial: Array,
        t_start: float,
        save_at: Sequence[float] | None,
        steady: float | None,
        foresight: Foresight,
        fields: Callable[[Past], Mapping[str, Array]],
        readings: Mapping[str, float] | None = None,
    ) -> None:
        self.model, self._control, self._work = model, control, work
        self.t_start, self.t_end = t_start, control.stops[-1]
        self._save_at, self._steady, self._fields = save_at, steady, fields
        self._pace, self._foresight, self._waking = Pace(), foresight, -np.inf
        self._arrive(
            Past(t_start, (initial,)),
            energy=model.at(Moment(t_start, t_start)).total_energy(initial),
            step=0,
            dt=0.0,
            rejected=0,
            note="",
            scheme=control.scheme,
            balance=dict.fromkeys(model.accounts, 0.0) | _plain(readings or {}),
            **asdict(Work()),
        )

    @property
    def finished(self) -> bool:
        """Whether there is no step left."""
        # After a jump of the data, however short a rest of the run is no round-off.
        margin = 1e-6 * self.state.dt * (self.state.t not in self.model.jumps)
        return self._at_rest or self.state.t >= self.t_end - margin

    @property
    def saves(self) -> bool:
        """Whether the current state is one to save."""
        state = self.state
        if state.step == 0 or self.finished:
            return True
        if self._save_at is not None:
            return state.t in self._save_at
        if state.t in self._control.stops or self._frame(state.t) > self._frame(state.t - state.dt):
            return True
        # Given steps say nothing of where the action is, but with `steady` the end is only a bound.
        uneven = self._pace.proposal is not None or self._steady is not None
        short = _SHORT_STEPS * _FRAMES * state.dt < self.t_end - self.t_start
        return uneven and short and _mark(state.step) > _mark(state.step - 1)

    def advance(self) -> None:
        """Collective. Take one step. If that fails, nothing changes."""
        before = dict(vars(self._work))
        past = self._past
        if any(coincide(past.t, t) for t in self.model.jumps):
            past = Past(past.t, past.densities[:1])
        with own_exceptions():
            step = self._control.step(self.state, past, self._pace)
        self._pace, trial = step.pace, step.trial
        past = Past(past.t, past.densities[:1]) if step.afresh else past
        balance = dict(self._scalars["balance"])
        balance |= {name: balance.get(name, 0) + amount for name, amount in trial.entered.items()}
        self._arrive(
            past.after(step.t, step.dt, trial),
            energy=step.energy,
            step=self.state.step + 1,
            dt=step.dt,
            rejected=len(step.setbacks),
            note="; ".join(dict.fromkeys(filter(None, [*step.setbacks, trial.note]))),
            scheme=step.scheme,
            balance=_plain({**balance, **trial.readings}),
            **{name: count - before[name] for name, count in vars(self._work).items()},
        )

    def snapshot(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Arrays over this rank's cells, and JSON data, from which `restore` can go on."""
        past = self._past
        control = {
            "t": past.t,
            "steps": list(past.steps),
            "entered": _plain(past.entered),
            "pace": {name: np.asarray(x).tolist() for name, x in vars(self._pace).items()},
        }
        return {"densities": np.array(past.densities), **past.memory}, self._scalars | control

    def restore(self, arrays: dict[str, Array], scalars: dict[str, Any]) -> None:
        """Collective. Go back to a snapshot. What an older one lacks stays as at the start."""
        self._pace = Pace(**scalars["pace"]) if "pace" in scalars else Pace(scalars["proposal"])
        memory = {name: values for name, values in arrays.items() if name != "densities"}
        densities, steps = tuple(arrays["densities"]), tuple(scalars["steps"])
        past = Past(scalars["t"], densities, steps, memory, scalars.get("entered", {}))
        self._arrive(past, **{name: scalars.get(name, now) for name, now in self._scalars.items()})

    def _arrive(self, past: Past, **scalars: Any) -> None:
        self._scalars = scalars
        self._past, density = past, past.densities[0]
        masses = self.model.masses(density)
        copies: dict[str, Any] = scalars | {"balance": dict(scalars["balance"])}
        self.state = State(
            # A copy, so that nothing done to it can reach the next step.
            density=density.copy() if len(density) > 1 else density[0].copy(),
            mass=masses if len(density) > 1 else float(masses[0]),
            t=past.t,
            _mesh=self.model.operators.mesh,
            _fields=cache(partial(self._fields, past)),
            **copies,
        )
        self._at_rest = (
            self._steady is not None
            and bool(past.steps)
            and past.t > max(self.model.jumps, default=-np.inf)
            and self._waking <= past.t < self.t_end
            and self.model.size(past.change(1.0, 1), density) < self._steady
        )
        if self._at_rest:
            with own_exceptions():
                self._waking = self._foresight.waking(self.state, past, self.t_end)
            self._at_rest = self._waking == past.t

    def _frame(self, t: float) -> int:
        return int(_FRAMES * (t - self.t_start) / (self.t_end - self.t_start) + 1e-6)


def _mark(step: int) -> int:
    return int(12 * np.log1p(step / 48))


def _plain(values: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items()}
