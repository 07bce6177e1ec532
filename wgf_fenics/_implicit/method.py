"""The implicit step as a method for the step control."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._base.parallel import total
from .._linalg import Work
from .._method import Past, Trial, bdf2_coefficients
from .._model import Model
from .balance import Balance, Iterate
from .base import limited
from .bounds import admissible, reached, with_masses
from .faces import Faces
from .fluxes import Fluxes
from .newton import Newton
from .stopping import Accuracy, Stopping

_PRESSURE = "implicit_pressure"
# A front or a jam advances one cell in an iteration. An adaptive step had better be shortened.
_ITERATIONS = {"adaptive": 25, "given": 60}
_STAGES = 200
# A guess leaves a vacuum, where the potential is infinite, by this share of the mean density.
_LIFT = 1e-4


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

    def __init__(
        self, model: Model, linear_solver: str, work: Work, tolerance: float | None
    ) -> None:
        self._model, self._adaptive = model, tolerance is not None
        self._accuracy, self._faces = Accuracy(tolerance), Faces(model.operators)
        limit = _ITERATIONS["adaptive" if self._adaptive else "given"]
        self._newton = Newton(model, linear_solver, limit, work)
        self._fluxes: Fluxes | None = None

    def step(self, past: Past, dt: float, order: int) -> Trial:
        """Collective. A step of BDF2, or of implicit Euler for the first order."""
        with np.errstate(all="ignore"):
            return self._step(past, dt, order)

    def _step(self, past: Past, dt: float, order: int) -> Trial:
        model, last, notes = self._model, past.densities[0], []
        self._fluxes = fluxes = self._fluxes or Fluxes(model, self._faces, model.mean(last))
        masses = model.operators.masses(last)
        pressure = past.memory.get(_PRESSURE, np.zeros(last.shape[1]))
        base, tau = last, dt
        if order > 1 and past.steps:
            beta, length = bdf2_coefficients(dt, past.steps[0])
            if (extrapolated := self._base(fluxes, past, beta, pressure)) is None:
                notes.append("base negative: taken at first order")
            else:
                base, tau = extrapolated, length

        def project(old: Iterate, change: Array, pressure: Array) -> tuple[Array, Array]:
            density, pressure = admissible(model, fluxes, old.density, old.density + change, pressure)
            density = with_masses(model, density, masses)
            if model.saturated and model.energy.terms:
                pressure = pressure + fluxes.pressure_after(old.cells, change, density)
            return density, pressure

        def solve(tau: float, start: Array, guess: Array, pressure: Array) -> Iterate:
            balance = Balance(model, fluxes, base, tau, guess, pressure)
            return self._newton.solve(balance, Stopping(balance, self._accuracy, start), project)

        guess = self._guess(fluxes, last, past.change(dt, order), pressure)
        try:
            solution = solve(tau, last, *guess)
            if model.saturated and _PRESSURE not in past.memory:
                # The blend of the fluxes depends on the pressure, which is known only now.
                solution = solve(tau, last, solution.density, solution.pressure)
        except ConvergenceError:
            if self._adaptive:
                raise
            notes.append("solved by continuation")
            solution = _continued(solve, tau, *self._guess(fluxes, last, 0 * last, pressure))
        density = with_masses(model, self._pruned(fluxes, solution, base), masses)
        has_pressure = model.saturated or model.energy.cap is not None
        memory = {_PRESSURE: solution.pressure} if has_pressure else {}
        return Trial(density, memory, "; ".join(notes))

    def _base(self, fluxes: Fluxes, past: Past, beta: float, pressure: Array) -> Array | None:
        operators, (last, before) = self._model.operators, past.densities[:2]
        masses = operators.capacity * (last + beta * (last - before))
        sums = [np.maximum(-masses, 0), operators.capacity * np.abs(last - before), masses]
        lacks, changes, wholes = total(operators.comm, np.sum(sums, axis=-1))
        negligible = 0.1 * wholes * self._accuracy(changes / wholes)
        if (lacks > negligible).any():
            # A trace of the earlier state lets a cell that has just emptied show its outflows.
            cells = fluxes.cells(last + 1e-6 * (before - last), pressure)
        for species in np.flatnonzero(lacks > negligible).tolist():
            flux = fluxes.flux(cells, species, fluxes.blend(cells, species)).value
            flux *= self._faces.transmissibility
            mended = limited(
                operators.comm, self._faces, masses[species], flux, negligible[species]
            )
            if mended is None:
                return None
            masses[species] = mended
        return masses / operators.capacity

    def _guess(
        self, fluxes: Fluxes, last: Array, change: Array, pressure: Array
    ) -> tuple[Array, Array]:
        model, operators = self._model, self._model.operators
        guess = last + change
        if fluxes.singular.any():
            means = operators.spread(operators.masses(last) / operators.piece_volumes)
            guess = np.where(fluxes.singular[:, None] & (last == 0), _LIFT * means, guess)
        guess, pressure = admissible(model, fluxes, last, guess, pressure, chop=False)
        if model.saturated and model.energy.terms:
            cells = fluxes.cells(np.where(fluxes.singular[:, None] & (last == 0), guess, last), pressure)
            pressure = pressure + fluxes.pressure_after(cells, 0 * last, guess)
        return guess, pressure

    def _pruned(self, fluxes: Fluxes, solution: Iterate, base: Array) -> Array:
        """Empty the cells that no flux has reached. What they hold is the solver's error."""
        model, density = self._model, solution.density.copy()
        entered = total(model.operators.comm, ((base <= 0) & (density > 0)).sum(axis=1))
        for species in np.flatnonzero(entered):
            flux = solution.fluxes[species].value * self._faces.transmissibility
            density[species] *= reached(self._faces, model, base[species] > 0, flux)
        return density / density.sum(axis=0) if model.saturated else density


def _continued(
    solve: Callable[[float, Array, Array, Array], Iterate],
    tau: float,
    density: Array,
    pressure: Array,
) -> Iterate:
    """Solve a long step from the solutions of shorter ones with the same base."""
    done, stride = 0.0, tau
    for _ in range(_STAGES):
        length = min(done + stride, tau)
        try:
            solution = solve(length, density, density, pressure)
        except ConvergenceError as error:
            failure, stride = error, (length - done) / (4 if done else 16)
            if stride < 1e-3 * done:
                break
            continue
        if length == tau:
            return solution
        done, stride, density, pressure = length, 4 * stride, solution.density, solution.pressure
    raise failure
