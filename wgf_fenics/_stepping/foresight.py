"""Adaptive steps ahead of a run, which are thrown away. They tell what the equation will do."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

from .._base.errors import ConvergenceError, InputError
from .._method import Past
from .._model import Model
from .control import Control, Pace
from .progress import BlowUp
from .state import State

# The most steps that are taken to see whether a flow stays at rest, and why a step has failed.
_TO_REST, _TO_FAILURE = 500, 3000
# A step that moves less than this share of the mass may move only the solver's noise.
_NOISE = 1e-10
# The share of the mass that data which vary may still move in a flow at rest.
_DRIFT = 1e-3


@dataclass(frozen=True)
class Foresight:
    """All methods are collective.

    Attributes:
        model: The equation.
        control: From a time to implicit steps that end there.
    """

    model: Model
    control: Callable[[float], Control]

    def waking(self, state: State, past: Past, t_end: float) -> float:
        """The time by which a flow that seems at rest has left it, or the present if it stays.

        A disturbance may be growing behind one that decays, or the data may be about to change.
        """
        model, least = self.model, self.model.size(past.change(1.0, 1), past.densities[0])
        if model.linear and model.autonomous:
            return past.t
        with suppress(ConvergenceError, InputError):  # near rest, or beyond what the run needs
            for number, now in enumerate(islice(self._pasts(state, past, t_end), _TO_REST)):
                density = now.densities[0]
                rate = model.size(now.change(1.0, 1), density)
                least = least if number else max(least, rate)  # another method has other noise
                moves = rate * now.steps[0] > _NOISE
                if moves and rate > 2 * least:
                    return now.t
                if model.continuous and model.size(density - past.densities[0], density) > _DRIFT:
                    return now.t
                if not (moves or model.continuous) and now.steps[0] > 100 * state.dt:
                    break
        return past.t

    def diagnose(self, state: State, past: Past, end: float) -> None:
        """Raise the error that ends the flow itself before this time, if there is one."""
        if not self.model.terms:
            return
        try:
            for _ in islice(self._pasts(state, past, end), _TO_FAILURE):
                pass
        except BlowUp:
            raise
        except ConvergenceError:
            return

    def _pasts(self, state: State, past: Past, end: float) -> Iterator[Past]:
        control, pace = self.control(end), Pace(state.dt or None)
        past = Past(past.t, past.densities[:1], memory=past.memory)
        while past.t < end:
            step = control.step(state, past, pace)
            state, pace = replace(state, t=step.t, energy=step.energy), step.pace
            yield (past := past.after(step.t, step.dt, step.trial))
