"""The central path ρ z = ε of one problem: its scale, its points and their errors."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array
from ..._base.parallel import largest, total
from .feasible import feasible
from .problem import Conditions, Problem, Solution
from .strategy import FINAL_BARRIER, Strategy

# A step that changes less than this share of the mass is solved as if it changed that much.
_SMALLEST_CHANGE = 1e-3
# A trace of mobility, relative to the mean density, keeps ψ from wandering in a vacuum. It shrinks
# for long steps, so that no step moves more than about this share of a cell's mass by it.
_TRACE = 1e-7
_ROUND_OFF = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Point:
    """An interior point whose multipliers are `ε / primal`.

    Attributes:
        conditions: The optimality conditions there.
        barrier: ε, relative to the problem's scale.
        error: An estimate of the L¹ distance to the path, relative to the mass.
        residual: The same relative to the step's own change, without round-off.
        feasible: Whether the masses are right.
    """

    conditions: Conditions
    barrier: float
    error: float
    residual: float
    feasible: bool


class CentralPath:
    """Collective. The points of one problem.

    Attributes:
        potential_scale: The smaller of the energy's own and of what moves mass by one cell.
        scale: The unit of ε for each variable: its mean density times that.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        operators = problem.operators
        self._masses = problem.masses.sum(axis=1)
        self._mean = operators.spread(problem.masses / operators.piece_volumes)
        self._rate = problem.lengths[0] * operators.coupling
        one_cell = 1 / float(problem.lengths[0].max() * operators.mean_coupling)
        own = self._spread() + 1e-8 * one_cell
        self.potential_scale = 1 / (1 / one_cell + 1 / own)
        self._trace = _TRACE * self._mean * self.potential_scale / own
        if problem.energy.cap is not None:
            self._mean = np.vstack([self._mean, self._mean.min(axis=0)])
            self._rate = np.vstack([self._rate, self._rate.max(axis=0)])
        self.scale = self._mean * self.potential_scale

    def _spread(self) -> float:
        """How much E' varies."""
        problem, operators = self.problem, self.problem.operators
        base = problem.bases[0]
        lifted = 0.999 * base + 0.001 * self._mean
        gradient, hessian = problem.energy.derivatives(lifted)
        # Half by volume, or the scale would vanish once all mass is at the bottom of a well.
        weights = operators.capacity * (base + self._mean) / (2 * self._masses[:, None])
        mean = total(operators.comm, (weights * gradient).sum(axis=1))
        spread = np.abs(gradient - mean[:, None]) + base * np.abs(np.einsum("iin->in", hessian))
        return float(total(operators.comm, (weights * spread).sum()))

    def start(self, guess: Solution, strategy: Strategy) -> Point:
        """The first iterate, with an ε that suits the quality of the guess."""
        potential = self._flat_potential() if guess.potential is None else guess.potential
        point = self._point(self._inside(guess.density), potential, FINAL_BARRIER)
        if not point.error < strategy.trust:
            base = self._inside(self.problem.bases[0])
            point = self._point(base, self._flat_potential(), FINAL_BARRIER)
        barrier = strategy.first_barrier(point.error)
        if barrier == FINAL_BARRIER:
            return point
        here = point.conditions
        multiplier = np.maximum(here.reduced(here.gradient), 0) * self._rate + strategy.fill
        filled = np.minimum(barrier * self.scale * self._rate / multiplier, self._mean)
        near_a_bound = (here.primal < 10 * filled).any()
        if not strategy.lowest_start and not largest(self.problem.operators.comm, near_a_bound):
            return point
        return self._point(np.maximum(here.primal, filled), here.potential, barrier)

    def moved(
        self,
        point: Point,
        step: tuple[Array, Array],
        barrier: float,
        fraction: float,
        weight: float,
    ) -> Point:
        """The point after a fraction of a Newton step that aims at the given barrier parameter.

        Each cell goes back to the curve ρ z = ε on its own, which keeps ρ and z positive without
        letting a single cell shorten the step of all.
        """
        here, (primal_step, potential_step) = point.conditions, step
        multiplier = point.barrier * self.scale / here.primal
        multiplier_step = (
            barrier * self.scale - multiplier * primal_step
        ) / here.primal - multiplier
        barrier += (1 - fraction) * (point.barrier - barrier)
        compliance = weight * here.compliance
        difference = (
            here.primal
            + fraction * primal_step
            - compliance * (multiplier + fraction * multiplier_step)
        )
        product = compliance * (barrier * self.scale)
        larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
        primal = np.where(difference > 0, larger, product / larger)
        return self._point(primal, here.potential + fraction * potential_step, barrier)

    def _flat_potential(self) -> Array:
        """The mean of E' at the mean density: an offset that depends on the units."""
        problem, operators = self.problem, self.problem.operators
        uniform = self._mean[: problem.species] + np.zeros_like(problem.bases[0])
        integral = operators.masses(problem.energy.derivatives(uniform)[0])
        mean = operators.spread(integral / operators.piece_volumes)
        return np.zeros_like(problem.bases) + mean / len(problem.bases)

    def _inside(self, density: Array) -> Array:
        return np.maximum(self.problem.primal(density), 1e-14 * self._mean)

    def _point(self, primal: Array, potential: Array, barrier: float) -> Point:
        problem, operators = self.problem, self.problem.operators
        primal, exact = feasible(problem, primal)
        here = Conditions(problem, primal, potential, self._trace)
        distances = self._distances(here, barrier)
        errors = np.abs(here.continuity).sum(axis=0) + distances[: problem.species]
        if len(primal) > problem.species:
            errors += distances[-1] * here.density / here.density.sum(axis=0)
        noise = _ROUND_OFF * np.abs(here.conductivity * potential).sum(axis=0)
        change = np.abs(here.density - problem.bases[0])
        error, noise, change = total(
            operators.comm, [values @ operators.capacity for values in (errors, noise, change)]
        )
        residual = np.maximum(error - noise, 0) / (change + _SMALLEST_CHANGE * self._masses)
        return Point(
            here, barrier, float((error / self._masses).max()), float(residual.max()), exact
        )

    def _distances(self, here: Conditions, barrier: float) -> Array:
        """How far each variable is from where its gradient would let it rest."""
        multiplier = barrier * self.scale / here.primal
        gradient = here.reduced(here.gradient)
        imbalance = np.abs(gradient - here.reduced(multiplier))
        # A bound holds a variable only while the gradient pushes the variable against it.
        held = (gradient >= 0) * multiplier / here.primal
        distances = imbalance / (1 / here.compliance + held)
        # Near zero, the curvature of ρ ln ρ or -√ρ says nothing of how far a variable will grow.
        species = slice(self.problem.species)
        surging = (gradient[species] < 0) & (distances[species] > 0.5 * here.density)
        conductivity = here.conductivity[0] - self._trace * self._rate[species]
        unhindered = np.minimum(imbalance[species] * conductivity, self._mean[species])
        np.maximum(distances[species], unhindered, out=distances[species], where=surging)
        return distances
