"""Steps chosen to meet a tolerance and never to raise the energy."""

import math
from dataclasses import dataclass, replace

from .._base.errors import ConvergenceError
from .._method import Method, Past, Trial, bdf2_coefficients
from .._model import Model
from .control import Step, failure
from .state import State

DEFAULT_TOLERANCE = 1e-4

_ATTEMPTS = 30
_SAFETY = 0.85
# Variable-step BDF2 is stable for ratios below 1 + √2.
_GROWTH = 2.0
# A step that moves less than this share of the mass is within the solver's own noise.
_STANDSTILL = 1e-6


@dataclass(frozen=True)
class _Attempt:
    trial: Trial
    energy: float
    error: float
    order: int


@dataclass
class AdaptiveSteps:
    """Keeps each step's estimated error, in L¹ relative to the mass, below `tolerance`."""

    model: Model
    method: Method
    tolerance: float
    stops: list[float]

    def step(self, state: State, past: Past, proposal: float | None) -> Step:
        """Collective. Take the next step, or raise `ConvergenceError`."""
        stop = next(t for t in self.stops if t > state.t)
        wish = proposal or self._first_length(past)
        setbacks: list[str] = []
        for _ in range(_ATTEMPTS):
            dt, t = _landing(state.t, stop, wish)
            try:
                attempt = self._dissipating_attempt(state, past, dt, setbacks)
            except ConvergenceError as error:
                cause, wish = error, dt / 4
                setbacks.append("solve failed")
            else:
                ratio = self.tolerance / max(attempt.error, 1e-300)
                wish = dt * min(max(_SAFETY * ratio ** (1 / (attempt.order + 1)), 0.1), _GROWTH)
                if ratio >= 1:
                    return Step(attempt.trial, t, dt, attempt.energy, wish, tuple(setbacks))
                cause = ConvergenceError("its error stays above tol", residual=attempt.error)
                setbacks.append("error too large")
            if state.t + wish / 8 == state.t:
                break
        remedy = (
            f"It was shortened {len(setbacks)} times. Try a larger tol, and check that the energy "
            "is smooth and convex at the densities reached."
        )
        raise failure(cause, state.t, dt, remedy)

    def _first_length(self, past: Past) -> float:
        rate = self.model.rate(past.densities[0])
        return 0.3 * math.sqrt(self.tolerance) / rate if rate > 0 else math.inf

    def _dissipating_attempt(
        self, state: State, past: Past, dt: float, setbacks: list[str]
    ) -> _Attempt:
        order = self.method.order if past.steps else 1
        attempt = self._attempt(past, dt, order)
        if not self.model.dissipates:
            return attempt
        if attempt.energy > state.energy and order > 1:
            setbacks.append("energy rose: redone at first order")
            attempt = self._attempt(past, dt, 1)
        if attempt.energy <= state.energy:
            return attempt
        last = past.densities[0]
        if self.model.size(attempt.trial.density - last, last) > _STANDSTILL:
            raise ConvergenceError("it raises the energy")
        # The last density has the lower energy at no distance, so it is the better minimiser.
        setbacks.append("at rest: density kept")
        return replace(attempt, trial=replace(attempt.trial, density=last), energy=state.energy)

    def _attempt(self, past: Past, dt: float, order: int) -> _Attempt:
        """Take the step, and estimate its error by its distance from a prediction."""
        trial = self.method.step(past, dt, order)
        last = past.densities[0]
        order = min(order, max(len(past.steps), 1))
        if order == 2:
            change = past.change(dt, 2)
            factor = bdf2_coefficients(dt, past.steps[0])[1] / (dt + sum(past.steps))
        elif past.steps:
            change, factor = past.change(dt, 1), dt / (dt + past.steps[0])
        else:
            half = self.method.step(past, dt / 2, 1)
            change, factor = 2 * (half.density - last), 2.0
        error = factor * self.model.size(trial.density - last - change, last)
        return _Attempt(trial, self.model.total_energy(trial.density), error, order)


def _landing(t: float, stop: float, wish: float) -> tuple[float, float]:
    """The step's length and end. The last few steps before a stop share the way evenly."""
    count = max(1, math.ceil((stop - t) / wish - 0.05))
    if count == 1:
        return stop - t, stop
    dt = (stop - t) / count if count <= 4 else wish
    return dt, t + dt
