"""The implicit step as a method for the step control."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._base.parallel import total
from .._base.schedules import Moment
from .._linalg import Work
from .._method import Past, Trial, bdf2_coefficients
from .._model import Model
from .._model.couplings import FIELDS
from .._model.faces import TINY
from .._model.solvability import require_balance, require_room
from .._system import Linearization, System
from .base import Base
from .conservation import Correction, with_masses
from .euler import NO_MASS, EulerStep
from .newton import Newton
from .safeguards import Safeguard
from .shocks import euler_shares
from .snes import SnesNewton, snes_options
from .stopping import Forecast, Stopping, accuracy
from .updates import PhaseUpdates, Updates
from .vacuum import Compartments, pruned

PRESSURE = "implicit_pressure"
"""The name in a step's memory."""

# A front or a jam advances one cell in an iteration. An adaptive step had better be shortened.
_ADAPTIVE_ITERATIONS, _GIVEN_ITERATIONS = 25, 60
_STAGES = 400

type _Guess = tuple[Array, Array, Array]
type _Solved = tuple[EulerStep, Linearization, float]
"""A step, its solution, and the share of a density that is round-off in that."""


class ImplicitMethod:
    """Collective. Variable-step BDF2 on a system.

    Args:
        system: The equations.
        linear_solver: One of `LINEAR_SOLVERS`.
        work: The tally of the solvers.
        tolerance: That of adaptive steps, which need not be solved further; None for given ones.
    """

    name = "implicit"
    order = 2
    advice = "Try a smaller dt, or leave dt out to have the steps chosen for you."

    def __init__(
        self, system: System, linear_solver: str, work: Work, tolerance: float | None
    ) -> None:
        self._system, self._model, self._tolerance = system, system.model, tolerance
        self._linear_solver, self._work = linear_solver, work
        self._compartments = Compartments(system)

    @cached_property
    def _newton(self) -> Newton:
        """Collective. Not before the first step, by when the first state's solver has gone."""
        limit = _GIVEN_ITERATIONS if self._tolerance is None else _ADAPTIVE_ITERATIONS
        given = self._system, self._linear_solver, limit, self._work
        return SnesNewton(*given, options) if (options := snes_options()) else Newton(*given)

    def remembered(self, past: Past, t: Moment) -> _Guess:
        """Collective. The newest densities, with their pressure and fields or a guess at those."""
        density, model, memory = past.densities[0], self._system.at(t), past.memory
        fields = memory[FIELDS] if FIELDS in memory else model.fields(density)
        if PRESSURE in memory:
            return density, memory[PRESSURE], fields
        level = max((term.level(model) for term in model.terms), default=0.0)
        return density, np.full(density.shape[1], level if np.isfinite(level) else 0.0), fields

    @np.errstate(all="ignore")
    def step(self, past: Past, dt: float, order: int) -> Trial:
        """Collective. A step of BDF2, or of implicit Euler for the first order."""
        system, model, t = self._system, self._model, Moment(past.t + dt, past.t + dt / 2)
        start, notes = self.remembered(past, t), list[str]()
        last = base = start[0]
        tau, beta, withheld = dt, 0.0, [np.zeros((1, 1))] * len(model.terms)
        if order > 1 and past.steps:
            ahead, length = bdf2_coefficients(dt, past.steps[0])
            euler = euler_shares(model, past, dt)
            repeated = Base(system, t, past, start, ahead, accuracy(self._tolerance), euler)
            if repeated.possible:
                base, tau, beta, withheld = repeated.density, length, ahead, repeated.withheld
                system = system if euler is None else system.weighted(1 + euler * (dt / tau - 1))
            else:
                notes.append("base negative: taken at first order")
            del repeated  # which may hold a linearisation
        change, forecast = past.change(dt, order), None
        if self._tolerance is not None and past.steps:
            forecast = Forecast(last + change, tau / (dt + sum(past.steps[:order])))
        known = PRESSURE in past.memory
        try:
            step, solution, grain = self.solve(
                system, t, start, change, base, tau, known, notes, forecast
            )
            density, amounts = self._conserving(step, solution, past, grain)
        except ConvergenceError:
            if system is not self._system and self._tolerance is None:
                trial, note = self.step(past, dt, 1), "shock: taken at first order"
                return replace(trial, note="; ".join(filter(None, [note, trial.note])))
            if model.terms:
                require_room(system.at(t), last, self._gain(t, start, tau), past.t)
            raise

        entered = _accounts(model, [a - cut for a, cut in zip(amounts, withheld, strict=True)])
        memory = {} if system.closure.limit is None else {PRESSURE: solution.cells.pressure}
        if model.couplings:
            memory[FIELDS] = solution.cells.fields
        if not model.energy.local.known_convex:
            step.model.check_energy(density)
        return Trial(
            density,
            memory,
            "; ".join(notes),
            {name: amount + beta * past.entered.get(name, 0) for name, amount in entered.items()},
            {name: value for rates in solution.rates for name, value in rates.readings.items()},
        )

    def solve(
        self,
        system: System,
        t: Moment,
        start: _Guess,
        change: Array,
        base: Array,
        tau: float,
        pressure_known: bool,
        notes: list[str],
        forecast: Forecast | None = None,
    ) -> _Solved:
        """Collective. Solve an implicit Euler step from `base`, given the change to expect."""
        tolerance, (last, pressure, fields) = self._tolerance, start
        model, full = system.at(t), system.closure.full
        if full and model.continuous and model.terms:
            require_balance(model)
        seeded = last if full else self._seeded(t, start, tau)
        updates = (PhaseUpdates if full else Updates)(system, seeded)

        def solve(tau: float, guess: _Guess, anchor: Array | None, base: Array = base) -> _Solved:
            step = EulerStep(system, t, base, tau, guess)
            stopping = Stopping(step, tolerance, last, anchor, forecast)
            return step, self._newton.solve(step, stopping, updates), stopping.grain

        guess = *updates.guess(seeded, change, pressure), fields
        try:
            solved = solve(tau, guess, None)
            if system.linear or not Safeguard.REBLEND:
                return solved
            found = _state(solved[1])
            surprise, moved = model.masses(np.abs([found[0] - guess[0], found[0] - last]))
            if (full and not pressure_known) or (surprise > moved / 2).any():
                del solved
                return solve(tau, found, found[0])
        except ConvergenceError:
            # A base that some faces have not repeated fits only its own τ.
            if tolerance is not None or system is not self._system:
                raise
            notes.append("solved by continuation")
            first = min(tau / 4, 1 / (model.rate(last) + TINY))
            guess = *updates.guess(seeded, 0 * last, pressure), fields
            return _continued(solve, base, tau, first, guess)
        return solved

    def _conserving(
        self, step: EulerStep, solution: Linearization, past: Past, grain: float
    ) -> tuple[Array, list[Array]]:
        """The solution's densities and each term's amounts, which balance to round-off."""
        model, density, last = self._model, solution.cells.density, past.densities[0]
        correction, carried = Correction(step, solution, last, grain), np.zeros(len(last))
        if Safeguard.PRUNING:
            density = pruned(step, solution, accuracy(self._tolerance))
        if model.terms:
            density, amounts = correction.balanced(density)
        else:
            if Safeguard.COMPARTMENTS:
                density, carried = self._compartments.restored(density, past.densities, step.base)
            density, amounts = with_masses(step.system, density, model.operators.masses(last)), []
        correction.check(density, amounts, carried)
        return density, amounts

    def _gain(self, t: Moment, state: _Guess, tau: float) -> Array:
        """What the terms would add to each density of this state in the time `tau`."""
        step = EulerStep(self._system, t, state[0], tau, state)
        pairs, count = zip(self._model.terms, step.first.rates, strict=True), len(step.capacity)
        gains = sum(term.per_cell(np.maximum(rates.values, 0), count) for term, rates in pairs)
        return tau * gains / step.capacity

    def _seeded(self, t: Moment, start: _Guess, tau: float) -> Array:
        """With about what enters of an absent species, if its potential is infinite in a vacuum."""
        operators, singular, last = self._model.operators, self._model.material.singular, start[0]
        if not (self._model.terms and singular.any() and Safeguard.SEED):
            return last
        absent = singular[:, None] & (operators.masses(last) < NO_MASS)
        return last + self._gain(t, start, tau) * operators.spread(absent) if absent.any() else last


