"""The two moves of which every scheme is made: an LJKO step and an extrapolation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError, InputError
from .._base.parallel import largest, total
from .._energies.convexity import require_convex
from .._energies.discrete import DiscreteEnergy
from .._extrapolation.lagrangian import lagrangian_extrapolation
from .._extrapolation.viscosity import ViscosityExtrapolation
from .._ljko import LaplacianSolver, Solution, Solver, centred
from .._tpfa import Operators


class Moves:
    """A flow's physics, bound to solvers. Everything here is collective.

    Args:
        operators: The mesh and the medium.
        energy: The flow's energy.
        viscosities: One for each species.
        saturated: Whether the species sum to 1.
        extrapolation: The kind of extrapolation.
        solver: The back end of the LJKO steps.
        linear_solver: How their linear systems are solved.
    """

    def __init__(
        self,
        operators: Operators,
        energy: DiscreteEnergy,
        viscosities: Array,
        saturated: bool,
        extrapolation: str,
        solver: str,
        linear_solver: str,
    ) -> None:
        self.operators, self._saturated = operators, saturated
        self._energy, self._centred = energy, centred(energy, operators)
        self._viscosities = viscosities[:, None]
        self._solver = Solver(operators, "wgf_ljko_", solver, linear_solver)
        self.solvers = [self._solver]
        self._eulerian: list[ViscosityExtrapolation] = []
        if extrapolation.startswith("viscosity"):
            # One for each species, as each keeps its own preconditioners.
            self._eulerian = [
                ViscosityExtrapolation(
                    operators, extrapolation != "viscosity", solver, linear_solver
                )
                for _ in viscosities
            ]
            self.solvers += [each.solver for each in self._eulerian]
        elif operators.homogeneous:
            self._lagrangian = lagrangian_extrapolation(operators.mesh, extrapolation)
        else:
            raise InputError(
                f"The {extrapolation} extrapolation moves mass along straight lines, which is "
                'wrong where porosity or permeability vary. Use extrapolation="viscosity".'
            )

    def ljko(self, bases: Sequence[Array], lengths: Sequence[float], guess: Solution) -> Solution:
        """Minimise the energy plus the distances to the bases, each divided by its length."""
        if guess.potential is not None and len(guess.potential) != len(bases):
            guess = replace(guess, potential=None)
        try:
            solution = self._solver.minimize(
                self._centred, np.array(bases), self._lengths(lengths), guess, self._saturated
            )
        except ConvergenceError:
            self.check_energy(guess.density)
            raise
        if not self._energy.known_convex:
            self.check_energy(solution.density)
        return solution

    def seen_from(
        self, bases: Sequence[Array], lengths: Sequence[float], step: Solution
    ) -> Solution:
        """A step's density, with the potentials that carry it back to each of these bases."""
        assert step.potential is not None
        potential = np.array(
            [list(map(self._laplacian.between, step.density, base)) for base in bases]
        ) / self._lengths(lengths)
        potential[0] += self._mean(step.potential[0] - potential.sum(axis=0))
        return replace(step, potential=potential)

    def extrapolate(self, mu: Array, nu: Array, alpha: float, phi: Array | None = None) -> Array:
        """Extrapolate each species on its own. `phi` is their transport potential, if known."""
        if not self._eulerian:
            return np.array([self._lagrangian(*pair, alpha) for pair in zip(mu, nu, strict=True)])
        return np.array(
            [
                extrapolation(mu[i], nu[i], alpha, None if phi is None else phi[i])
                for i, extrapolation in enumerate(self._eulerian)
            ]
        )

    def energy(self, density: Array) -> float:
        """The energy on the whole mesh."""
        operators = self.operators
        return float(total(operators.comm, self._energy.value(density, operators.capacity).sum()))

    def masses(self, density: Array) -> Array:
        """The mass of each species."""
        return total(self.operators.comm, density @ self.operators.capacity)

    def size(self, change: Array, density: Array) -> float:
        """The L¹ norm of a change relative to the mass, for the species where it is largest."""
        norms, masses = self.masses(np.array([np.abs(change), density]))
        return float((norms / masses).max())

    def has_vacuum(self, density: Array) -> bool:
        """Whether a species is absent from some cell, as far as the solver can tell."""
        lowest = -largest(self.operators.comm, np.max(-density, axis=1, initial=-np.inf))
        return bool((lowest <= 1e-10 * self._mean(density)[:, 0]).any())

    def rate(self, density: Array) -> float:
        """Roughly the share of the mass that moves in unit time."""
        operators, lifted = self.operators, self._lifted(density, 1e-3)
        force = self._centred.derivatives(lifted)[0]
        force += self._centred.field(lifted, operators.capacity)
        flux = operators.average(lifted / self._viscosities) * operators.gradient(force)
        return self.size(operators.divergence(flux), density)

    def check_energy(self, density: Array) -> None:
        """Raise `InputError` unless the energy is convex near this density."""
        lifted = self._lifted(density, 1e-9)
        require_convex(self._energy, self.operators.mesh, lifted, self._saturated)

    @cached_property
    def _laplacian(self) -> LaplacianSolver:
        return LaplacianSolver(self.operators)

    def _lengths(self, lengths: Sequence[float]) -> Array:
        return np.array(lengths)[:, None, None] / self._viscosities

    def _mean(self, density: Array) -> Array:
        return self.masses(density)[:, None] / self.operators.volume

    def _lifted(self, density: Array, share: float) -> Array:
        return (1 - share) * density + share * self._mean(density)
