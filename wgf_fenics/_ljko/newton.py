"""The exact Jacobian of the optimality conditions, and Newton's step."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._tpfa import Operators, StencilMatrix
from .linear import SaddleSolver
from .matrix_free import MatrixFreeSolver
from .problem import Conditions, Problem
from .venue import Venue


class NewtonSystem:
    """The symmetric system [[-K, -B], [-Bᵀ, H]] in the steps of ψ and of the parts.

    The unknowns of a cell form one block: its potentials first, then its free parts.
    """

    def __init__(self, operators: Operators, prefix: str, linear_solver: str) -> None:
        self._operators = operators
        self._venue = Venue(operators, linear_solver)
        self.linear = SaddleSolver(self._venue.stencil, prefix, linear_solver)
        self.matrix_free: MatrixFreeSolver | None = None
        # A preconditioner that the user has chosen needs a matrix.
        assembled = linear_solver == "direct" or PETSc.Options(prefix).hasName("pc_type")
        if not assembled and not self._venue.condensed:
            self.matrix_free = MatrixFreeSolver(operators, prefix, linear_solver)
        self._matrix: StencilMatrix | None = None

    def begin(self, problem: Problem, exact: bool) -> None:
        """Collective. Take up a new problem, for `exact` steps if they are affordable."""
        self._problem = problem
        operators, (terms, species, cells) = self._operators, problem.bases.shape
        self._simple = terms == species == 1 and problem.whole is None and not exact
        # The preconditioner assumes a convex problem.
        direct = terms > 1 or (exact and not self.linear.multigrid)
        self.linear.begin(bool(problem.energy.terms), problem.whole is not None, direct)
        # Constants that can be added to the potentials are fixed by doubling a diagonal entry.
        self._pins = np.zeros((terms, species, cells))
        weights = problem.bases[0] * operators.coupling
        if problem.saturated:
            self._pins[0] = operators.peaks(problem.lengths[0] * weights)
        for index in range(species if terms > 1 else 0):
            self._pins[1:, index] = operators.peaks(weights[[index]])

    def step(
        self, here: Conditions, barrier: Array, target: Array, tolerance: float, calm: bool = False
    ) -> tuple[Array, Array] | None:
        """Collective. The steps of the parts and of ψ from ρ z = barrier to ρ z = target."""
        if self.matrix_free and self._simple:
            step = self.matrix_free.step(self._problem, here, barrier, target, tolerance)
            if step is not None:
                return step
        basis = _basis(here)
        rows = len(here.continuity) * self._problem.species
        if self._matrix is None:
            self._matrix = StencilMatrix(self._operators.stencil, rows + basis.shape[1])
        capacity, matrix = self._operators.capacity, self._matrix
        self._fill(matrix, here, barrier, basis)
        force = here.reduced(target / here.parts - here.cost)
        right = np.vstack([*here.continuity, np.einsum("pqn,pn->qn", basis, force)]) * capacity
        solve = partial(self.linear.solve, rows=rows, tolerance=tolerance, calm=calm)
        unknowns = self._venue.solve(matrix, right, solve)
        if unknowns is None:
            return None
        parts_step = np.einsum("pqn,qn->pn", basis, unknowns[rows:])
        return parts_step, unknowns[:rows].reshape(here.potential.shape)

    def _fill(self, matrix: StencilMatrix, here: Conditions, barrier: Array, basis: Array) -> None:
        operators, problem = self._operators, self._problem
        faces, capacity, species = operators.mesh.layout.faces, operators.capacity, problem.species
        rows = len(problem.bases) * species
        on_left = on_right = basis
        if here.pivot is not None:
            around = operators.mesh.layout.with_ghosts(basis)
            on_left, on_right = around[..., faces.left], around[..., faces.right]
        velocity = problem.lengths / 2 * here.slope
        from_left = velocity * (operators.conductance * operators.left_share)
        from_right = velocity * operators.conductance - from_left
        retained = capacity * (1 - operators.shared_divergence(velocity))
        for row, (term, index) in enumerate(np.ndindex(*problem.bases.shape[:2])):
            at = term, index
            matrix.own[row, row] = -capacity * here.conductivity[at] * (1 + self._pins[at])
            matrix.forward[row, row] = operators.transmissibility * here.mobility[at]
            matrix.backward[row, row] = matrix.forward[row, row]
            matrix.own[row, rows:] = matrix.own[rows:, row] = -retained[at] * basis[index]
            matrix.forward[row, rows:] = matrix.backward[rows:, row] = (
                from_right[at] * on_right[index]
            )
            matrix.backward[row, rows:] = matrix.forward[rows:, row] = (
                -from_left[at] * on_left[index]
            )
        curvature = np.einsum("pqn,pn,prn->qrn", basis, barrier / here.parts**2, basis)
        curvature += np.einsum("pqn,psn,srn->qrn", basis[:species], here.hessian, basis[:species])
        matrix.own[rows:, rows:] = capacity * curvature


def _basis(here: Conditions) -> Array:
    """The steps of the parts that each free unknown stands for: (parts, unknowns, n or 1)."""
    count = len(here.parts)
    if here.pivot is None:
        return np.eye(count)[:, :, None]
    part, unknown = np.arange(count)[:, None, None], np.arange(count - 1)[:, None]
    return (part == unknown + (unknown >= here.pivot)).astype(float) - (part == here.pivot)
