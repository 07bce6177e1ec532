"""A barrier method with a line search, which solves any convex problem from a cold start.

In the densities and the fluxes, the objective E(ρ) + Σ flux² / (2 mobility) - ε Σ ln ρ is convex
and the constraints are linear. So Newton's step goes downhill, and a line search can tell how far.
In ρ and ψ, where the faster method works, the solution is a saddle point and no such test exists.
"""

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array
from ..._base.parallel import largest, total
from .central_path import CentralPath, Point
from .feasible import feasible
from .newton import NewtonSystem
from .problem import Conditions

# The share of its way to zero that a variable or a multiplier may go in one step.
_TO_BOUNDARY = 0.99
# ε falls by this factor whenever Newton's step promises to gain less than ε in an average cell.
_FALL = 0.1
# A step may pass the lowest point of its line until it climbs at this share of its first descent.
_CLIMB = 0.5
# After so many halvings a step is below round-off.
_HALVINGS = 50
# How far ρ z may stray from ε, as a factor. Any bound will do for convergence.
_STRAY = 1e3
# A potential this many times the problem's own starts out nearly empty. An ε that outweighed it
# would leave no digits for the rest.
_WALL = 1e6
# Iterative solves, on large meshes, must be good enough to point downhill.
_LINEAR_TOLERANCE = 1e-8


def descend(path: CentralPath, system: NewtonSystem) -> Iterator[tuple[Point, bool]]:
    """Collective. The iterates. They end only at a singular system or van overflow."""
    problem, capacity = path.problem, path.problem.operators.capacity
    # The bdf2 step is no minimum. It follows the same path, but without a line search.
    comm, convex = problem.operators.comm, len(problem.bases) == 1
    here, barrier = _start(path)
    multiplier = barrier * path.scale / here.primal
    settled = exact = False
    while np.isfinite(barrier):
        point = path.point(here.primal, here.potential, barrier)
        yield point, (exact and point.feasible) or (settled and path.arrived(point))
        epsilon = barrier * path.scale
        step = system.step(here, here.primal * multiplier, epsilon, _LINEAR_TOLERANCE)
        if step is None:
            return
        line = _Line(path, here, *step, epsilon)
        multiplier_step = (epsilon - multiplier * step[0]) / here.primal - multiplier
        fraction, dual_fraction = _TO_BOUNDARY / largest(
            comm,
            [
                np.max(-change / value, initial=_TO_BOUNDARY)
                for change, value in ((step[0], here.primal), (multiplier_step, multiplier))
            ],
        )
        # The slope at the start is minus the gain, but for the errors of the linear solve.
        gain, start = line.curvature(multiplier), line.slope(line.at(0))
        for _ in range(_HALVINGS):
            here = line.at(fraction)
            if line.slope(here) - start <= (1 + _CLIMB) * gain or not convex:
                break
            fraction /= 2
        else:
            return
        centred = epsilon / here.primal
        multiplier += dual_fraction * multiplier_step
        multiplier = np.clip(multiplier, centred / _STRAY, centred * _STRAY)
        # On very long steps, round-off can keep either the gain or the residual from falling.
        # Newton's step then tells: the point is on the path if it hardly moves any more.
        near = bool(abs(gain) <= total(comm, (epsilon * capacity).sum()))
        still = path.negligible(step[0])
        settled, exact = near or still, near and still and barrier == path.final_barrier
        if settled:
            barrier = max(_FALL * barrier, path.final_barrier)


def _start(path: CentralPath) -> tuple[Conditions, float]:
    """A point near the centre, and an ε that outweighs both energy and transport there."""
    problem, operators = path.problem, path.problem.operators
    still = np.zeros_like(problem.bases)

    def resting(primal: Array) -> Conditions:
        return path.conditions(primal, problem.with_fields(still, primal[: problem.species]))

    centre = resting(problem.centre())
    heights = np.array([operators.piece_maximum(-row[None]) + row for row in centre.gradient])
    carried = np.abs(centre.continuity / centre.conductivity).sum(axis=0) * (operators.coupling > 0)
    wall = _WALL * (path.reach + path.spread)
    forces = np.minimum(heights[: problem.species], wall) + carried
    barrier = max(operators.masses(forces).sum() / operators.volume / path.potential_scale, 1.0)
    primal = 1 / (1 / centre.primal + np.maximum(heights - wall, 0) / (barrier * path.scale))
    return resting(feasible(problem, primal)[0]), barrier


class _Line:
    """The densities and fluxes along Newton's step, with ψ at its new value."""

    def __init__(
        self, path: CentralPath, here: Conditions, primal: Array, potential: Array, epsilon: Array
    ) -> None:
        problem, operators = path.problem, path.problem.operators
        self._path, self._here, self._epsilon = path, here, epsilon
        self._primal_step, self._potential = primal, here.potential + potential
        self._field_step = potential[0, problem.species :]
        self._mobility_step, slope = operators.average_and_gradient(
            problem.lengths / 2 * primal[: problem.species], self._potential[:, : problem.species]
        )
        self._drift_step = slope - here.drift
        self._flux_step = here.mobility * self._drift_step + self._mobility_step * here.drift

    def at(self, fraction: float) -> Conditions:
        """The conditions after this fraction of the step."""
        here = self._here
        flux = here.mobility * here.drift + fraction * self._flux_step
        primal = here.primal + fraction * self._primal_step
        potential = self._potential.copy()
        potential[0, len(here.density) :] = here.fields + fraction * self._field_step
        return self._path.conditions(primal, potential, lambda mobility, _: flux / mobility)

    def slope(self, there: Conditions) -> float:
        """The Lagrangian's derivative along the line. Unlike a difference, it keeps its digits."""
        lag = there.drift - there.slope
        forces = there.reduced(there.gradient - self._epsilon / there.primal)
        return self._integral(
            forces * self._primal_step, lag * (self._flux_step - self._mobility_step * lag / 2)
        )

    def curvature(self, multiplier: Array) -> float:
        """The second derivative that Newton's step has assumed."""
        here, step = self._here, self._primal_step
        in_cells, density_step = multiplier / here.primal * step**2, step[: len(here.density)]
        in_cells[0] += np.einsum("pn,pqn,qn->n", density_step, here.hessian, density_step)
        if couplings := self._path.problem.couplings:
            in_cells[0] += (density_step * couplings.pull(density_step, self._field_step)).sum(0)
        return self._integral(in_cells, here.mobility * self._drift_step**2)

    def _integral(self, in_cells: Array, on_faces: Array) -> float:
        operators = self._path.problem.operators
        faces = operators.mesh.layout.faces
        diamonds = faces.owned * operators.conductance * faces.distance
        own = (in_cells @ operators.capacity).sum() + (on_faces @ diamonds).sum()
        return float(total(operators.comm, own))
