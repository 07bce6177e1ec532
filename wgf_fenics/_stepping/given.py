"""Steps whose lengths the user gives. They are never changed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError, InputError
from .._base.warning import warn
from .._method import Method, Past
from .._model import Model
from .accuracy import sizes
from .control import Pace, Step, failure
from .foresight import Foresight
from .sampling import Sampling
from .state import State

# A time may miss a step by this share of a step: enough for the round-off in decimal input.
_SLACK = 1e-6
# A rise of the energy that is none, relative to its terms: for variational and implicit steps.
_NOISE = 1e-8, 1e-13
# For so many steps at most does the energy stay up in a swing.
_SWING = 3
# A step has no solution within so many of its lengths of a blow-up.
_AHEAD = 5


class GivenSteps:
    """Uniform steps, or a sequence of steps."""

    def __init__(
        self,
        model: Model,
        method: Method,
        dt: float | Sequence[float],
        t_start: float,
        stops: list[float],
        foresight: Foresight,
        sampling: Sampling,
    ) -> None:
        self._foresight, self._sampling, self._warned = foresight, sampling, False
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
            end = min(t for t in [*self._model.jumps, self.stops[-1]] if t > past.t + dt / 2)
            self._foresight.diagnose(state, past, min(past.t + _AHEAD * dt, end))
            raise failure(error, state.t, dt, self.method.advice) from None
        t = self._times.get(state.step + 1, self._time(state.step + 1))
        model, last = self._model.after(past.t, dt), past.densities[0]
        _, scales, norms = sizes(model, last, trial, [trial.density - last], pace.peaks)
        pace, energy = pace.after(float((norms / scales).max())), model.total_energy(trial.density)
        if model.dissipates and (model.energy.convolutions or not model.convex):
            pace = self._watch_energy(state, trial.density, energy, pace)
        elif model.continuous and not self._warned and self._sampling.hidden(past, dt, dt / 2):
            self._warn(state, "passes over a pulse or a cycle of the data")
        return Step(trial, t, dt, energy, self.scheme, pace)

    def _watch_energy(self, state: State, density: Array, energy: float, pace: Pace) -> Pace:
        """Long steps damp a mode that grows, and so climb to an unstable state.

        Those of second order also swing about a stable one, but that soon dies down.
        """
        lowest, (steps, before) = (
            state.energy if pace.lowest is None else pace.lowest,
            pace.climbing,
        )
        rise, noise = energy - lowest, _NOISE[self.scheme == "implicit"]
        if rise <= 0 or rise <= noise * self._model.energy_size(density):
            return replace(pace, lowest=min(lowest, energy), climbing=(0, 0.0))
        steps = steps + 1 if rise > 0.9 * before else 0
        if steps > _SWING or state.step == 0:
            self._warn(state, "raises the energy, and may end at an unstable state")
        return replace(pace, lowest=lowest, climbing=(steps, rise))

    def _warn(self, state: State, fault: str) -> None:
        if not self._warned:
            self._warned = True
            warn(
                self._model.operators.comm,
                f"At t = {state.t:g}, a step of {self._length(state.step):.3g} {fault}. Use "
                "shorter steps, or leave dt out to have them chosen for you.",
            )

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
