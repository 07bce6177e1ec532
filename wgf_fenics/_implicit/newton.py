"""Newton's method on a step's balance, as a PETSc SNES with the true residual and Jacobian."""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._base.parallel import largest
from .._linalg import (
    GeneralSolver,
    Stencil,
    StencilMatrix,
    Telescope,
    Work,
    default_options,
    weakly,
)
from .._model import Model
from .balance import Balance, Iterate
from .stopping import Stopping
from .updates import Updates

PREFIX = "wgf_implicit_"

_REASONS = PETSc.SNES.ConvergedReason
_CAUSES = {
    _REASONS.DIVERGED_MAX_IT: "Newton's method did not converge",
    _REASONS.DIVERGED_LINEAR_SOLVE: "a linear system could not be solved",
}


class Newton:
    """Collective. Solves one balance after another.

    Args:
        model: The equation.
        linear_solver: One of `LINEAR_SOLVERS`.
        limit: The most iterations of a solve.
        work: The tally.
        reaches: Whether an exchange ties cells together that are no neighbours.
    """

    def __init__(
        self, model: Model, linear_solver: str, limit: int, work: Work, reaches: bool
    ) -> None:
        mesh, self._block, self._work = (
            model.operators.mesh,
            len(model.viscosities) + len(model.couplings),
            work,
        )
        self._matrix = StencilMatrix(Stencil.of(mesh), self._block)
        self._x, self._f = self._matrix.petsc.createVecs()
        operator = self._matrix.petsc
        if model.energy.convolutions or reaches:
            context = SimpleNamespace(mult=weakly(self._multiply))
            operator = PETSc.Mat().createPython(operator.getSizes(), context, comm=mesh.comm)
            operator.setUp()
        self.snes = snes = PETSc.SNES().create(mesh.comm)
        snes.setOptionsPrefix(PREFIX)
        snes.setFunction(weakly(self._function), self._f)
        snes.setJacobian(weakly(self._jacobian), operator, self._matrix.petsc)
        snes.setConvergenceTest(weakly(self._test))
        snes.setLineSearchPreCheck(weakly(self._project))
        snes.setTolerances(rtol=0, atol=0, max_it=limit)
        # The linear solver inside has the user's options, so this shell must not read them too.
        snes.getKSP().setOptionsPrefix(PREFIX + "shell_")
        snes.getKSP().setType("preonly")
        snes.getKSP().getPC().setType("python")
        snes.getKSP().getPC().setPythonContext(SimpleNamespace(apply=weakly(self._invert)))
        self._options = {"snes_linesearch_type": "basic"} | _unprefixed_options()
        with default_options(PREFIX, **self._options):
            snes.setFromOptions()

        # Only a stencil can be sent to the first rank.
        whole = snes.getJacobian()[0] == self._matrix.petsc
        self._telescope = Telescope(mesh, linear_solver if whole else "direct", work)
        elliptic = len(model.viscosities) - 1 if model.saturated else None
        stencil, coupled = self._telescope.stencil, bool(model.couplings)
        self._linear = GeneralSolver(
            stencil, PREFIX, linear_solver, self._block, elliptic, work, coupled
        )

    def solve(self, balance: Balance, stopping: Stopping, updates: Updates) -> Iterate:
        """Collective. Go from the balance's guess to its solution, or raise `ConvergenceError`."""
        self._balance, self._stopping, self._updates = balance, stopping, updates
        self._iterate = self._tried = balance.guess
        self._begun = False
        self._x.array_w[:] = balance.guess.unknowns.T.ravel()
        del balance.guess
        with default_options(PREFIX, **self._options):
            self.snes.solve(None, self._x)
        self._work.iterations += self.snes.getIterationNumber()
        reason = self.snes.getConvergedReason()
        solution = self._iterate if reason > 0 else None
        del self._balance, self._stopping, self._updates
        self._forget()
        if solution is not None:
            return solution
        cause = _CAUSES.get(reason, "Newton's method left the range where the equation is defined")
        raise ConvergenceError(cause, residual=stopping.residual)

    def _forget(self) -> None:
        """Let go of the iterates. Each takes a tenth of a run's memory."""
        for name in ("_iterate", "_tried"):
            vars(self).pop(name, None)

    def _multiply(self, _: PETSc.Mat, direction: PETSc.Vec, image: PETSc.Vec) -> None:
        self._matrix.petsc.mult(direction, image)
        rows, change = image.array.reshape(-1, self._block).T, self._rows(direction)
        if self._balance.model.energy.convolutions:
            rows += self._balance.nonlocal_part(self._iterate, change)
        for cells, remote in self._remote:
            count = len(remote.causes)
            np.add.at(rows[:count].T, cells, remote(change[:count, cells]).T)

    def _invert(self, pc: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        operator, condensed = pc.getOperators()[0], self._telescope.condensed
        tolerance, tau = self._stopping.forcing, self._balance.tau

        def solve(matrix: StencilMatrix, rows: Array) -> Array | None:
            if condensed:
                matrix.assemble()
            true = None if condensed else operator
            return self._linear.solve(matrix, rows, tolerance, tau, true)

        answer = self._telescope.solve(self._matrix, self._rows(right), solve)
        pc.setFailedReason(PETSc.PC.FailedReason.SUBPC_ERROR if answer is None else 0)
        solution.array_w[:] = 0 if answer is None else answer.T.ravel()

    def _function(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        if self._begun:
            self._tried = self._balance.at(self._rows(x).copy())
        self._begun = True
        f.array_w[:] = self._balance.residual(self._tried).T.ravel()

    def _jacobian(self, _: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, __: PETSc.Mat) -> None:
        state = self._stopping.starved, self._stopping.drowned
        self._diagonal = self._balance.fill(self._iterate, self._matrix, *state)
        self._remote = self._balance.remote_parts(self._iterate)
        if operator != self._matrix.assemble():
            operator.assemble()

    def _project(self, x: PETSc.Vec, y: PETSc.Vec) -> bool:
        """Bend the update, which PETSc subtracts, so that it ends within the bounds."""
        iterate, unknowns = self._iterate, self._balance.unknowns
        update = np.negative(self._rows(y), order="C")
        slopes, count = self._balance.slopes(iterate), len(iterate.density)
        change = (slopes.density * update[:count]).sum(axis=1)
        self._stopping.note_update(iterate, self._diagonal, update, change)
        damping = self._stopping.damping
        pressure = iterate.pressure + damping * (slopes.pressure * update[:count]).sum(axis=0)
        new = self._updates.apply(
            self._balance, iterate, damping * change, pressure, self._stopping.far
        )
        self._balance.slacken(new[1])
        fields = self._balance.field_rows.updated(new[0], iterate.fields + damping * update[count:])
        y.array_w[:] = (iterate.unknowns - np.vstack([unknowns.encode(*new), fields])).T.ravel()
        if not self._balance.model.energy.convolutions:  # or a line search may multiply again
            self._forget()
        return True

    def _test(self, snes: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if iteration == 0:
            self._first_norm = norms[2]
        else:
            self._accept(self._rows(snes.getSolution()))
        rtol, atol, _, limit = snes.getTolerances()
        # A user's tolerances can only ask for more.
        strict = rtol == atol == 0 or norms[2] <= max(atol, rtol * self._first_norm)
        if self._stopping.converged(self._iterate, iteration) and strict:
            return _REASONS.CONVERGED_FNORM_ABS
        return _REASONS.DIVERGED_MAX_IT if iteration >= limit else _REASONS.ITERATING

    def _accept(self, unknowns: Array) -> None:
        """Collective. Move on. Most line searches end where they have just been."""
        comm = self._balance.model.operators.comm
        elsewhere = largest(comm, not np.array_equal(unknowns, self._tried.unknowns))
        self._iterate = self._balance.at(unknowns.copy()) if elsewhere else self._tried

    def _rows(self, vector: PETSc.Vec) -> Array:
        return vector.array_r.reshape(-1, self._block).T


def _unprefixed_options() -> dict[str, object]:
    """Options such as -snes_test_jacobian, as PETSc's manual writes them."""
    options = PETSc.Options().getAll()
    return {name: value for name, value in options.items() if name.startswith("snes_")}