def _state(solution: Linearization) -> _Guess:
    cells = solution.cells
    return cells.density.copy(), cells.pressure, cells.fields.copy()


def _accounts(model: Model, amounts: list[Array]) -> dict[str, float]:
    """Collective. The sums by name of each term's amounts, (species, k)."""
    if not amounts:
        return {}
    here = [term.per_account(part) for term, part in zip(model.terms, amounts, strict=True)]
    names = [name for term in model.terms for row in term.accounts for name in row]
    sums = dict.fromkeys(model.accounts, 0.0)
    for name, amount in zip(names, total(model.operators.comm, np.vstack(here)).flat, strict=True):
        if name is not None:
            sums[name] += amount
    return sums


def _continued(
    solve: Callable[[float, _Guess, Array, Array], _Solved],
    base: Array,
    tau: float,
    stride: float,
    guess: _Guess,
) -> _Solved:
    """Solve a long step by pseudo-transient continuation, which also passes folds.

    Each stage is held near the last as by a step of the length `stride`. That makes it a shorter
    Euler step, from a mixture of the base and the last stage.
    """
    anchor, least, growth = base, 1e-12 * stride, 4.0
    failure = ConvergenceError("it is too long to be reached by shorter ones")
    for _ in range(_STAGES):
        held = tau / (tau + stride) if stride < 4 * tau else 0.0
        try:
            solved = solve(stride * held or tau, guess, guess[0], base + held * (anchor - base))
        except ConvergenceError as error:
            failure, stride, growth = error, min(stride, 4 * tau) / 4, 1.5
            if stride < least:
                break
            continue
        if not held:
            return solved
        stride, growth, guess = growth * stride, min(1.3 * growth, 4), _state(solved[1])
        anchor = guess[0]
    raise failure
