"""Newton's method on an implicit Euler step."""

from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.errors import ConvergenceError
from .._linalg import GeneralSolver, Stencil, StencilMatrix, Telescope, Work, weakly
from .._system import Linearization, System
from .euler import EulerStep
from .stopping import Stopping
from .updates import Updates

PREFIX = "wgf_implicit_"

NOT_CONVERGED = "Newton's method did not converge"
NOT_DEFINED = "Newton's method left the range where the equation is defined"
NOT_SOLVED = "a linear system could not be solved"


class Newton:
    """Collective. Solves one step after another.

    Args:
        system: The equations.
        linear_solver: One of `LINEAR_SOLVERS`.
        limit: The most iterations of a solve.
        work: The tally.
    """

    def __init__(self, system: System, linear_solver: str, limit: int, work: Work) -> None:
        mesh, self._block = system.model.operators.mesh, system.block
        self._limit, self._work = limit, work
        self._matrix = StencilMatrix(Stencil.of(mesh), self._block)
        self._shell: PETSc.Mat | None = None
        if system.reaches:
            sizes, context = (
                self._matrix.petsc.getSizes(),
                SimpleNamespace(mult=weakly(self._multiply)),
            )
            self._shell = PETSc.Mat().createPython(sizes, context, comm=mesh.comm)
            self._shell.setUp()
        # Only a stencil can be sent to the first rank.
        self._telescope = Telescope(mesh, "direct" if system.reaches else linear_solver, work)
        elliptic = system.species - 1 if system.closure.full else None
        stencil, coupled = self._telescope.stencil, self._block > system.species
        self._linear = GeneralSolver(
            stencil, PREFIX, linear_solver, self._block, elliptic, work, coupled
        )

    def solve(self, step: EulerStep, stopping: Stopping, updates: Updates) -> Linearization:
        """Collective. Go from the step's guess to its solution, or raise `ConvergenceError`."""
        self._step, self._stopping, self._updates, self._state = step, stopping, updates, step.first
        del step.first
        try:
            self._iterate()
            return self._state
        finally:
            for name in ("_step", "_stopping", "_updates", "_state"):
                vars(self).pop(name, None)

    def _iterate(self) -> None:
        step, stopping, iterations = self._step, self._stopping, 0
        while not stopping.converged(self._state):
            if not np.isfinite(stopping.residual):
                raise self._failure(NOT_DEFINED)
            if iterations == self._limit:
                raise self._failure(NOT_CONVERGED)
            step.fill(self._state, self._matrix)
            update = self._solved(step.residual(self._state, stopping.imbalance))
            if update is None:
                raise self._failure(NOT_SOLVED)
            unknowns, near = self._led_to(-update), [rates.inner for rates in self._state.rates]
            del self._state  # which takes a tenth of a run's memory
            self._state = step.at(unknowns, near)
            iterations += 1
            self._work.iterations += 1

    def _solved(self, right: Array) -> Array | None:
        """The solution of the system that was last filled in."""
        tolerance, tau = self._stopping.linear_tolerance, self._step.tau

        def solve(matrix: StencilMatrix, rows: Array) -> Array | None:
            matrix.assemble()
            return self._linear.solve(matrix, rows, tolerance, tau, self._shell)

        return self._telescope.solve(self._matrix, right, solve)

    def _led_to(self, update: Array) -> Array:
        """The unknowns after this update, which is bent so that they stay within bounds."""
        cells, stopping, count = self._state.cells, self._stopping, len(self._step.base)
        changes = (cells.slopes * update[:count]).sum(axis=1)
        stopping.note_update(changes[:-1])
        if stopping.damping < 1:
            changes, update = stopping.damping * changes, stopping.damping * update
        density, pressure = self._updates.apply(self._step, self._state, changes, stopping.far)
        return self._step.unknowns(density, pressure, cells.fields + update[count:])

    def _failure(self, cause: str) -> ConvergenceError:
        return ConvergenceError(cause, residual=self._stopping.residual)

    def _multiply(self, _: PETSc.Mat, direction: PETSc.Vec, image: PETSc.Vec) -> None:
        self._matrix.petsc.mult(direction, image)
        remote = self._step.tau * self._state.remote_product(self._rows(direction))
        image.array += self._step.rows(remote).T.ravel()

    def _rows(self, vector: PETSc.Vec) -> Array:
        return vector.array_r.reshape(-1, self._block).T
