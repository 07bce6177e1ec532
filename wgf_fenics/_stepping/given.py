"""Steps whose lengths the user gives. They are never changed."""

from collections.abc import Sequence

import numpy as np

from .._base.errors import ConvergenceError, InputError
from .._method import Method, Past
from .._model import Model
from .accuracy import sizes
from .control import Pace, Step, failure
from .state import State

# A time may miss a step by this share of a step: enough for the round-off in decimal input.
_SLACK = 1e-6


class GivenSteps:
    """Uniform steps, or a sequence of steps."""

    def __init__(
        self,
        model: Model,
        method: Method,
        dt: float | Sequence[float],
        t_start: float,
        stops: list[float],
    ) -> None:
        self._model, self.method, self._t_start = model, method, t_start
        self.scheme = method.name
        self._uniform = not isinstance(dt, Sequence)
        self._lengths = list(dt) if isinstance(dt, Sequence) else [dt]
        self._elapsed = np.cumsum([0, *self._lengths])
        names = ["the Schedule's jump at t" if t in model.jumps else "save_at" for t in stops[:-1]]
        self._times = {self._number(t, name): t for t, name in zip(stops, names, strict=False)}
        self._times[self._number(stops[-1], "t_end")] = stops[-1]
        self.stops = list(self._times.values())

    def step(self, state: State, past: Past, pace: Pace) -> Step:
        """Collective. Take the next step, or raise `ConvergenceError`."""
        dt = self._length(state.step)
        try:
            trial = self.method.step(past, dt, self.method.order)
        except ConvergenceError as error:
            raise failure(error, state.t, dt, self.method.advice) from None
        t = self._times.get(state.step + 1, self._time(state.step + 1))
        model, last = self._model.after(past.t, dt), past.densities[0]
        pace = pace.after(sizes(model, last, trial, [trial.density - last], pace.peaks)[1][0])
        return Step(trial, t, dt, model.total_energy(trial.density), self.scheme, pace)

    def _length(self, number: int) -> float:
        return self._lengths[min(number, len(self._lengths) - 1)]

    def _time(self, number: int) -> float:
        elapsed = number * self._lengths[0] if self._uniform else float(self._elapsed[number])
        return self._t_start + elapsed

    def _number(self, t: float, name: str) -> int:
        """The number of the step that ends at this time."""
        if self._uniform:
            number = round((t - self._t_start) / self._lengths[0])
        else:
            number = int(np.abs(self._elapsed - (t - self._t_start)).argmin())
        nearest = self._time(number)
        allowed = _SLACK * self._length(number) + 4 * np.spacing(abs(t))
        if abs(nearest - t) > allowed or (number == 0 and t > self._t_start):
            raise InputError(
                f"No step of the given dt ends at {name} = {t:.10g}; the nearest time is "
                f"{nearest:.10g}. A given dt is never changed, so choose one that fits, or leave "
                "dt out: adaptive steps land on any time."
            )
        return number
