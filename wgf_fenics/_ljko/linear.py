"""Linear solvers."""

from mpi4py import MPI
from petsc4py import PETSc

from .._base.arrays import Array

LINEAR_SOLVERS = ("auto", "direct", "multigrid")


class Factorization:
    """A direct solver."""

    def __init__(self, comm: MPI.Comm, prefix: str) -> None:
        self._ksp = PETSc.KSP().create(comm)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("cholesky")
        self._ksp.getPC().setFactorSolverType("mumps")
        PETSc.Options(prefix)["mat_mumps_icntl_14"] = 200
        self._ksp.setFromOptions()

    def solve(self, matrix: PETSc.Mat, scale: Array, right: Array) -> Array | None:
        """Collective. Solve after a symmetric scaling."""
        x, b = matrix.createVecs()
        x.array[:] = scale.T.ravel()
        matrix.diagonalScale(x, x)
        b.array[:] = (scale * right).T.ravel()
        self._ksp.setOperators(matrix)
        self._ksp.solve(b, x)
        result = x.array.reshape(-1, len(right)).T * scale
        x.destroy()
        b.destroy()
        return None if self._ksp.getConvergedReason() < 0 else result
