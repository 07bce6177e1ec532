"""The central path ρ z = ε of one problem: its scale, its points and their errors."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Mask
from ..._base.parallel import total
from .feasible import feasible
from .problem import Conditions, Drift, Problem, Solution

# ε at the end of every solve, relative to the scale. It shows at fronts, so it must not depend on
# the way there. It leaves about this share of the mean density in a vacuum.
FINAL_BARRIER = 1e-11
# The tolerance for given steps, relative to the step's change. Runs on different numbers of ranks
# then agree to 1e-6 at fronts.
EXACT = 3e-8
# An error below this share of the mass passes at any tolerance, as ε leaves as much in a vacuum.
_UNRESOLVED = 3 * FINAL_BARRIER
# A trace of mobility, relative to the mean density, keeps ψ from wandering in a vacuum. It shrinks
# for long steps, so that no step moves more than about this share of a cell's mass by it.
_TRACE = 1e-8
# It fades out above this share of the mean density, which is the most that ε leaves near a front.
# So thin mass moves at its own speed.
_VACUUM = 3e-9
# Where a guess is raised to from zero, relative to the mean: well below what ε leaves there.
_INSIDE = 1e-3 * FINAL_BARRIER
# The share of the mean density that lifts a vacuum to where E' is finite and tells something.
_LIFT = 1e-3
# The least scale, relative to the potential that crosses one cell, for an energy that is flat.
_FLAT = 1e-8
# On the way back to the path, what a multiplier counts for against a density. `compliance` would
# make it 1, but the neighbours of a cell at a front give way too. Measured as in following.py.
_WEIGHT = 0.3
# They find a density between ε and the mean to a factor of e, from where Newton's method is quick.
_BISECTIONS = 5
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
        surge: The part of `error` in densities that their own energy drives up many times over.
    """

    conditions: Conditions
    barrier: float
    error: float
    residual: float
    feasible: bool
    surge: float


