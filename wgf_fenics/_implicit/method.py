"""The implicit step as a method for the step control."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError, InputError
from .._linalg import Work
from .._method import Past, Trial, bdf2_coefficients
from .._model import Model
from .._model.couplings import FIELDS
from .._model.faces import TINY
from .._model.forcing import Opening
from .._model.reservoir import require_balance
from .balance import NO_MASS, PRESSURE, Balance, Iterate
from .base import Base
from .compartments import Compartments
from .conservation import balanced, pruned, with_masses
from .faces import Faces
from .fluxes import Fluxes
from .ledger import accounts, exchanges_of
from .material import Material
from .newton import Newton
from .stopping import Forecast, Stopping, accuracy, least_masses, loses_mass
from .updates import Updates

# A front or a jam advances one cell in an iteration. An adaptive step had better be shortened.
_ADAPTIVE_ITERATIONS, _GIVEN_ITERATIONS = 25, 60
# Across a concave energy's sudden turn, such as a neck that breaks, no solution need be near.
_CONCAVE_ITERATIONS = 10
_STAGES = 200

type _Solve = Callable[[float, Array, Array, Array | None], tuple[Balance, Iterate]]


class ImplicitMethod:
    """Collective. Variable-step BDF2 on the balance law.

    Args:
        model: The equation.
        linear_solver: One of `LINEAR_SOLVERS`.
        work: The tally of the solvers.
        tolerance: That of adaptive steps, which need not be solved further; None for given ones.
    """

    name = "implicit"
    order = 2
    advice = "Try a smaller dt, or leave dt out to have the steps chosen for you."

    @np.errstate(all="ignore")
    def __init__(
        self, model: Model, linear_solver: str, work: Work, tolerance: float | None
    ) -> None:
        self._model, self._tolerance = model, tolerance
        self._linear_solver, self._work = linear_solver, work
        self._faces, self._material = Faces(model.operators), Material.of(model)
        self.exchanges = exchanges_of(model, self._material)
        self._compartments = Compartments(model, self._faces)
        self._fluxes: Fluxes | None = None

    @cached_property
    def _newton(self) -> Newton:
        """Collective. Not before the first step, by when the first state's solver has gone."""
        model, tolerance = self._model, self._tolerance
        limit = _GIVEN_ITERATIONS if tolerance is None else _ADAPTIVE_ITERATIONS
        if tolerance is not None and model.gradients and not model.energy.known_convex:
            limit = _CONCAVE_ITERATIONS
        reaches = any(exchange.reaches for exchange in self.exchanges)
        return Newton(model, self._linear_solver, limit, self._work, reaches)

    def fluxes(self, model: Model) -> Fluxes:
        """Collective. Those of the model at some moment."""
        if self._fluxes is None or not model.autonomous:
            self._fluxes = Fluxes(model, self._material, self._faces)
        return self._fluxes

    def pressure(self, model: Model, past: Past) -> Array:
        """Collective. That of the last step, or else a guess."""
        if PRESSURE in past.memory:
            return past.memory[PRESSURE]
        level = max((exchange.level(model) for exchange in self.exchanges), default=0.0)
        return np.full(past.densities[0].shape[1], level if np.isfinite(level) else 0.0)

    @np.errstate(all="ignore")
    def step(self, past: Past, dt: float, order: int) -> Trial:
        """Collective. A step of BDF2, or of implicit Euler for the first order."""
        fluxes, last = self.fluxes(self._model.after(past.t, dt)), past.densities[0]
        model, notes, pressure = fluxes.model, [], self.pressure(fluxes.model, past)
        base, tau, beta, withheld = last, dt, 0.0, [np.zeros((1, 1))] * len(self.exchanges)
        if order > 1 and past.steps:
            ahead, length = bdf2_coefficients(dt, past.steps[0])
            start = Base(fluxes, self.exchanges, past, pressure, ahead, self._tolerance)
            if start.possible:
                base, tau, beta, withheld = start.density, length, ahead, start.withheld
            else:
                notes.append("base negative: taken at first order")
        change, forecast = past.change(dt, order), None
        if self._tolerance is not None and past.steps:
            forecast = Forecast(last + change, tau / (dt + sum(past.steps[:order])))
        balance, solution = self.solve(fluxes, past, change, base, tau, notes, forecast)

        sizes = model.masses(solution.density) + least_masses(model)
        density = pruned(balance, solution, sizes * accuracy(self._tolerance, 1.0))
        if self.exchanges:
            density, amounts = balanced(balance, solution, density)
            amounts = [amount - cut for amount, cut in zip(amounts, withheld, strict=True)]
        else:
            masses, amounts = model.operators.masses(last), []
            density = self._compartments.restored(solution.cells, density, past.densities)
            density = with_masses(model, solution.cells, density, masses)
            if loses_mass(np.abs(model.masses(density - last)), sizes):
                raise ConvergenceError("its mass does not balance")
        entered = accounts(model, self.exchanges, amounts)
        has_pressure = model.saturated or model.energy.cap is not None
        memory = {PRESSURE: solution.pressure} if has_pressure else {}
        if model.couplings:
            memory[FIELDS] = solution.fields
        if not model.energy.known_convex:
            model.check_energy(density)
        return Trial(
            density,
            memory,
            "; ".join(notes),
            {name: amount + beta * past.entered.get(name, 0) for name, amount in entered.items()},
            {name: value for each in self.exchanges for name, value in each.readings().items()},
        )

    def solve(
        self,
        fluxes: Fluxes,
        past: Past,
        change: Array,
        base: Array,
        tau: float,
        notes: list[str],
        forecast: Forecast | None = None,
    ) -> tuple[Balance, Iterate]:
        """Collective. Solve an implicit Euler step from `base`, given the change to expect."""
        model, tolerance, last = fluxes.model, self._tolerance, past.densities[0]
        pressure = self.pressure(model, past)
        if model.saturated and model.continuous and model.forcings:
            require_balance(model)
        fields = past.memory[FIELDS] if FIELDS in past.memory else model.fields(last)
        start = self._seeded(fluxes, last, tau, pressure)
        updates = Updates(fluxes, start)

        def solve(
            tau: float, density: Array, pressure: Array, anchor: Array | None
        ) -> tuple[Balance, Iterate]:
            nonlocal fields
            balance = Balance(fluxes, self.exchanges, base, tau, density, pressure, fields)
            stopping = Stopping(balance, tolerance, last, anchor, forecast)
            solution = self._newton.solve(balance, stopping, updates)
            fields = solution.fields
            return balance, solution

        guess = updates.guess(start, change, pressure)
        try:
            balance, solution = solve(tau, *guess, None)
            found = solution.density
            surprise, moved = model.masses(np.abs([found - guess[0], found - last]))
            unknown = model.saturated and PRESSURE not in past.memory
            if not balance.linear and (unknown or (surprise > moved / 2).any()):
                # The guess was too far off to have chosen the right blend of fluxes.
                reached = solution.pressure
                del balance, solution
                return solve(tau, found, reached, found)
        except ConvergenceError:
            _require_room(model, last, past.t)
            if tolerance is not None:
                raise
            notes.append("solved by continuation")
            first = min(tau / 4, 1 / (model.rate(last) + TINY))
            return _continued(solve, tau, first, *updates.guess(start, 0 * last, pressure))
        return balance, solution

    def _seeded(self, fluxes: Fluxes, last: Array, tau: float, pressure: Array) -> Array:
        """With about what enters of an absent species, if its potential is infinite in a vacuum."""
        model, singular = fluxes.model, self._material.singular
        if model.saturated or not self.exchanges or not singular.any():
            return last
        operators, seeds = model.operators, np.zeros_like(last)
        absent = singular[:, None] & (operators.masses(last) < NO_MASS)
        if not absent.any():
            return last
        state = Balance(fluxes, self.exchanges, last, tau, last, pressure).guess
        for exchange, rates in zip(self.exchanges, state.rates, strict=True):
            seeds += exchange.per_cell(tau * np.maximum(rates.inflow, 0)) / operators.capacity
        return last + seeds * operators.spread(absent)


