"""Steps chosen to meet a tolerance, to stay in the method's range and never to raise the energy."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._base.schedules import Moment
from .._method import Method, NotConvex, Past
from .._model import Model
from .._model.growth import longest_step
from .accuracy import NOISE, Estimate, Stirring, estimate
from .control import Pace, Step, failure
from .progress import check_bounded, check_progress
from .range import Unfit, reason_to_leave, room
from .sampling import Sampling
from .state import State

DEFAULT_TOLERANCE = 1e-4

_ATTEMPTS = 30
# The share of a run from one state that it keeps to the next.
_FRAME = 0.02
_SAFETY = 0.85
# Variable-step BDF2 is stable for ratios below 1 + √2. Longer leaps are of first order.
_GROWTH, _STABLE, _LEAP = 2.0, 1 + math.sqrt(2), 100.0
# With data that vary: the share of a rate of change that is remembered a step later, how fast the
# longest accurate step may be thought to grow, and the least growth that is worth taking.
_LULL, _RELAXING, _WORTH = 0.85, 1.1, 1.5
# A step that could be so many times as long is not in a mere lull of its error.
_CALM = 5
# A rise of the energy in a step that moves less than this share of the mass is the solver's noise.
_STANDSTILL = 1e-6
# The rise that is none, relative to the energy's terms. A faint signal dissipates even less than
# what a solver's traces in a vacuum add, and must move nevertheless.
_ROUND_OFF, _SOLVED = 16 * math.ulp(1), 1e-10
# A step of this share of the time is near the clock's resolution.
_TICK = 1e-11
# The failed solves after which a method that can be replaced is given up.
_FAILURES = 4
# More steps than anyone would wait for, if nothing happens in them.
_ENDLESS = 1e3
_ERRS, _JUMPS = "error too large", "out of range"
_CAUSES = {_ERRS: "its error stays above tol", _JUMPS: "it carries mass over a barrier"}


@dataclass
class AdaptiveSteps:
    """Keeps each step's estimated error, in L¹ relative to the mass, below `tolerance`.

    Attributes:
        initial: The densities from which the run has started.
        sampling: What looks at the data between the steps.
        replaceable: Whether to raise `Unfit` where the method would need shorter steps for any
            other reason than their error.
    """

    model: Model
    method: Method
    tolerance: float
    stops: list[float]
    initial: Array
    sampling: Sampling
    max_dt: float = math.inf
    replaceable: bool = False

    @property
    def scheme(self) -> str:
        """The method's name."""
        return self.method.name

    def step(self, state: State, past: Past, pace: Pace) -> Step:
        """Collective. Take the next step, or raise `ConvergenceError`."""
        check_bounded(self.model, past)
        # Far more than the steps' errors. Data that vary may keep a small signal going for ever.
        enough = min(1e3 * self.tolerance, 0.1) * (
            min(pace.signal, 1) if self.model.continuous else 1
        )
        pace = check_progress(pace, state.t, self.stops[-1], enough, self.scheme)
        stop = next(t for t in self.stops if t > state.t)
        wish = pace.proposal or self._first_length(past)
        setbacks: list[str] = []
        for _ in range(_ATTEMPTS):
            dt, t, pace = self._without_gaps(past, stop, wish, pace)
            try:
                attempt, energy = self._dissipating_attempt(state, past, dt, pace, setbacks)
            except ConvergenceError as error:
                cause, wish, setback = error, dt / 4, "solve failed"
                reason = "keeps failing"
                if isinstance(error, NotConvex):
                    wish, setback, reason = (
                        _SAFETY * error.share * dt,
                        "not convex",
                        "is not convex",
                    )
                pace = replace(pace, failures=pace.failures + 1)
                if self.replaceable and pace.failures >= _FAILURES:
                    raise Unfit(reason, setbacks) from None
            else:
                setback, wish, pace = self._judge(attempt, past, dt, pace, setbacks)
                # Of a step that is thrown away, only the size of a new species is worth knowing.
                peaks = np.maximum(
                    pace.peaks, attempt.masses * (np.equal(pace.peaks, 0) | (not setback))
                )
                pace = replace(pace, peaks=peaks.tolist())
                if not setback:
                    pace = replace(pace, stirred=attempt.stirred.tolist())
                    return Step(attempt.trial, t, dt, energy, self.scheme, pace, tuple(setbacks))
                cause = ConvergenceError(_CAUSES[setback], residual=attempt.error)
            setbacks.append(setback)
            pace = replace(pace, refused=dt)
            if state.t + wish / 8 == state.t:
                break
        if self.replaceable:
            raise Unfit("keeps failing", setbacks[:-1])
        laws = "the energy is smooth and convex"
        if self.model.terms or self.model.law is not None:
            laws = "the energy, the mobility and any reaction are defined and smooth"
        remedy = (
            f"It was shortened {len(setbacks)} times. Try a larger tol, and check that {laws} at "
            "the densities reached."
        )
        raise failure(cause, state.t, dt, remedy)

    def _without_gaps(
        self, past: Past, stop: float, wish: float, pace: Pace
    ) -> tuple[float, float, Pace]:
        """The length and the end of a step that passes over nothing in the data."""
        dt, t = _landing(past.t, stop, wish, self.max_dt)
        spacing = min(self.sampling.spacing, pace.spacing or math.inf)
        while found := self.sampling.hidden(past, dt, spacing):
            t, spacing = found[0], min(spacing, found[1])
            dt, pace = t - past.t, replace(pace, spacing=spacing)
        return dt, t, pace

    def _judge(
        self, attempt: Estimate, past: Past, dt: float, pace: Pace, setbacks: list[str]
    ) -> tuple[str, float, Pace]:
        """Why to throw the attempt away or "", the length to try next, and the pace from now on."""
        driven, change = self.model.continuous, attempt.change
        signal = attempt.signal(self.tolerance, pace.signal, driven)
        allowed = attempt.allowed(self.tolerance, signal, pace.slack, pace.rate * dt)
        ratio, reach = allowed / max(attempt.error, 1e-300), room(attempt.trial.strain, change)
        ratio = min(ratio, self.tolerance / max(attempt.local, 1e-300))
        if dt < _TICK * abs(past.t):
            # No step is accurate beside its own change if the data jump within it.
            ratio = self.tolerance / max(attempt.error, 1e-300)
        ratio = min(ratio, self.tolerance / max(attempt.growth, 1e-300))
        reason = reason_to_leave(attempt.trial.strain, change)
        if self.replaceable and reason and (ratio >= 1 or reach < 1):
            raise Unfit(reason, setbacks)
        growth = _LEAP if attempt.at_rest and dt > pace.refused else _GROWTH
        accurate = min(_SAFETY * ratio ** (1 / (attempt.order + 1)), growth)
        wish = dt * max(min(accurate, _SAFETY * reach), 0.1)
        if reach < 1:
            return _JUMPS, wish, pace
        if ratio < 1:
            # An error that outgrows a step which did not grow is noise, and no step is rid of it.
            # With a reaction or data that vary, it may just as well be a cycle that has turned.
            noise = attempt.error < self.tolerance and past.steps and dt <= past.steps[0]
            noise = noise and not (driven or self.model.reacts)
            # One that hardly falls with the step, as at a singular start, needs bolder cuts.
            wish = min(wish, dt / 4) if len(setbacks) >= _FAILURES else wish
            return _ERRS, wish, replace(pace, slack=4 * pace.slack) if noise else pace
        held = _SAFETY * reach < accurate / 1.5 or _JUMPS in setbacks
        if self.replaceable:
            # Near rest, a solver's noise can pass for an error, and keep the steps from growing.
            endless = self.stops[-1] - past.t > _ENDLESS * dt
            held = change < _STANDSTILL and (wish < 1.1 * dt or _ERRS in setbacks) and endless
            if pace.held + held > _ATTEMPTS:
                raise Unfit("crawls near rest", setbacks)
        if driven:
            wish, pace = _evened(wish, _SAFETY * ratio ** (1 / (attempt.order + 1)) * dt, dt, pace)
            pace = replace(pace, rate=_LULL * max(pace.rate, change / dt))
        slack = max(0.95 * pace.slack, 1)
        pace = replace(pace, proposal=wish, signal=signal, slack=slack, held=pace.held + held)
        return "", wish, pace.after(change, held or bool(setbacks) or past.t + dt / 8 == past.t)

    def _first_length(self, past: Past) -> float:
        with np.errstate(invalid="ignore", divide="ignore"):  # without mass there is no rate
            rate = self.model.at(Moment(past.t, past.t)).rate(past.densities[0])
        # Data that oscillate must not be met only at their zeros.
        longest = 1e-3 * self.max_dt if self.model.continuous else math.inf
        # A faint wave moves little mass, however fast it grows.
        longest = min(longest, 0.1 * longest_step(self.model, past.densities[0]))
        return min(0.3 * math.sqrt(self.tolerance) / rate, longest) if rate > 0 else longest

    def _dissipating_attempt(
        self, state: State, past: Past, dt: float, pace: Pace, setbacks: list[str]
    ) -> tuple[Estimate, float]:
        """A step and the energy after it."""
        model, last = self.model.after(past.t, dt), past.densities[0]
        order = self.method.order if past.steps and dt < _STABLE * past.steps[0] else 1
        stop = next(t for t in self.stops if t > past.t)
        ahead = min(max(stop - past.t - dt, 0), _FRAME * (self.stops[-1] - past.t))
        while True:
            stirring = Stirring(self.initial, pace.stirred, self.tolerance)
            attempt = estimate(model, self.method, past, dt, order, pace.peaks, ahead, stirring)
            energy = model.total_energy(attempt.trial.density)
            if not model.dissipates or energy <= state.energy:
                return attempt, energy
            terms = model.energy_size(last)
            noise = _ROUND_OFF * terms
            if attempt.change < _STANDSTILL:
                noise = _SOLVED * terms + _traces(model, attempt.trial.density)
            # After such noise, the state's energy is a little below that of its density.
            if energy - state.energy <= noise or energy <= model.total_energy(last):
                return attempt, state.energy
            if order == 1:
                break
            setbacks.append("energy rose: redone at first order")
            order = 1
        if attempt.change > _STANDSTILL or not (attempt.at_rest or attempt.seeps):
            raise ConvergenceError("it raises the energy")
        # The last density has the lower energy at no distance, so it is the better minimiser.
        kept = replace(attempt.trial, density=last, note="at rest: density kept")
        return replace(attempt, trial=kept), state.energy


