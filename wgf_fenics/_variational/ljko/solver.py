"""One LJKO step for any energy, by either back end."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ..._base.arrays import Array
from ..._energies.discrete import DiscreteEnergy
from ..._linalg import Work
from ..._tpfa import Operators
from .coupled import Couplings
from .interaction import solve_with_interaction
from .interior_point import InteriorPoint, check_options
from .problem import Problem, Solution

SOLVERS = ("snes", "tao")


class _BackEnd(Protocol):
    def solve(self, problem: Problem, guess: Solution) -> Solution: ...


class Solver:
    """Solves the LJKO problems on one mesh."""

    def __init__(
        self,
        operators: Operators,
        prefix: str,
        solver: str,
        linear_solver: str,
        work: Work,
        tolerance: float,
    ) -> None:
        if solver == "snes":
            check_options(prefix)
        self._operators, self._work, self._tolerance = operators, work, tolerance
        self._settings = prefix, solver, linear_solver
        self._back_ends: dict[int, _BackEnd] = {}

    def minimize(
        self,
        energy: DiscreteEnergy,
        bases: Array,
        lengths: Array,
        guess: Solution,
        saturated: bool = False,
        couplings: Couplings | None = None,
    ) -> Solution:
        """Collective. Solve the `Problem` with these attributes, or raise `ConvergenceError`."""
        operators = self._operators
        problem = Problem(operators, energy, bases, lengths, saturated, couplings)
        absent = problem.masses <= 0
        if absent.any():
            # The bounds need an interior, so a piece without a species gets a trace of it on loan.
            mean = problem.masses.sum(axis=1, keepdims=True) / operators.volume
            problem = replace(problem, bases=bases + operators.spread(1e-15 * mean * absent))
        solve = self._back_end(len(bases)).solve
        if energy.convolutions:
            solution = solve_with_interaction(solve, problem, guess)
        else:
            solution = solve(problem, guess)
        if couplings and solution.potential is not None:
            solution = replace(solution, potential=couplings.levelled(solution.potential))
        return replace(solution, density=solution.density * operators.spread(~absent))

    def _back_end(self, terms: int) -> _BackEnd:
        if terms not in self._back_ends:
            prefix, solver, linear_solver = self._settings
            if solver == "tao":
                from .tao import Tao

                self._back_ends[terms] = Tao(self._operators, prefix, self._work)
            else:
                self._back_ends[terms] = InteriorPoint(
                    self._operators, prefix, linear_solver, self._work, self._tolerance
                )
        return self._back_ends[terms]


def predicted(density: Array, change: Array) -> Array:
    """A guess at `density + change` that stays positive."""
    return np.maximum(density + change, 0.3 * density)