def _require_room(model: Model, density: Array, t: float) -> None:
    """Tell a solve that fails from a problem that has no solution."""
    if model.energy.cap is None or not model.forcings:
        return
    masses, rooms = model.operators.masses(np.array([density.sum(axis=0), model.energy.cap]))
    drained = any(isinstance(forcing, Opening) for forcing in model.forcings)
    if not drained and (masses > (1 - 1e-5) * rooms).any():
        raise InputError(
            f"At t = {t:g} the density cap leaves no room for what enters. End the run before "
            "that, or open a boundary with Dirichlet(0)."
        )


def _continued(
    solve: _Solve, tau: float, stride: float, density: Array, pressure: Array
) -> tuple[Balance, Iterate]:
    """Solve a long step from the solutions of shorter ones with the same base."""
    done, least = 0.0, 1e-12 * stride
    failure = ConvergenceError("it is too long to be reached by shorter ones")
    for _ in range(_STAGES):
        length = min(done + stride, tau)
        try:
            balance, solution = solve(length, density, pressure, density)
        except ConvergenceError as error:
            failure, stride = error, (length - done) / 4
            if stride < max(least, 1e-3 * done):
                break
            continue
        if length == tau:
            return balance, solution
        done, stride, density, pressure = length, 4 * stride, solution.density, solution.pressure
    raise failure
