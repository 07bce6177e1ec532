"""The exact Jacobian of the optimality conditions, and Newton's step."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from ..._base.arrays import Array
from ..._linalg import SaddleSolver, Stencil, StencilMatrix, Telescope, Work
from ..._tpfa import Operators
from .coupled import CoupledSolver
from .equations import advection_block
from .matrix_free import MatrixFreeSolver
from .problem import Conditions, Problem


class NewtonSystem:
    """The symmetric system [[-K, -B], [-Bᵀ, H]] in the steps of ψ and of the primal variables.

    The unknowns of a cell form one block: its potentials first, then its free variables.
    """

    def __init__(self, operators: Operators, prefix: str, linear_solver: str, work: Work) -> None:
        self._operators = operators
        self._telescope = Telescope(operators.mesh, linear_solver, work)
        self.linear = SaddleSolver(self._telescope.stencil, prefix, linear_solver, work)
        self.matrix_free: MatrixFreeSolver | None = None
        # A preconditioner that the user has chosen needs a matrix.
        assembled = linear_solver == "direct" or PETSc.Options(prefix).hasName("pc_type")
        if not assembled and not self._telescope.condensed:
            self.matrix_free = MatrixFreeSolver(operators, prefix, linear_solver, work)
        self._matrix: StencilMatrix | None = None
        self._coupled: CoupledSolver | None = None
        self._settings = prefix, linear_solver, work

    def begin(self, problem: Problem, exact: bool) -> None:
        """Collective. Take up a new problem, for `exact` steps if they are affordable."""
        self._problem = problem
        operators, (terms, species, cells) = self._operators, problem.bases.shape
        self._simple = terms == species == 1 and problem.cell_sum is None and not exact
        self._simple &= problem.couplings is None
        # The preconditioner assumes a convex problem.
        direct = terms > 1 or (exact and not self.linear.multigrid)
        self.linear.begin(bool(problem.energy.local.terms), problem.cell_sum is not None, direct)
        # Constants that can be added to the potentials are fixed by doubling a diagonal entry.
        self._pins = np.zeros((terms, species, cells))
        weights = problem.bases[0] * operators.coupling
        if problem.saturated:
            self._pins[0] = operators.peaks(problem.lengths[0] * weights)
        for index in range(species if terms > 1 else 0):
            self._pins[1:, index] = operators.peaks(weights[[index]])

    def step(
        self, here: Conditions, epsilon: Array, target: Array, tolerance: float, reuse: bool = False
    ) -> tuple[Array, Array] | None:
        """Collective. The primal step and that of ψ, from ρ z = epsilon to ρ z = target."""
        if self.matrix_free and self._simple:
            step = self.matrix_free.step(self._problem, here, epsilon, target, tolerance)
            if step is not None:
                return step
        basis = _basis(here)
        rows = len(here.continuity) * self._problem.species
        if self._matrix is None:
            self._matrix = StencilMatrix(Stencil.of(self._operators.mesh), rows + basis.shape[1])
        capacity, matrix = self._operators.capacity, self._matrix
        self._fill(matrix, here, epsilon, basis)
        force = here.reduced(target / here.primal - here.gradient)
        right = np.vstack([*here.continuity, np.einsum("pqn,pn->qn", basis, force)]) * capacity
        if couplings := self._problem.couplings:
            block = len(right) + len(here.fields)
            self._coupled = self._coupled or CoupledSolver(
                self._telescope, block, couplings, *self._settings
            )
            unknowns = self._coupled.solve(
                couplings,
                matrix,
                right,
                basis[:rows],
                couplings.mismatch(here.density, here.fields),
                tolerance,
                self._problem.lengths.max(),
            )
        else:
            solve = partial(self.linear.solve, rows=rows, tolerance=tolerance, reuse=reuse)
            unknowns = self._telescope.solve(matrix, right, solve)
        if unknowns is None:
            return None
        primal_step = np.einsum("pqn,qn->pn", basis, unknowns[rows : len(right)])
        dual_step = np.vstack([unknowns[:rows], unknowns[len(right) :]])
        return primal_step, dual_step.reshape(here.potential.shape)

    def _fill(self, matrix: StencilMatrix, here: Conditions, epsilon: Array, basis: Array) -> None:
        operators, problem = self._operators, self._problem
        faces, capacity, species = operators.mesh.layout.faces, operators.capacity, problem.species
        rows = len(problem.bases) * species
        on_left = on_right = basis
        if here.pivot is not None:
            around = operators.mesh.layout.with_ghosts(basis)
            on_left, on_right = (around.take(side, axis=-1) for side in (faces.left, faces.right))
        own, forward, backward = advection_block(operators, problem.lengths / 2 * here.drift)
        for row, (term, index) in enumerate(np.ndindex(*problem.bases.shape[:2])):
            at = term, index
            matrix.own[row, row] = -capacity * here.conductivity[at] * (1 + self._pins[at])
            matrix.forward[row, row] = operators.transmissibility * here.mobility[at]
            matrix.backward[row, row] = matrix.forward[row, row]
            matrix.own[row, rows:] = matrix.own[rows:, row] = -own[at] * basis[index]
            matrix.forward[row, rows:] = matrix.backward[rows:, row] = (
                -forward[at] * on_right[index]
            )
            matrix.backward[row, rows:] = matrix.forward[rows:, row] = (
                -backward[at] * on_left[index]
            )
        curvature = np.einsum("pqn,pn,prn->qrn", basis, epsilon / here.primal**2, basis)
        curvature += np.einsum("pqn,psn,srn->qrn", basis[:species], here.hessian, basis[:species])
        matrix.own[rows:, rows:] = capacity * curvature


def _basis(here: Conditions) -> Array:
    """The primal step that each free unknown stands for: (variables, unknowns, n or 1)."""
    count = len(here.primal)
    if here.pivot is None:
        return np.eye(count)[:, :, None]
    part, unknown = np.arange(count)[:, None, None], np.arange(count - 1)[:, None]
    return (part == unknown + (unknown >= here.pivot)).astype(float) - (part == here.pivot)
