"""Solves with the M-matrix of an implicit upwind step."""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._tpfa import Operators
from .options import default_options
from .stencil import Stencil, StencilMatrix
from .telescope import Telescope
from .work import Work

# Sweeps in both directions carry the solution several cells along any flow, and need no set-up.
_SWEEPS = {"ksp_type": "gmres", "pc_type": "sor", "ksp_pc_side": "right"}


class UpwindSolver:
    """Solves u + v·∇u = source."""

    def __init__(self, operators: Operators, prefix: str, linear_solver: str, work: Work) -> None:
        self._operators, self._work = operators, work
        self._matrix = StencilMatrix(Stencil.of(operators.mesh))
        self._telescope = Telescope(operators.mesh, linear_solver, work)
        stencil = self._telescope.stencil
        self._solution = PETSc.Vec().createMPI((stencil.cells, None), comm=stencil.comm)
        self._right = self._solution.duplicate()
        self._ksp = PETSc.KSP().create(stencil.comm)
        self._ksp.setOptionsPrefix(prefix)
        with default_options(prefix, **_SWEEPS):
            self._ksp.setFromOptions()

    def solve(self, velocity: Array, source: Array, tolerance: float) -> Array:
        """Collective. The solution for a velocity on faces, which points from left to right."""
        operators, matrix = self._operators, self._matrix
        flow = 2 * operators.conductance * velocity
        into_left = operators.left_share * np.maximum(-flow, 0)
        into_right = (1 - operators.left_share) * np.maximum(flow, 0)
        matrix.own[0, 0] = operators.capacity + operators.collect(into_left, into_right)
        matrix.forward[0, 0], matrix.backward[0, 0] = -into_left, -into_right
        self._ksp.setTolerances(tolerance, 0.0)
        solution = self._telescope.solve(matrix, (operators.capacity * source)[None], self._solve)
        if solution is None:
            raise ConvergenceError("the transport potential could not be advanced")
        return solution[0]

    def _solve(self, blocks: StencilMatrix, right: Array) -> Array | None:
        self._right.array_w[:] = right[0]
        self._ksp.setOperators(blocks.assemble())
        self._ksp.solve(self._right, self._solution)
        self._work.linear_iterations += self._ksp.getIterationNumber()
        solved = self._ksp.getConvergedReason() > 0
        return np.array(self._solution.array_r, ndmin=2) if solved else None
