"""The primal-dual interior-point method, as a PETSc SNES."""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._base.parallel import total
from .._tpfa import Operators
from .central_path import FINAL_LEVEL, CentralPath, Point, level_for
from .newton import NewtonSystem
from .problem import Problem, Solution

_Reason = PETSc.SNES.ConvergedReason
_FRACTIONS = 0.5 ** np.arange(0, 24)
# The share of a species' mass that a Newton step may take below zero before it is shortened.
_OVERSHOOT = 0.03


class InteriorPoint:
    """Solves problems of one shape, and keeps its matrices and factors between them."""

    def __init__(self, operators: Operators, prefix: str, linear_solver: str) -> None:
        self._method = _Method(NewtonSystem(operators, prefix, linear_solver))
        self._snes = PETSc.SNES().createPython(self._method, comm=operators.comm)
        self._snes.setOptionsPrefix(prefix)
        self._snes.setTolerances(rtol=1e-7, max_it=300)
        # The method keeps its iterates as arrays, but SNES wants a vector to work on.
        self._handle = PETSc.Vec().createMPI((1, None), comm=operators.comm)
        self._snes.setFunction(lambda *_: None, self._handle.duplicate())
        self._snes.setFromOptions()

    def solve(self, problem: Problem, guess: Solution) -> Solution:
        """Collective. Solve the problem from a guess, or raise `ConvergenceError`."""
        method = self._method
        # A wild iterate may overflow. Its error is then not finite, and it is not accepted.
        with np.errstate(all="ignore"):
            method.path = CentralPath(problem)
            method.point = method.path.start(guess)
            self._snes.solve(None, self._handle)
        point, reason = method.point, self._snes.getConvergedReason()
        iterations = self._snes.getIterationNumber()
        del method.path, method.point
        if reason < 0:
            cause = {
                _Reason.DIVERGED_MAX_IT: "reached its limit",
                _Reason.DIVERGED_LINEAR_SOLVE: "met a linear system that it could not solve",
            }.get(reason, "met values that are not finite")
            raise ConvergenceError(
                f"the interior-point method {cause} after {iterations} iterations",
                residual=point.residual,
            )
        return Solution(point.conditions.density, point.conditions.potential, iterations)


class _Method:
    """What SNES runs."""

    path: CentralPath
    point: Point

    def __init__(self, system: NewtonSystem) -> None:
        self._system = system

    def solve(self, snes: PETSc.SNES, *_: PETSc.Vec | None) -> None:
        tolerance, _absolute, _step, limit = snes.getTolerances()
        self._system.begin(self.path.problem)
        for iteration in range(limit + 1):
            point = self.point
            snes.setIterationNumber(iteration)
            snes.setFunctionNorm(point.residual)
            snes.monitor(iteration, point.residual)
            arrived = point.level == FINAL_LEVEL and point.feasible and point.residual <= tolerance
            # Without one iteration, a very short step would pass the test without moving.
            if arrived and iteration > 0:
                return snes.setConvergedReason(_Reason.CONVERGED_FNORM_RELATIVE)
            if not np.isfinite(point.error):
                return snes.setConvergedReason(_Reason.DIVERGED_LINE_SEARCH)
            if iteration < limit and not self._iterate(tolerance):
                return snes.setConvergedReason(_Reason.DIVERGED_LINEAR_SOLVE)
        return snes.setConvergedReason(_Reason.DIVERGED_MAX_IT)

    def _iterate(self, tolerance: float) -> bool:
        path, point = self.path, self.point
        level = max(min(0.02 * level_for(point.error), 5 * point.level), 0.002 * point.level)
        if level < 3 * FINAL_LEVEL:
            level = FINAL_LEVEL
        step = self._system.step(point.conditions, point.level * path.scale, level * path.scale)
        if step is None:
            return False
        fraction = self._longest_fraction(step[0])
        for _ in range(5):
            self.point = path.moved(point, step, level, fraction)
            if self.point.error < max(2.5 * point.error, 0.01):
                break
            fraction /= 2
        return True

    def _longest_fraction(self, step: Array) -> float:
        problem, parts = self.path.problem, self.point.conditions.parts
        operators = problem.operators
        masses = problem.masses.sum(axis=1)
        allowed = _OVERSHOOT * np.append(masses, masses.sum())[: len(parts)]
        for fraction in _FRACTIONS:
            below = np.maximum(-(parts + fraction * step), 0) @ operators.capacity
            if (total(operators.comm, below) <= allowed).all():
                break
        return float(fraction)
