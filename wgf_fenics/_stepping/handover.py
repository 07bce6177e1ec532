"""Adaptive steps by one method for as long as it is fit, and by another from then on."""

from collections.abc import Callable
from dataclasses import replace

from .._method import Method, Past
from .adaptive import AdaptiveSteps
from .control import Pace, Step
from .range import Unfit
from .state import State


class Handover:
    """A control whose second method is built only when needed. There is no way back.

    The last state's `scheme` tells whose turn it is, so a run that resumes goes on as it was.
    """

    def __init__(self, first: AdaptiveSteps, second: Callable[[], Method]) -> None:
        self.scheme, self.stops = first.scheme, first.stops
        self._control, self._second = replace(first, replaceable=True), second

    def step(self, state: State, past: Past, pace: Pace) -> Step:
        """Collective. Take the next step, or raise `ConvergenceError`."""
        if state.scheme != self.scheme:
            return self._successor().step(state, past, pace)
        try:
            return self._control.step(state, past, pace)
        except Unfit as unfit:
            reason, setbacks = str(unfit), unfit.setbacks
        # The earlier states bear the first method's faults, so the second starts afresh.
        fresh = Pace(pace.proposal, signal=pace.signal, peaks=pace.peaks, spacing=pace.spacing)
        step = self._successor().step(state, Past(past.t, past.densities[:1]), fresh)
        note = f"handed over to {step.scheme}: {self.scheme} {reason}"
        return replace(step, setbacks=(*setbacks, note, *step.setbacks), afresh=True)

    def _successor(self) -> AdaptiveSteps:
        if self._control.replaceable:
            self._control = replace(self._control, method=self._second(), replaceable=False)
        return self._control
