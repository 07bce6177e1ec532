"""The same iteration inside a PETSc SNES, for a user who has set options for one.

Its callbacks cost as much as the rest of a small step, so it runs only then.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._base.errors import InputError
from .._base.parallel import largest
from .._linalg import Work, default_options, own_exceptions, weakly
from .._system import Linearization, System
from .newton import NOT_CONVERGED, NOT_DEFINED, NOT_SOLVED, PREFIX, Newton

_REASONS = PETSc.SNES.ConvergedReason
_CAUSES = {_REASONS.DIVERGED_MAX_IT: NOT_CONVERGED, _REASONS.DIVERGED_LINEAR_SOLVE: NOT_SOLVED}
# How the options begin that only watch, tighten or damp. Others would replace what keeps the
# densities within bounds, or what tells that a step is solved.
_HONOURED = (
    *("monitor", "view", "converged_reason", "test_jacobian", "check_jacobian", "linesearch_"),
    *("rtol", "atol", "stol", "max_it", "max_funcs", "divergence_tolerance", "force_iteration"),
    *("max_fail", "max_linear_solve_fail", "error_if_not_converged", "lag_preconditioner"),
)


def snes_options() -> dict[str, object]:
    """The user's options for the implicit step's SNES: with its prefix, or as PETSc writes them."""
    given = sorted(PETSc.Options().getAll().items(), key=lambda item: item[0].startswith(PREFIX))
    options = {}
    for name, value in given:
        if not (own := name.removeprefix(PREFIX)).startswith("snes_"):
            continue
        if not own[5:].startswith(_HONOURED) and (own, value) != ("snes_type", "newtonls"):
            raise InputError(
                f"The implicit step cannot honour PETSc's option -{name}, as it needs its own "
                "Jacobian, bounds and stopping test. Remove it, or give the solver that it is "
                "meant for a prefix."
            )
        options[own] = value
    return options


class SnesNewton(Newton):
    """As `Newton`, with these options."""

    def __init__(
        self, system: System, linear_solver: str, limit: int, work: Work, options: dict[str, object]
    ) -> None:
        super().__init__(system, linear_solver, limit, work)
        self._comm, matrix = system.model.operators.comm, self._matrix.petsc
        self._x, self._f = matrix.createVecs()
        self._snes = snes = PETSc.SNES().create(self._comm)
        snes.setOptionsPrefix(PREFIX)
        snes.setFunction(weakly(self._function), self._f)
        snes.setJacobian(weakly(self._jacobian), self._shell or matrix, matrix)
        snes.setConvergenceTest(weakly(self._test))
        snes.setLineSearchPreCheck(weakly(self._project))
        snes.setTolerances(rtol=0, atol=0, max_it=limit)
        # The linear solver inside has the user's options, so this shell must not read them too.
        snes.getKSP().setOptionsPrefix(PREFIX + "shell_")
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(SimpleNamespace(apply=weakly(self._invert)))
        self._options = {"snes_linesearch_type": "basic"} | options
        self._run(snes.setFromOptions)

    def _iterate(self) -> None:
        self._x.array_w[:] = self._state.cells.unknowns.T.ravel()
        self._tried, self._anchor, self._solved_step = (
            self._state,
            self._state.cells.unknowns,
            False,
        )
        try:
            self._run(lambda: self._snes.solve(None, self._x))
        finally:
            del self._tried
        self._work.iterations += self._snes.getIterationNumber()
        if not self._solved_step:
            raise self._failure(_CAUSES.get(self._snes.getConvergedReason(), NOT_DEFINED))

    def _run(self, action: Callable[[], Any]) -> None:
        """With the options, and with a callback's exception as itself."""
        try:
            with default_options(PREFIX, **self._options), own_exceptions():
                action()
        except PETSc.Error as error:
            if self._snes.getConvergedReason() < 0:  # and the user has asked for an error then
                return
            names = ", ".join(f"-{name}" for name in self._options)
            raise InputError(f"PETSc refuses one of the options {names}: {error}") from None

    def _at(self, x: PETSc.Vec) -> Linearization:
        """Collective. Most line searches end where they have just been."""
        unknowns = self._rows(x)
        if largest(self._comm, not np.array_equal(unknowns, self._tried.cells.unknowns)):
            near = [rates.inner for rates in self._state.rates]
            self._tried = self._step.at(unknowns.copy(), near)
        return self._tried

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        step, state = self._step, self._at(x)
        rows, moved = step.residual(state, step.imbalance(state)), self._rows(x) - self._anchor
        # What Newton's matrix holds fixed, so that PETSc can check that. It is 0 at each iterate.
        rows -= step.rows(state.background(moved))
        for row, cells, stiffness in step.springs:
            rows[row, cells] += stiffness * moved[row, cells]
        f.array_w[:] = rows.T.ravel()

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, __: PETSc.Mat) -> None:
        self._step.fill(self._state, self._matrix)
        if operator != self._matrix.assemble():
            operator.assemble()

    def _invert(self, pc: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        answer = self._solved(self._rows(right))
        pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR if answer is None else 0)
        solution.array_w[:] = 0 if answer is None else answer.T.ravel()

    def _project(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Bend the update, which PETSc subtracts."""
        self._anchor = self._led_to(np.negative(self._rows(y), order="C"))
        y.array_w[:] = (self._rows(x) - self._anchor).T.ravel()
        return True

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if iteration == 0:
            self._first_norm = norms[2]
        self._state = self._at(snes.getSolution())
        rtol, atol, _, limit = snes.getTolerances()
        # A user's tolerances can only ask for more.
        strict = rtol == atol == 0 or norms[2] <= max(atol, rtol * self._first_norm)
        self._solved_step = self._stopping.converged(self._state) and strict
        if self._solved_step:
            return _REASONS.CONVERGED_FNORM_ABS
        return _REASONS.DIVERGED_MAX_IT if iteration >= limit else _REASONS.ITERATING
