"""The two problems of which every scheme is made: an LJKO step and an extrapolation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.errors import ConvergenceError, InputError
from .._base.parallel import largest
from .._linalg import Work
from .._model import Model
from .extrapolation.lagrangian import lagrangian_extrapolation
from .extrapolation.viscosity import KINDS, ViscosityExtrapolation
from .ljko import EXACT, Couplings, Solution, Solver, TransportPotential

EXTRAPOLATIONS = (*KINDS, "free_flow", "metric")

# Relative to the mean density, ten times what the final barrier parameter leaves in a vacuum.
_VACUUM = 1e-10

# A step that errs by `tol` of a signal changes it by about tol^(1/3). So a solve that may leave
# tol^(2/3) of the change leaves about `tol`, by a measure that overstates the error several times.
_LOOSEST = 1e-2


class Subproblems:
    """A model, bound to the solvers of both problems. Everything here is collective."""

    def __init__(
        self,
        model: Model,
        extrapolation: str,
        solver: str,
        linear_solver: str,
        work: Work,
        tol: float | None,
    ) -> None:
        self._model, self._work, operators = model, work, model.operators
        tolerance = EXACT if tol is None else min(max(tol ** (2 / 3), EXACT), _LOOSEST)
        self._solver = Solver(operators, "wgf_ljko_", solver, linear_solver, work, tolerance)
        self._eulerian: list[ViscosityExtrapolation] = []
        if extrapolation in KINDS:
            # One for each species, as each keeps its own preconditioners.
            self._eulerian = [
                ViscosityExtrapolation(
                    operators, work, extrapolation, solver, linear_solver, tolerance
                )
                for _ in model.viscosities
            ]
        elif operators.homogeneous:
            self._lagrangian = lagrangian_extrapolation(operators.mesh, extrapolation)
        else:
            raise InputError(
                f"The {extrapolation} extrapolation moves mass along straight lines, which is "
                "wrong at walls and where porosity or permeability vary. "
                'Use extrapolation="viscosity".'
            )

    def move_to(self, model: Model) -> None:
        """Take up the same model at another moment."""
        self._model = model

    def ljko(self, bases: Sequence[Array], lengths: Sequence[float], guess: Solution) -> Solution:
        """Minimise the energy plus the distances to the bases, each divided by its length."""
        model = self._model
        if guess.potential is not None and len(guess.potential) != len(bases):
            guess = replace(guess, potential=None)
        try:
            solution = self._solver.minimize(
                model.centred_energy,
                np.array(bases),
                self._lengths(lengths),
                guess,
                model.saturated,
                Couplings(model) if model.couplings else None,
            )
        except ConvergenceError:
            model.check_energy(guess.density)
            raise
        if not model.energy.local.known_convex:
            model.check_energy(solution.density)
        return solution

    def seen_from(
        self, bases: Sequence[Array], lengths: Sequence[float], step: Solution
    ) -> Solution:
        """A step's density, with the potentials that carry it back to each of these bases."""
        assert step.potential is not None
        potential = np.array(
            [list(map(self._transport, step.density, base)) for base in bases]
        ) / self._lengths(lengths)
        potential[0] += self._model.mean(step.potential[0] - potential.sum(axis=0))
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

    def has_vacuum(self, density: Array) -> bool:
        """Whether a species is absent from some cell, as far as the solver can tell."""
        operators = self._model.operators
        lowest = -largest(
            operators.comm, np.max(-density, 1, initial=-np.inf, where=~operators.walls)
        )
        return bool((lowest <= _VACUUM * self._model.mean(density)[:, 0]).any())

    @cached_property
    def _transport(self) -> TransportPotential:
        return TransportPotential(self._model.operators, "auto", self._work)

    def _lengths(self, lengths: Sequence[float]) -> Array:
        """A linear mobility's coefficient acts as a longer or shorter step."""
        return self._model.mobility(np.array(lengths)[:, None, None])
