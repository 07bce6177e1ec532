"""The last resort for a linear system."""

from petsc4py import PETSc

from .options import default_options
from .work import Work

_MUMPS = {
    "ksp_type": "preonly",
    "pc_factor_mat_solver_type": "mumps",
    # Room for the pivots that an indefinite matrix delays, and no ordering by its values.
    "mat_mumps_icntl_14": 200,
    "mat_mumps_icntl_12": 1,
}


class DirectSolver:
    """A factorisation with pivoting, "cholesky" or "lu", by MUMPS."""

    def __init__(self, prefix: str, kind: str, work: Work) -> None:
        self._prefix, self._kind, self._work = prefix + "direct_", kind, work
        self._ksp: PETSc.KSP | None = None

    def solve(self, matrix: PETSc.Mat, right: PETSc.Vec, solution: PETSc.Vec) -> bool:
        """Collective. Factorise and solve, and say whether that worked."""
        self._work.factorizations += 1
        if self._ksp is None:
            self._ksp = PETSc.KSP().create(matrix.comm)
            self._ksp.setOptionsPrefix(self._prefix)
        self._ksp.setOperators(matrix)
        with default_options(self._prefix, pc_type=self._kind, **_MUMPS):
            self._ksp.setFromOptions()
            self._ksp.solve(right, solution)
        if self._ksp.getConvergedReason() > 0:
            return True
        # MUMPS cannot be used again once it has failed.
        self._ksp.destroy()
        self._ksp = None
        return False
