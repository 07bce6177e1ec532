"""Newton's step for one species that is advected by less than a cell, without any matrix.

Assembling and factoring the system costs more than solving it when advection is weak. GMRES then
needs only the Jacobian's action, and as preconditioner the same system without advection.
"""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._tpfa import Operators
from .elliptic import EllipticInverse, uses_multigrid
from .krylov import gmres, krylov
from .problem import Conditions, Problem

_LONGEST_PAUSE = 256


class MatrixFreeSolver:
    """Gives up quickly where it does not suit, and then tries less and less often.

    Attributes:
        iterations: All Krylov iterations so far.
    """

    def __init__(self, operators: Operators, prefix: str, linear_solver: str) -> None:
        multigrid = uses_multigrid(operators.stencil, linear_solver)
        # The iterations allowed for a digit. On large meshes the alternative doubles the memory.
        self._pace = 20 if multigrid else 2.5
        self._inverse = EllipticInverse(operators.stencil, prefix + "elliptic_", multigrid)
        self._jacobian = _Jacobian(self._inverse)
        sizes = (2 * len(operators.capacity), None)
        matrix = PETSc.Mat().createPython((sizes, sizes), self._jacobian, comm=operators.comm)
        self._solution, self._right = matrix.createVecs()
        preconditioner = _Preconditioner(self._jacobian)
        self._ksp = krylov(operators.comm, prefix, gmres(multigrid), preconditioner)
        self._ksp.setOperators(matrix)
        self._pause, self._wait = 1, 0
        self.iterations = 0

    def step(
        self, problem: Problem, here: Conditions, barrier: Array, target: Array, tolerance: float
    ) -> tuple[Array, Array] | None:
        """Collective. The steps of the density and of ψ, or None if it gives up."""
        if self._wait > 0:
            self._wait -= 1
            return None
        jacobian = self._jacobian
        jacobian.follow(problem, here, barrier)
        force = (target / here.parts - here.cost)[0]
        self._right.array_w.reshape(2, -1)[:] = jacobian.weights * [-here.continuity[0, 0], force]
        self._ksp.setTolerances(tolerance, 0.0, max_it=round(3 - self._pace * np.log10(tolerance)))
        while True:
            self._ksp.solve(self._right, self._solution)
            self.iterations += self._ksp.getIterationNumber()
            self._inverse.age.record(self._ksp.getIterationNumber(), tolerance)
            if self._ksp.getConvergedReason() > 0:
                break
            if not jacobian.diffuses or self._inverse.age.fresh:
                self._wait, self._pause = self._pause, min(4 * self._pause, _LONGEST_PAUSE)
                return None
            self._inverse.renew()
        self._pause = max(self._pause // 2, 1)
        density, potential = self._solution.array_r.reshape(2, 1, -1).copy()
        return density, potential[None]


class _Jacobian:
    """A PETSc matrix of type `python`, from [δρ, δψ] to the weighted [continuity, cost]."""

    def __init__(self, inverse: EllipticInverse) -> None:
        self._inverse = inverse

    def follow(self, problem: Problem, here: Conditions, barrier: Array) -> None:
        self._operators = operators = problem.operators
        self._mobility, self._conductivity = here.mobility[0, 0], here.conductivity[0, 0]
        self._velocity = problem.lengths[0, 0] / 2 * here.slope[0, 0]
        self._curvature = here.hessian[0, 0] + (barrier / here.parts**2)[0]
        self._damping = 1 / (1 + self._conductivity * self._curvature)
        # Both residuals as changes of mass, as in the test of convergence.
        self.weights = operators.capacity * np.array([np.ones_like(self._damping), self._damping])
        self.weights[1] *= self._conductivity
        self.diffuses = bool(problem.energy.terms)
        if self.diffuses:
            self._softness = 1 / np.maximum(self._curvature, 1e-12 / self._conductivity)
            diagonal = operators.capacity * (self._conductivity + self._softness)

            def assemble() -> PETSc.Mat:
                matrix = operators.laplacian(self._mobility)
                matrix.own[0, 0] = diagonal
                return matrix.assemble()

            self._inverse.follow(diagonal[None], assemble)

    def mult(self, _: PETSc.Mat, step: PETSc.Vec, image: PETSc.Vec) -> None:
        operators, result = self._operators, image.array_w.reshape(2, -1)
        density, potential = step.array_r.reshape(2, -1)
        slope = operators.gradient(potential)
        flux = self._mobility * slope + self._velocity * operators.average(density)
        result[0] = density - operators.divergence(flux)
        result[1] = self._curvature * density - potential
        result[1] -= operators.cell_average(self._velocity * slope)
        result *= self.weights

    def solve_without_advection(self, right: Array) -> tuple[Array, Array]:
        continuity, cost = right / self.weights
        if not self.diffuses:
            potential = (self._curvature * continuity - cost) * self._damping
            return (continuity + self._conductivity * cost) * self._damping, potential
        potential = self._inverse(self._operators.capacity * (continuity - self._softness * cost))
        return self._softness * (cost + potential), potential


class _Preconditioner:
    def __init__(self, jacobian: _Jacobian) -> None:
        self._jacobian = jacobian

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        result = solution.array_w.reshape(2, -1)
        result[0], result[1] = self._jacobian.solve_without_advection(right.array_r.reshape(2, -1))
