"""Solves with an upwind matrix, which is triangular once the cells are sorted along the flow."""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._tpfa import Operators
from .callbacks import weakly
from .krylov import Krylov
from .stencil import Stencil, StencilMatrix
from .telescope import Telescope
from .work import Work

# An iteration carries the solution across one rank's cells, so this is the longest chain of ranks.
_LIMIT = 1000
_FORWARD = PETSc.Mat.SORType.FORWARD_SWEEP | PETSc.Mat.SORType.ZERO_INITIAL_GUESS


class UpwindSolver:
    """Solves u + v·∇u = source for a velocity v that runs up a potential.

    One sweep solves for a rank's own cells exactly, and GMRES joins the ranks.
    """

    def __init__(self, operators: Operators, prefix: str, linear_solver: str, work: Work) -> None:
        self._operators = operators
        self._matrix = StencilMatrix(Stencil.of(operators.mesh))
        self._telescope = Telescope(operators.mesh, linear_solver, work)
        comm = self._telescope.stencil.comm
        self._krylov = Krylov(comm, prefix, "fgmres", weakly(self._sweep), work)

    def solve(
        self, potential: Array, slope: Array, factor: float, source: Array, tolerance: float
    ) -> Array:
        """Collective. The solution for v = factor ∇potential, whose `slope` on faces is given."""
        operators, matrix = self._operators, self._matrix
        flow = 2 * factor * operators.conductance * slope
        into_left = operators.left_share * np.maximum(-flow, 0)
        into_right = (1 - operators.left_share) * np.maximum(flow, 0)
        matrix.own[0, 0] = operators.capacity + operators.collect(into_left, into_right)
        matrix.forward[0, 0], matrix.backward[0, 0] = -into_left, -into_right
        self._tolerance = tolerance
        right = np.array([operators.capacity * source, potential])
        solution = self._telescope.solve(matrix, right, self._solve)
        if solution is None:
            raise ConvergenceError("the transport potential could not be advanced")
        return solution[0]

    def _solve(self, blocks: StencilMatrix, right: Array) -> Array | None:
        matrix = blocks.assemble()
        self._order = np.argsort(right[1]).astype(PETSc.IntType)
        order = PETSc.IS().createGeneral(self._order, comm=PETSc.COMM_SELF)
        order.setPermutation()
        self._sorted = matrix.getDiagonalBlock().permute(order, order)
        self._swept, self._load = self._sorted.createVecs()
        solution, load = matrix.createVecs()
        load.array_w[:] = right[0]
        self._krylov.ksp.setOperators(matrix)
        solved = self._krylov.solve(load, solution, self._tolerance, [], _LIMIT, _LIMIT)
        result = np.array(solution.array_r, ndmin=2)
        # On several ranks PETSc would keep them until the next run.
        solution.destroy()
        load.destroy()
        return result if solved else None

    def _sweep(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._load.array_w[:] = right.array_r[self._order]
        self._sorted.SOR(self._load, self._swept, sortype=_FORWARD)
        solution.array_w[self._order] = self._swept.array_r
