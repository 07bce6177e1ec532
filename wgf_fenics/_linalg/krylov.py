"""PETSc's Krylov methods around lagged preconditioners."""

from collections.abc import Callable, Sequence

from mpi4py import MPI
from petsc4py import PETSc

from .lagging import Lagged
from .work import Work

# Each iteration before a restart keeps a vector, or two in flexible GMRES.
_RESTART = 20


class Krylov:
    """Collective. A KSP whose preconditioner is a function from one vector into another.

    Attributes:
        ksp: PETSc's solver, which has read the user's options.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        prefix: str,
        method: str,
        precondition: Callable[[PETSc.Vec, PETSc.Vec], object],
        work: Work,
    ) -> None:
        self._work = work
        self.ksp = ksp = PETSc.KSP().create(comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setType(method)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Shell(precondition))
        if method == "gmres":
            ksp.setPCSide(PETSc.PC.Side.RIGHT)
            ksp.setGMRESRestart(_RESTART)
        ksp.setFromOptions()

    def solve(
        self,
        right: PETSc.Vec,
        solution: PETSc.Vec,
        tolerance: float,
        stages: Sequence[Lagged],
        limit: int,
        stale_limit: int,
    ) -> bool:
        """Collective. Solve; if that fails with stale `stages`, renew them and try again.

        Returns:
            Whether the relative tolerance was met, within `limit` iterations if all stages are
            fresh and `stale_limit` if not.
        """
        while True:
            stale = [stage for stage in stages if not stage.fresh]
            self.ksp.setTolerances(
                tolerance, 0.0, max_it=min(limit, stale_limit) if stale else limit
            )
            self.ksp.solve(right, solution)
            iterations, converged = self.ksp.getIterationNumber(), self.ksp.getConvergedReason() > 0
            self._work.linear_iterations += iterations
            for stage in stages:
                stage.record(iterations, tolerance)
            if converged or not stale:
                return bool(converged)
            for stage in stale:
                stage.renew()


class _Shell:
    def __init__(self, precondition: Callable[[PETSc.Vec, PETSc.Vec], object]) -> None:
        self._precondition = precondition

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._precondition(right, solution)


def gmres(large: bool) -> str:
    """Flexible GMRES spares one application of the preconditioner, but keeps twice the vectors."""
    return "gmres" if large else "fgmres"
