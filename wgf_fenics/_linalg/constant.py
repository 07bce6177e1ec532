"""Many solves with one symmetric matrix that is positive definite."""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .elliptic import EllipticInverse, uses_multigrid
from .krylov import Krylov
from .stencil import Stencil, StencilMatrix
from .work import Work

_TOLERANCE, _LIMIT = 1e-11, 500


class ConstantSolver:
    """Collective. For the matrix with this diagonal and these couplings across the faces."""

    def __init__(self, stencil: Stencil, prefix: str, diagonal: Array, through: Array) -> None:
        blocks = StencilMatrix(stencil)
        blocks.own[0, 0], blocks.forward[0, 0], blocks.backward[0, 0] = diagonal, -through, -through
        matrix: PETSc.Mat = blocks.assemble()
        inverse = EllipticInverse(stencil, prefix + "elliptic_", uses_multigrid(stencil, "auto"))
        inverse.follow(diagonal[None], lambda: matrix)
        self._krylov = Krylov(stencil.comm, prefix, "cg", inverse.apply, Work())
        self._krylov.ksp.setOperators(matrix)
        self._solution, self._right = matrix.createVecs()

    def __call__(self, right: Array) -> Array:
        """Collective. The solution for this right-hand side."""
        self._right.array_w[:] = right
        if not self._krylov.solve(self._right, self._solution, _TOLERANCE, [], _LIMIT, _LIMIT):
            raise ConvergenceError("the field of the charges could not be solved for")
        return np.array(self._solution.array_r)
