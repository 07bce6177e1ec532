"""The implicit step as a method for the step control."""

from collections.abc import Callable

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._linalg import Work
from .._method import Past, Trial, bdf2_coefficients
from .._model import Model
from .._model.faces import TINY
from .balance import Balance, Iterate
from .base import extrapolated
from .conservation import reached, with_masses
from .faces import Faces
from .fluxes import Fluxes
from .newton import Newton
from .stopping import Stopping, accuracy
from .updates import Updates

_PRESSURE = "implicit_pressure"
# A front or a jam advances one cell in an iteration. An adaptive step had better be shortened.
_ADAPTIVE_ITERATIONS, _GIVEN_ITERATIONS = 25, 60
_STAGES = 200

type _Solve = Callable[[float, Array, Array, Array | None], Iterate]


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
        self._model, self._tolerance = model, tolerance
        limit = _GIVEN_ITERATIONS if tolerance is None else _ADAPTIVE_ITERATIONS
        self._newton = Newton(model, linear_solver, limit, work)
        self._fluxes: Fluxes | None = None

    def step(self, past: Past, dt: float, order: int) -> Trial:
        """Collective. A step of BDF2, or of implicit Euler for the first order."""
        with np.errstate(all="ignore"):
            return self._step(past, dt, order)

    def _step(self, past: Past, dt: float, order: int) -> Trial:
        model, tolerance, last, notes = self._model, self._tolerance, past.densities[0], []
        if (fluxes := self._fluxes) is None:
            fluxes = self._fluxes = Fluxes(model, Faces(model.operators), model.mean(last))
        masses = model.operators.masses(last)
        updates = Updates(model, fluxes, masses)
        pressure = past.memory.get(_PRESSURE, np.zeros(last.shape[1]))
        base, tau = last, dt
        if order > 1 and past.steps:
            beta, length = bdf2_coefficients(dt, past.steps[0])
            ahead = extrapolated(model, fluxes, past.densities, pressure, beta, tolerance)
            if ahead is None:
                notes.append("base negative: taken at first order")
            else:
                base, tau = ahead, length

        def solve(tau: float, density: Array, pressure: Array, anchor: Array | None) -> Iterate:
            balance = Balance(model, fluxes, base, tau, density, pressure)
            return self._newton.solve(balance, Stopping(balance, tolerance, last, anchor), updates)

        guess = updates.guess(last, past.change(dt, order), pressure)
        try:
            solution = solve(tau, *guess, None)
            surprise, change = (model.size(solution.density - x, last) for x in (guess[0], last))
            if surprise > change / 2 or (model.saturated and _PRESSURE not in past.memory):
                # The guess was too far off to have chosen the right blend of fluxes.
                solution = solve(tau, solution.density, solution.pressure, solution.density)
        except ConvergenceError:
            if tolerance is not None:
                raise
            notes.append("solved by continuation")
            first = min(tau / 4, 1 / (model.rate(last) + TINY))
            solution = _continued(solve, tau, first, *updates.guess(last, 0 * last, pressure))
        density = with_masses(model, self._pruned(fluxes.faces, solution, base), masses)
        has_pressure = model.saturated or model.energy.cap is not None
        memory = {_PRESSURE: solution.pressure} if has_pressure else {}
        return Trial(density, memory, "; ".join(notes))

    def _pruned(self, faces: Faces, solution: Iterate, base: Array) -> Array:
        """Empty the cells that no flux has reached. What they hold is the solver's error."""
        model, density = self._model, solution.density.copy()
        for species in np.flatnonzero(model.masses((base <= 0) * density)):
            flux = solution.fluxes[species].value * faces.transmissibility
            kept = density[species] * reached(faces, model, base[species] > 0, flux)
            # More than that has come in a step so long that its fluxes are round-off by the end.
            if model.size(density[[species]] - kept, kept[None]) <= accuracy(self._tolerance, 1.0):
                density[species] = kept
        return density / density.sum(axis=0) if model.saturated else density


def _continued(
    solve: _Solve, tau: float, stride: float, density: Array, pressure: Array
) -> Iterate:
    """Solve a long step from the solutions of shorter ones with the same base."""
    done, least = 0.0, 1e-12 * stride
    failure = ConvergenceError("it is too long to be reached by shorter ones")
    for _ in range(_STAGES):
        length = min(done + stride, tau)
        try:
            solution = solve(length, density, pressure, density)
        except ConvergenceError as error:
            failure, stride = error, (length - done) / 4
            if stride < max(least, 1e-3 * done):
                break
            continue
        if length == tau:
            return solution
        done, stride, density, pressure = length, 4 * stride, solution.density, solution.pressure
    raise failure
