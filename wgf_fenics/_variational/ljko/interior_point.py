"""The primal-dual interior-point method, as a PETSc SNES."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from petsc4py import PETSc

from ..._base.errors import ConvergenceError, InputError
from ..._linalg import Work
from ..._tpfa import Operators
from .central_path import CentralPath, Point
from .descent import descend
from .following import follow
from .newton import NewtonSystem
from .problem import Problem, Solution

_Reason = PETSc.SNES.ConvergedReason
# The fast method gets as many iterations as the sure one usually takes, so it at most doubles the
# cost. The limit on both together only ends a solve that round-off keeps from arriving.
_PATIENCE, _LIMIT = 50, 500
# A solve that takes more iterations, or a larger ε than the final one, has met a front.
_SMOOTH_ITERATIONS = 2
_HONOURED = ("monitor", "monitor_short", "converged_reason", "view", "rtol", "max_it")


def check_options(prefix: str) -> None:
    """Refuse the SNES options that would be ignored, or would replace the method."""
    for name in sorted(PETSc.Options(prefix).getAll()):
        if name.startswith(("snes_", "npc_")) and name.removeprefix("snes_") not in _HONOURED:
            raise InputError(
                f"The interior-point method cannot honour the PETSc option -{prefix}{name}. Leave "
                f"it out. Of SNES's options it takes {', '.join(_HONOURED)}."
            )


class InteriorPoint:
    """Solves problems of one shape, and keeps its matrices and factors between them."""

    def __init__(
        self, operators: Operators, prefix: str, linear_solver: str, work: Work, tolerance: float
    ) -> None:
        self._work = work
        self._method = _Method(NewtonSystem(operators, prefix, linear_solver, work))
        self._snes = PETSc.SNES().createPython(self._method, comm=operators.comm)
        self._snes.setOptionsPrefix(prefix)
        self._snes.setTolerances(rtol=tolerance, max_it=_LIMIT)
        # The method keeps its iterates as arrays, but SNES wants a vector to work on.
        self._handle = PETSc.Vec().createMPI((1, None), comm=operators.comm)
        self._snes.setFunction(lambda *_: None, self._handle.duplicate())
        self._snes.setFromOptions()

    def solve(self, problem: Problem, guess: Solution) -> Solution:
        """Collective. Solve the problem from a guess, or raise `ConvergenceError`."""
        method = self._method
        # A wild iterate may overflow. Its error is then not finite, and it is not accepted.
        with np.errstate(all="ignore"):
            method.path = CentralPath(problem, guess, self._snes.getTolerances()[0])
            self._snes.solve(None, self._handle)
        point, reason = method.point, self._snes.getConvergedReason()
        iterations = self._snes.getIterationNumber()
        self._work.iterations += iterations
        del method.path, method.point
        if reason < 0:
            cause = "reached its limit" if reason == _Reason.DIVERGED_MAX_IT else "broke down"
            raise ConvergenceError(
                f"the interior-point method {cause} after {iterations} iterations",
                residual=point.residual,
            )
        return Solution(point.conditions.density, point.conditions.potential, method.smooth)


class _Method:
    """What SNES runs: the fast method, and if that does not arrive, the sure one."""

    path: CentralPath
    point: Point

    def __init__(self, system: NewtonSystem) -> None:
        self._system = system
        self.smooth = False

    def solve(self, snes: PETSc.SNES, *_: PETSc.Vec | None) -> None:
        reason, limit = _Reason.DIVERGED_LINEAR_SOLVE, snes.getTolerances()[3]
        sharp = True
        for iteration, (point, arrived) in enumerate(self._iterates()):
            self.point, sharp = point, sharp and bool(point.barrier == self.path.final_barrier)
            snes.setIterationNumber(iteration)
            snes.setFunctionNorm(point.residual)
            snes.monitor(iteration, point.residual)
            if arrived or iteration == limit:
                reason = _Reason.CONVERGED_FNORM_RELATIVE if arrived else _Reason.DIVERGED_MAX_IT
                break
        snes.setConvergedReason(reason)
        self.smooth = sharp and snes.getIterationNumber() <= _SMOOTH_ITERATIONS

    def _iterates(self) -> Iterator[tuple[Point, bool]]:
        path, system = self.path, self._system
        system.begin(path.problem, exact=False)
        yield from islice(follow(path, system, self.smooth), _PATIENCE + 1)
        system.begin(path.problem, exact=True)
        yield from descend(path, system)
