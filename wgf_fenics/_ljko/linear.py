"""Solve Newton's system by the cheapest means that works."""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._tpfa import Stencil, StencilMatrix
from .elliptic import uses_multigrid
from .krylov import gmres, krylov
from .options import default_options
from .two_stage import TwoStage

# The iterations for one digit beyond which the incomplete factor needs the first stage's help.
_SLOW_PACE = 2.5
_DIRECT = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    # Room for the pivots that an indefinite matrix delays, and no ordering by its values.
    "mat_mumps_icntl_14": 200,
    "mat_mumps_icntl_12": 1,
}


class SaddleSolver:
    """GMRES with the two-stage preconditioner, and MUMPS where that fails or is asked for.

    Attributes:
        multigrid: Whether the first stage uses multigrid.
        iterations: All Krylov iterations so far.
        factorizations: All direct solves so far.
    """

    def __init__(self, stencil: Stencil, prefix: str, linear_solver: str) -> None:
        self._choice = linear_solver
        self.multigrid = multigrid = uses_multigrid(stencil, linear_solver)
        self._patience = 300 if multigrid else 30
        self._two_stage = TwoStage(stencil, prefix, multigrid)
        self._krylov = krylov(stencil.comm, prefix, gmres(multigrid), self._two_stage)
        self._direct: PETSc.KSP | None = None
        self._vectors: tuple[PETSc.Vec, PETSc.Vec] | None = None
        self._diffusive = False
        self.iterations = self.factorizations = 0

    def begin(self, diffuses: bool, constrained: bool, direct: bool) -> None:
        """Take up a new problem.

        Args:
            diffuses: Whether its energy has a curvature, which makes a diffusion.
            constrained: Whether its parts have a given sum, which makes a pressure equation.
            direct: Whether to factorize from the start.
        """
        self._may_diffuse = diffuses
        self._diffusive |= constrained
        self._hard = self._choice == "direct" or direct

    def solve(
        self, system: StencilMatrix, right: Array, rows: int, tolerance: float, calm: bool
    ) -> Array | None:
        """Collective. Solve for (block, n) unknowns whose first `rows` are potentials.

        A `calm` system differs little from the last one.

        Returns:
            The solution to this relative tolerance, or None if there is none to be had.
        """
        # The unknowns span twenty orders of magnitude between the vacuum and the rest.
        diagonal = np.abs(np.einsum("iin->in", system.own))
        diagonal[rows:] += (system.own[:rows, rows:] ** 2 / diagonal[:rows, None]).sum(axis=0)
        scale = 1 / np.sqrt(diagonal)
        matrix = system.assemble()
        solution, load = self._vectors = self._vectors or matrix.createVecs()
        solution.array_w.reshape(-1, len(scale)).T[:] = scale
        matrix.diagonalScale(solution, solution)
        np.multiply(scale, right, out=load.array_w.reshape(-1, len(scale)).T)

        self._hard = self._hard or not self._iterate(system, rows, scale, tolerance, calm)
        if self._hard and not self._factorize(matrix):
            return None
        return solution.array_r.reshape(-1, len(scale)).T * scale

    def _iterate(
        self, system: StencilMatrix, rows: int, scale: Array, tolerance: float, calm: bool
    ) -> bool:
        self._krylov.setOperators(system.petsc)
        if not self._diffusive:
            self._two_stage.follow(system, rows, scale, False, calm)
            if not self._may_diffuse:
                return self._converges(tolerance, self._patience)
            if self._converges(tolerance, round(2 - _SLOW_PACE * np.log10(tolerance))):
                return True
            self._diffusive = True
        self._two_stage.follow(system, rows, scale, True, calm)
        return self._converges(tolerance, self._patience)

    def _converges(self, tolerance: float, limit: int) -> bool:
        assert self._vectors is not None
        while True:
            fresh = self._two_stage.fresh
            self._krylov.setTolerances(tolerance, 0.0, max_it=limit if fresh else min(limit, 30))
            self._krylov.solve(*self._vectors[::-1])
            self.iterations += self._krylov.getIterationNumber()
            self._two_stage.record(self._krylov.getIterationNumber(), tolerance)
            if (converged := self._krylov.getConvergedReason() > 0) or fresh:
                return bool(converged)
            self._two_stage.renew()

    def _factorize(self, matrix: PETSc.Mat) -> bool:
        assert self._vectors is not None
        self.factorizations += 1
        if self._direct is None:
            self._direct = PETSc.KSP().create(matrix.comm)
            self._direct.setOptionsPrefix(self._krylov.getOptionsPrefix() + "direct_")
        self._direct.setOperators(matrix)
        with default_options(self._direct.getOptionsPrefix(), **_DIRECT):
            self._direct.setFromOptions()
            self._direct.solve(*self._vectors[::-1])
        if self._direct.getConvergedReason() > 0:
            return True
        # MUMPS cannot be used again once it has failed.
        self._direct.destroy()
        self._direct = None
        return False