class CentralPath:
    """Collective. The points of one problem.

    Attributes:
        guess: Where the solution is expected.
        tolerance: The largest residual of a solution.
        final_barrier: Its ε.
        mean: The mean of each variable on its piece.
        rate: For each variable, the inverse of the potential that moves it by one cell.
        reach: The potential that moves mass across the whole mesh.
        spread: How much E' varies.
        potential_scale: The smaller of that and of what moves mass by one cell.
        scale: The unit of ε for each variable: its mean times that.
    """

    def __init__(self, problem: Problem, guess: Solution, tolerance: float = EXACT) -> None:
        self.problem, self.guess = problem, guess
        self.tolerance, self.final_barrier = tolerance, FINAL_BARRIER
        operators = problem.operators
        self._masses = problem.masses.sum(axis=1)
        self.mean = operators.spread(problem.masses / operators.piece_volumes)
        self.rate = problem.lengths[0] * operators.coupling
        one_cell = 1 / float(problem.lengths[0].max() * operators.mean_coupling)
        self.reach = one_cell * operators.mesh.num_cells ** (2 / operators.mesh.dim)
        known = (
            problem.with_fields(problem.bases, guess.density)
            if guess.potential is None
            else guess.potential
        )
        self._fields = known[:, problem.species :]
        self.spread = own = self._spread() + _FLAT * one_cell
        self.potential_scale = 1 / (1 / one_cell + 1 / own)
        empty = 1 / (1 + (problem.bases[0] / (_VACUUM * self.mean)) ** 4)
        self._trace = _TRACE * empty * self.mean * self.potential_scale / own
        if problem.energy.cap is not None:
            self.mean = np.vstack([self.mean, self.mean.min(axis=0)])
            self.rate = np.vstack([self.rate, self.rate.max(axis=0)])
        self.scale = self.mean * self.potential_scale

    def _spread(self) -> float:
        """How much E' varies, over the mass and over the places that the mass can reach."""
        operators, density = self.problem.operators, self.guess.density
        gradient, hessian = self.problem.energy.derivatives(density + _LIFT * (self.mean - density))
        if couplings := self.problem.couplings:
            gradient += couplings.pull(density, self._fields[0])
        weights = operators.capacity * density / self._masses[:, None]
        mean = total(operators.comm, (weights * gradient).sum(axis=1))
        spread = np.abs(gradient - mean[:, None]) + density * np.abs(np.einsum("iin->in", hessian))
        by_mass = float(total(operators.comm, (weights * spread).sum()))
        # Half by volume, or the scale would vanish once all mass is at the bottom of a well.
        within = np.minimum(spread, by_mass + self.reach) * self.mean / self._masses[:, None]
        return (by_mass + float(total(operators.comm, (within @ operators.capacity).sum()))) / 2

    def arrived(self, point: Point, allowed: float = 0.0) -> bool:
        """Whether a point is the solution, to the tolerance or to what is `allowed` beyond it."""
        close = point.residual <= max(self.tolerance, allowed)
        return close and point.feasible and point.barrier == self.final_barrier

    def negligible(self, step: Array) -> bool:
        """Whether a primal step moves less than `EXACT`, as a share of each mass."""
        operators = self.problem.operators
        norms = total(operators.comm, np.abs(step[: self.problem.species]) @ operators.capacity)
        return bool((norms <= EXACT * self._masses).all())

    def moved(
        self, point: Point, step: tuple[Array, Array], barrier: float, fraction: float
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
        foreseen = here.primal + fraction * primal_step
        multiplier = multiplier + fraction * multiplier_step
        primal = _onto_curve(foreseen, multiplier, here.compliance, barrier * self.scale)
        # The compliance holds for small changes. Far from the path it would make towering spikes.
        primal = np.minimum(primal, np.maximum(foreseen, here.primal) + self.mean)

        def drift(mobility: Array, slope: Array) -> Array:
            # Where the mobility has grown, the flux that Newton's step has foreseen is right, and
            # its slope is as much too steep. That keeps ψ calm ahead of a front.
            return here.drift + np.minimum(here.mobility / mobility, 1) * (slope - here.drift)

        return self.point(primal, here.potential + fraction * potential_step, barrier, drift)

    def lowered(self, point: Point) -> Point:
        """The point after each cell has gone to the final ε on its own, which takes no solve."""
        here, barrier = point.conditions, self.final_barrier
        multiplier = point.barrier * self.scale / here.primal
        primal = _onto_curve(here.primal, multiplier, here.compliance, barrier * self.scale)
        return self.point(primal, here.potential, barrier, lambda *_: here.drift)

    def relaxed(self, point: Point) -> Point:
        """The point after each surging density has grown until its own gradient lets it rest.

        Newton's method would only treble one that has strayed near the pole of -√ρ.
        """
        here, species = point.conditions, self.problem.species
        reach, surging = self._distances(here, point.barrier)
        if here.pivot is not None:
            reach = np.minimum(reach, here.primal.max(axis=0) / (2 * len(here.primal)))

        def grown(density: Array) -> Array:
            primal = here.primal.copy()
            np.copyto(primal[:species], density, where=surging)
            if here.pivot is not None:
                primal[here.pivot, np.arange(len(here.pivot))] -= (primal - here.primal).sum(axis=0)
            return primal

        def local(primal: Array) -> Array:
            """The part of the gradient that changes if the cells around stand still."""
            values = np.zeros_like(primal)
            values[:species] = self.problem.energy.derivatives(primal[:species])[0]
            return here.reduced(values)[:species] + primal[:species] / here.conductivity[0]

        aim = local(here.primal) - here.reduced(here.gradient - here.neglected)[:species]
        low, high = here.density, here.density + reach[:species]
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            short = local(grown(middle)) < aim
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return self.point(grown(low), here.potential, point.barrier, lambda *_: here.drift)

    def flat_potential(self) -> Array:
        """E' at the mean density, averaged over the mass: an offset that depends on the units."""
        problem, operators = self.problem, self.problem.operators
        uniform = self.mean[: problem.species] + np.zeros_like(problem.bases[0])
        weights = self.guess.density + 1e-100 * uniform
        gradient = problem.energy.derivatives(uniform)[0]
        moment, mass = operators.masses(np.array([gradient * weights, weights]))
        flat = np.zeros_like(problem.bases) + operators.spread(moment / mass) / len(problem.bases)
        return np.concatenate([flat, self._fields], axis=1)

    def inside(self, density: Array) -> Array:
        """Positive primal variables for a density."""
        return np.maximum(self.problem.primal(density), _INSIDE * self.mean)

    def conditions(self, primal: Array, potential: Array, drift: Drift | None = None) -> Conditions:
        """The optimality conditions, with a trace of mobility."""
        return Conditions(self.problem, primal, potential, self._trace, drift)

    def point(
        self, primal: Array, potential: Array, barrier: float, drift: Drift | None = None
    ) -> Point:
        """The point near these variables that has the right masses and sums."""
        problem, operators = self.problem, self.problem.operators
        primal, exact = feasible(problem, primal)
        here = self.conditions(primal, potential, drift)
        distances, surging = self._distances(here, barrier)
        errors = np.abs(here.continuity).sum(axis=0) + distances[: problem.species]
        if len(primal) > problem.species:
            errors += distances[-1] * here.density / here.density.sum(axis=0)
        noise = _ROUND_OFF * np.abs(here.conductivity * potential[:, : problem.species]).sum(axis=0)
        change = np.abs(here.density - problem.bases[0])
        parts = errors, noise, change, surging * distances[: problem.species]
        error, noise, change, surge = total(
            operators.comm, [values @ operators.capacity for values in parts]
        )
        unsolved = np.maximum(error - noise, 0)
        if problem.couplings:
            energy = self.spread * self._masses.sum()
            plain, weighed = problem.couplings.errors(here.density, here.fields, energy)
            error, unsolved = error + plain * self._masses, unsolved + weighed * self._masses
        residual = unsolved / (change + _UNRESOLVED / self.tolerance * self._masses)
        error, surge = (float((part / self._masses).max()) for part in (error, surge))
        return Point(here, barrier, error, float(residual.max()), exact, surge)

    def _distances(self, here: Conditions, barrier: float) -> tuple[Array, Mask]:
        """How far each variable is from where its gradient would let it rest, and which surge."""
        multiplier = barrier * self.scale / here.primal
        gradient = here.reduced(here.gradient - here.neglected)
        imbalance = np.abs(gradient - here.reduced(multiplier))
        # A bound holds a variable only while the gradient pushes the variable against it.
        held = (gradient >= 0) * multiplier / here.primal
        distances = imbalance / (1 / here.compliance + held)
        # Near zero, the curvature of ρ ln ρ or -√ρ says nothing of how far a variable will grow.
        species = slice(self.problem.species)
        surging = (gradient[species] < 0) & (distances[species] > here.density / 2)
        conductivity = here.conductivity[0] - self._trace * self.rate[species]
        unhindered = np.minimum(imbalance[species] * conductivity, self.mean[species])
        np.maximum(distances[species], unhindered, out=distances[species], where=surging)
        return distances, surging & (2 * here.compliance[species] < here.conductivity[0])


def _onto_curve(primal: Array, multiplier: Array, compliance: Array, epsilon: Array) -> Array:
    """The ρ > 0 with ρ z = ε that a cell reaches if it trades z for ρ as its compliance allows."""
    compliance = _WEIGHT * compliance
    difference, product = primal - compliance * multiplier, compliance * epsilon
    larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
    return np.where(difference > 0, larger, product / larger)