def _evened(wish: float, longest: float, dt: float, pace: Pace) -> tuple[float, Pace]:
    """The next length, given the `longest` that would have done now.

    The errors of equal steps cancel over a cycle of the data. Those of steps that follow its phase
    add up. So steps grow only once their error has been small for a while.
    """
    horizon = min(longest, max(_RELAXING * (pace.horizon or math.inf), longest / _CALM), 1e300)
    kept = max(dt, pace.proposal or 0)  # a step that has landed on a stop was shorter
    return min(wish, horizon if horizon > _WORTH * kept else kept), replace(pace, horizon=horizon)


def _traces(model: Model, density: Array) -> float:
    """The energy of what a solver leaves in a vacuum, where a potential may dwarf the terms."""
    energy, vacuum = model.centred_energy, density < NOISE * model.mean(density)
    with np.errstate(all="ignore"):
        slope = energy.derivatives(density)[0] + energy.field(density, model.operators.capacity)
        cost = np.abs(density * slope)
    return float(model.masses(np.where(vacuum & np.isfinite(cost), cost, 0)).sum())


def _landing(t: float, stop: float, wish: float, longest: float) -> tuple[float, float]:
    """The step's length and end. The last few steps before a stop share the way evenly."""
    way = stop - t
    count = max(1, math.ceil(way / wish - 0.05), math.ceil(way / longest - 1e-9))
    if count == 1:
        return min(way, longest), stop
    dt = min(way / count if count <= 4 else wish, longest)
    return dt, t + dt
