"""Solves with the weighted Laplacian."""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._tpfa import Operators, StencilMatrix
from .elliptic import EllipticInverse, uses_multigrid
from .krylov import krylov
from .venue import Venue

_TOLERANCE = 1e-8
# In a vacuum the transport potential is not unique. A trace of weight there selects its harmonic
# extension. With less, round-off in nearly empty cells shows in the result at the 1e-6 level.
_VACUUM_WEIGHT = 1e-4


class LaplacianSolver:
    """Solves -div(weight ∇φ) = source with closed boundaries, up to a constant on each piece.

    Attributes:
        iterations: All Krylov iterations so far.
        solves: All solves so far.
    """

    def __init__(self, operators: Operators, linear_solver: str = "auto") -> None:
        self._operators, prefix = operators, "wgf_potential_"
        self._venue = Venue(operators, linear_solver)
        stencil = self._venue.stencil
        multigrid = uses_multigrid(stencil, linear_solver)
        self._inverse = EllipticInverse(stencil, prefix + "elliptic_", multigrid)
        self._patience = 60 if multigrid else 25
        self._ksp = krylov(stencil.comm, prefix, "cg", _Preconditioner(self._inverse))
        self._solution = PETSc.Vec().createMPI((stencil.cells, None), comm=stencil.comm)
        self._right = self._solution.duplicate()
        self.iterations = self.solves = 0

    def between(self, mu: Array, nu: Array, floor: float = _VACUUM_WEIGHT) -> Array:
        """Collective. The φ whose gradient carries μ to ν: K((μ + ν)/2) φ = M (ν - μ)."""
        mean = self._operators.masses(nu).sum() / self._operators.volume
        return self.solve(np.maximum((mu + nu) / 2, floor * mean), nu - mu)

    def solve(self, weight: Array, source: Array) -> Array:
        """Collective. The weight must be positive, and the source of mean zero on each piece."""
        operators = self._operators
        blocks = operators.laplacian(operators.average(weight))
        diagonal = blocks.own[0]
        diagonal[diagonal == 0] = 1  # a cell without neighbours
        # Doubling one diagonal entry of a piece fixes its constant, and changes nothing else.
        diagonal *= 1 + operators.peaks(diagonal)
        self.solves += 1
        solution = self._venue.solve(blocks, (operators.capacity * source)[None], self._solve)
        if solution is None:
            raise ConvergenceError("the transport potential could not be solved for")
        return solution[0]

    def _solve(self, blocks: StencilMatrix, right: Array) -> Array | None:
        matrix = blocks.assemble()
        self._inverse.follow(blocks.own[0], lambda: matrix)
        self._ksp.setOperators(matrix)
        self._right.array_w[:] = right[0]
        while not self._iterate():
            if self._inverse.age.fresh:
                return None
            self._inverse.renew()
        return self._solution.array_r[None].copy()

    def _iterate(self) -> bool:
        limit = 500 if self._inverse.age.fresh else self._patience
        self._ksp.setTolerances(_TOLERANCE, 0.0, max_it=limit)
        self._ksp.solve(self._right, self._solution)
        self.iterations += self._ksp.getIterationNumber()
        self._inverse.age.record(self._ksp.getIterationNumber(), _TOLERANCE)
        return bool(self._ksp.getConvergedReason() > 0)


class _Preconditioner:
    def __init__(self, inverse: EllipticInverse) -> None:
        self._inverse = inverse

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        solution.array_w[:] = self._inverse(right.array_r)
