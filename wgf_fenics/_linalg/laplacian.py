"""Solves with the weighted Laplacian."""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._tpfa import Operators
from .elliptic import EllipticInverse, uses_multigrid
from .krylov import Krylov
from .stencil import Stencil, StencilMatrix
from .telescope import Telescope
from .work import Work

# Iterations: what a fresh preconditioner may take, and a stale factor or multigrid cycle.
_LIMIT, _STALE_FACTOR_LIMIT, _STALE_CYCLE_LIMIT = 500, 25, 60


def fill_laplacian(matrix: StencilMatrix, operators: Operators, on_faces: Array) -> None:
    """Collective. Write the blocks of -div(weight ∇·) times the pore volumes."""
    matrix.own[0, 0] = operators.capacity * operators.face_sum(on_faces)
    matrix.forward[0, 0] = matrix.backward[0, 0] = -operators.transmissibility * on_faces


class LaplacianSolver:
    """Solves -div(weight ∇φ) = source with closed boundaries, up to a constant on each piece."""

    def __init__(
        self,
        operators: Operators,
        prefix: str,
        linear_solver: str,
        work: Work,
        tolerance: float = 1e-8,
    ) -> None:
        self._operators, self._tolerance = operators, tolerance
        self._matrix = StencilMatrix(Stencil.of(operators.mesh))
        self._telescope = Telescope(operators.mesh, linear_solver, work)
        stencil = self._telescope.stencil
        multigrid = uses_multigrid(stencil, linear_solver)
        self._inverse = EllipticInverse(stencil, prefix + "elliptic_", multigrid)
        self._stale_limit = _STALE_CYCLE_LIMIT if multigrid else _STALE_FACTOR_LIMIT
        self._krylov = Krylov(stencil.comm, prefix, "cg", self._inverse.apply, work)
        self._solution = PETSc.Vec().createMPI((stencil.cells, None), comm=stencil.comm)
        self._right = self._solution.duplicate()

    def solve(self, weight: Array, source: Array) -> Array:
        """Collective. The weight must be positive, and the source of mean zero on each piece."""
        operators = self._operators
        fill_laplacian(self._matrix, operators, operators.average(weight))
        diagonal = self._matrix.own[0]
        diagonal[diagonal == 0] = 1  # a cell without neighbours
        # Doubling one diagonal entry of a piece fixes its constant, and changes nothing else.
        diagonal *= 1 + operators.peaks(diagonal)
        right = (operators.capacity * source)[None]
        solution = self._telescope.solve(self._matrix, right, self._solve)
        if solution is None:
            raise ConvergenceError("the transport potential could not be solved for")
        return solution[0]

    def _solve(self, blocks: StencilMatrix, right: Array) -> Array | None:
        matrix = blocks.assemble()
        self._inverse.follow(blocks.own[0], lambda: matrix)
        self._krylov.ksp.setOperators(matrix)
        self._right.array_w[:] = right[0]
        solved = self._krylov.solve(
            self._right, self._solution, self._tolerance, [self._inverse], _LIMIT, self._stale_limit
        )
        return np.array(self._solution.array_r, ndmin=2) if solved else None
