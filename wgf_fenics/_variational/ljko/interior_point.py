"""The primal-dual interior-point method, as a PETSc SNES."""

import numpy as np
from petsc4py import PETSc

from ..._base.arrays import Array
from ..._base.errors import ConvergenceError, InputError
from ..._base.parallel import total
from ..._linalg import Work
from ..._tpfa import Operators
from .central_path import CentralPath, Point
from .newton import NewtonSystem
from .problem import Problem, Solution
from .strategy import BOLD, CAREFUL, FINAL_BARRIER, Strategy

_Reason = PETSc.SNES.ConvergedReason
# In tolerances: the residual at which a smooth solve may stop after one step, and what the linear
# solver may leave of it. Only the latter depends on the number of ranks.
_ONE_STEP_ALLOWANCE = 1000
_ONE_STEP_REMAINDER = 1000 / 150
_FRACTIONS = 0.5 ** np.arange(0, 24)
# Relative to the step's change. Runs on different numbers of ranks then agree to 1e-6 at fronts.
_TOLERANCE = 3e-8
# The range of the linear solves' tolerance: Newton needs no looser, and doubles allow no tighter.
_LOOSEST, _TIGHTEST = 1e-3, 1e-9
# A solve that takes more iterations has met a front.
SMOOTH_ITERATIONS = 2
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

    def __init__(self, operators: Operators, prefix: str, linear_solver: str, work: Work) -> None:
        self._work = work
        self._method = _Method(NewtonSystem(operators, prefix, linear_solver, work))
        self._snes = PETSc.SNES().createPython(self._method, comm=operators.comm)
        self._snes.setOptionsPrefix(prefix)
        self._snes.setTolerances(rtol=_TOLERANCE, max_it=BOLD.limit + CAREFUL.limit)
        # The method keeps its iterates as arrays, but SNES wants a vector to work on.
        self._handle = PETSc.Vec().createMPI((1, None), comm=operators.comm)
        self._snes.setFunction(lambda *_: None, self._handle.duplicate())
        self._snes.setFromOptions()

    def solve(self, problem: Problem, guess: Solution) -> Solution:
        """Collective. Solve the problem from a guess, or raise `ConvergenceError`."""
        method = self._method
        # A wild iterate may overflow. Its error is then not finite, and it is not accepted.
        with np.errstate(all="ignore"):
            method.path, method.guess = CentralPath(problem), guess
            self._snes.solve(None, self._handle)
        point, reason = method.point, self._snes.getConvergedReason()
        iterations = self._snes.getIterationNumber()
        self._work.iterations += iterations
        del method.path, method.guess, method.point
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
    """What SNES runs: Newton's method along the central path, boldly and if need be carefully."""

    path: CentralPath
    guess: Solution
    point: Point

    def __init__(self, system: NewtonSystem) -> None:
        self._system = system
        self._reuse = False

    def solve(self, snes: PETSc.SNES, *_: PETSc.Vec | None) -> None:
        limit = snes.getTolerances()[3]
        snes.setIterationNumber(0)
        reason = self._follow(snes, BOLD, min(BOLD.limit, limit))
        if reason < 0 and snes.getIterationNumber() < limit:
            reason = self._follow(snes, CAREFUL, limit)
        snes.setConvergedReason(reason)
        self._reuse = snes.getIterationNumber() <= SMOOTH_ITERATIONS

    def _follow(self, snes: PETSc.SNES, strategy: Strategy, limit: int) -> int:
        tolerance, first = snes.getTolerances()[0], snes.getIterationNumber()
        self._system.begin(self.path.problem, exact=strategy is CAREFUL)
        self.point = self.path.start(self.guess, strategy)
        loosest, previous, closing = _LOOSEST, None, False
        for iteration in range(first, limit + 1):
            point = self.point
            snes.setIterationNumber(iteration)
            snes.setFunctionNorm(point.residual)
            snes.monitor(iteration, point.residual)
            # Without one iteration, a very short step would pass the test without moving.
            one_step = closing and iteration == 1
            if previous is not None and _arrived(point, previous, tolerance, one_step):
                return int(_Reason.CONVERGED_FNORM_RELATIVE)
            if not np.isfinite(point.error):
                return int(_Reason.DIVERGED_LINE_SEARCH)
            if iteration == limit:
                break
            barrier = strategy.next_barrier(point.error, point.barrier)
            # A step that may be the last must leave no trace of how it was solved for.
            closing = barrier == FINAL_BARRIER and point.residual * point.error < 1e-3
            remainder = tolerance * (_ONE_STEP_REMAINDER if iteration == 0 else 0.2)
            needed = remainder / max(point.residual, 1e-300) if closing else 1
            step = self._system.step(
                point.conditions,
                point.barrier * self.path.scale,
                barrier * self.path.scale,
                tolerance=min(max(needed, _TIGHTEST), loosest),
                reuse=closing and self._reuse,
            )
            if step is None:
                return int(_Reason.DIVERGED_LINEAR_SOLVE)
            self._take(step, barrier, strategy)
            previous = point
            if self.point.error > 0.5 * point.error and self.point.residual > tolerance:
                loosest = max(0.1 * loosest, 10 * _TIGHTEST)
        return int(_Reason.DIVERGED_MAX_IT)

    def _take(self, step: tuple[Array, Array], barrier: float, strategy: Strategy) -> None:
        point = self.point
        longest = self._longest_fraction(step[0], strategy.overshoot)
        for halvings in range(strategy.halvings + 1):
            self.point = self.path.moved(
                point, step, barrier, longest / 2**halvings, strategy.weight
            )
            if self.point.error < max(strategy.growth * point.error, strategy.tolerated):
                return

    def _longest_fraction(self, step: Array, overshoot: float) -> float:
        problem, primal = self.path.problem, self.point.conditions.primal
        operators = problem.operators
        masses = problem.masses.sum(axis=1)
        allowed = overshoot * np.append(masses, masses.sum())[: len(primal)]
        for fraction in _FRACTIONS:
            below = np.maximum(-(primal + fraction * step), 0) @ operators.capacity
            if (total(operators.comm, below) <= allowed).all():
                break
        return float(fraction)


def _arrived(point: Point, previous: Point, tolerance: float, one_step: bool) -> bool:
    # What one quadratic step leaves is rough, and diffusion damps it far below its residual. After
    # several steps a front is at work, which amplifies whatever depends on the path taken.
    quadratic = one_step and point.residual < 1e-3 * previous.residual
    allowed = _ONE_STEP_ALLOWANCE * tolerance if quadratic else tolerance
    return point.barrier == FINAL_BARRIER and point.feasible and point.residual <= allowed
