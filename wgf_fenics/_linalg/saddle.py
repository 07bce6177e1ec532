"""Solve a symmetric saddle-point system by the cheapest means that works."""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .direct import DirectSolver
from .elliptic import uses_multigrid
from .krylov import Krylov, gmres
from .stencil import Stencil, StencilMatrix
from .two_stage import TwoStage
from .work import Work

# The iterations for one digit beyond which the incomplete factor needs the elliptic stage's help,
# and a stale factor a renewal.
_SLOW_PACE = 2.5
# The iterations after which a direct solve is the cheaper way, on small and on large meshes.
_LIMIT, _LARGE_LIMIT = 30, 300


class SaddleSolver:
    """GMRES with the two-stage preconditioner, and MUMPS where that fails or is asked for.

    Attributes:
        multigrid: Whether the first stage uses multigrid.
    """

    def __init__(self, stencil: Stencil, prefix: str, linear_solver: str, work: Work) -> None:
        self._choice, self._comm = linear_solver, stencil.comm
        self.multigrid = multigrid = uses_multigrid(stencil, linear_solver)
        self._patience = _LARGE_LIMIT if multigrid else _LIMIT
        self._two_stage = TwoStage(stencil, prefix, multigrid)
        self._krylov = Krylov(stencil.comm, prefix, gmres(multigrid), self._two_stage.apply, work)
        self._direct = DirectSolver(prefix, "cholesky", work)
        self._vectors: tuple[PETSc.Vec, PETSc.Vec] | None = None
        self._diffusive = False

    def begin(self, diffuses: bool, constrained: bool, direct: bool) -> None:
        """Take up a new problem.

        Args:
            diffuses: Whether eliminating its primal unknowns may leave a diffusion.
            constrained: Whether it holds a pressure equation, which is always elliptic.
            direct: Whether to factorize from the start.
        """
        self._may_diffuse = diffuses
        self._diffusive |= constrained
        self._hard = self._choice == "direct" or direct

    def solve(
        self, system: StencilMatrix, right: Array, rows: int, tolerance: float, reuse: bool
    ) -> Array | None:
        """Collective. Solve for (block, n) unknowns whose first `rows` are potentials.

        With `reuse`, it is so like the last system that the same incomplete factor may serve.

        Returns:
            The solution to this relative tolerance, or None if there is none to be had.
        """
        # The unknowns span twenty orders of magnitude between the vacuum and the rest.
        diagonal = np.abs(np.einsum("iin->in", system.own))
        diagonal[rows:] += (system.own[:rows, rows:] ** 2 / diagonal[:rows, None]).sum(axis=0)
        scale = 1 / np.sqrt(diagonal)
        if self._vectors is None:
            vector = PETSc.Vec().createMPI((scale.size, None), len(scale), comm=self._comm)
            self._vectors = vector, vector.duplicate()
        solution, load = self._vectors
        np.multiply(scale, right, out=load.array_w.reshape(-1, len(scale)).T)
        if not self._hard:
            self._krylov.ksp.setOperators(system.assemble_blocked(scale))
            if self._iterate(system, rows, scale, tolerance, reuse):
                return solution.array_r.reshape(-1, len(scale)).T.copy()
            self._hard = True
        solution.array_w.reshape(-1, len(scale)).T[:] = scale
        matrix = system.assemble()
        matrix.diagonalScale(solution, solution)
        if not self._direct.solve(matrix, load, solution):
            return None
        return solution.array_r.reshape(-1, len(scale)).T * scale

    def _iterate(
        self, system: StencilMatrix, rows: int, scale: Array, tolerance: float, reuse: bool
    ) -> bool:
        if not self._diffusive:
            self._two_stage.follow(system, rows, scale, False, reuse)
            if not self._may_diffuse:
                return self._converges(tolerance, self._patience)
            if self._converges(tolerance, round(2 - _SLOW_PACE * np.log10(tolerance))):
                return True
            self._diffusive = True
        self._two_stage.follow(system, rows, scale, True, reuse)
        return self._converges(tolerance, self._patience)

    def _converges(self, tolerance: float, limit: int) -> bool:
        assert self._vectors is not None
        solution, load = self._vectors
        stale_limit = _LIMIT if self.multigrid else round(4 - _SLOW_PACE * np.log10(tolerance))
        return self._krylov.solve(
            load, solution, tolerance, self._two_stage.stages, limit, stale_limit
        )
