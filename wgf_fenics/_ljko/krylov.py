"""PETSc's Krylov methods around preconditioners written in Python."""

from mpi4py import MPI
from petsc4py import PETSc


def krylov(comm: MPI.Comm, prefix: str, method: str, preconditioner: object) -> PETSc.KSP:
    """Collective. A solver whose preconditioner is an object with PETSc's `apply`."""
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setType(method)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(preconditioner)
    if method == "gmres":
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setGMRESRestart(20)
    ksp.setFromOptions()
    return ksp


def gmres(large: bool) -> str:
    """Flexible GMRES spares one application of the preconditioner, but keeps twice the vectors."""
    return "gmres" if large else "fgmres"
