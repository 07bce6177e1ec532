"""Newton's step for one species that is advected by less than a cell, without any matrix.

Assembling and factoring the system costs more than solving it when advection is weak. GMRES then
needs only the Jacobian's action, and as preconditioner the same system without advection.
"""

import numpy as np
from petsc4py import PETSc

from ..._base.arrays import Array
from ..._linalg import EllipticInverse, Krylov, Stencil, StencilMatrix, Work, uses_multigrid
from ..._linalg.krylov import gmres
from ..._linalg.laplacian import fill_laplacian
from ..._tpfa import Operators
from .equations import continuity_derivative, hamilton_jacobi_derivative
from .problem import Conditions, Problem

# After a failure it sits out at most this many solves, so that trying costs under a hundredth.
_LONGEST_PAUSE = 256
# The iterations allowed for a digit. On large meshes the alternative doubles the memory.
_PACE, _LARGE_PACE = 2.5, 20
# Its residual hardly sees a vacuum, and no local factor mends it there. Looser solves spoil fronts.
_LOOSEST = 1e-3


class MatrixFreeSolver:
    """Gives up quickly where it does not suit, and then tries less and less often."""

    def __init__(self, operators: Operators, prefix: str, linear_solver: str, work: Work) -> None:
        stencil = Stencil.of(operators.mesh)
        multigrid = uses_multigrid(stencil, linear_solver)
        self._pace = _LARGE_PACE if multigrid else _PACE
        # A solve with a factor that several ranks share takes as long as six cycles.
        cycle = multigrid or (stencil.comm.size > 1 and stencil.dim > 1)
        self._inverse = EllipticInverse(stencil, prefix + "elliptic_", cycle)
        self._jacobian = jacobian = _Jacobian(self._inverse, StencilMatrix(stencil))
        sizes = (2 * len(operators.capacity), None)
        matrix = PETSc.Mat().createPython((sizes, sizes), jacobian, comm=operators.comm)
        self._solution, self._right = matrix.createVecs()
        self._krylov = Krylov(
            operators.comm, prefix, gmres(multigrid), jacobian.solve_without_advection, work
        )
        self._krylov.ksp.setOperators(matrix)
        self._pause, self._wait = 1, 0

    def step(
        self, problem: Problem, here: Conditions, epsilon: Array, target: Array, tolerance: float
    ) -> tuple[Array, Array] | None:
        """Collective. The steps of the density and of ψ, or None if it gives up."""
        if self._wait > 0:
            self._wait -= 1
            return None
        jacobian, tolerance = self._jacobian, min(tolerance, _LOOSEST)
        jacobian.follow(problem, here, epsilon)
        force = (target / here.primal - here.gradient)[0]
        self._right.array_w.reshape(2, -1)[:] = jacobian.weights * [-here.continuity[0, 0], force]
        limit = round(3 - self._pace * np.log10(tolerance))
        stages = [self._inverse] if jacobian.diffuses else []
        if not self._krylov.solve(self._right, self._solution, tolerance, stages, limit, limit):
            self._wait, self._pause = self._pause, min(4 * self._pause, _LONGEST_PAUSE)
            return None
        self._pause = max(self._pause // 2, 1)
        density, potential = self._solution.array_r.reshape(2, 1, -1).copy()
        return density, potential[None]


class _Jacobian:
    """A PETSc matrix of type `python`, from [δρ, δψ] to the weighted [continuity, gradient]."""

    def __init__(self, inverse: EllipticInverse, laplacian: StencilMatrix) -> None:
        self._inverse, self._laplacian = inverse, laplacian

    def follow(self, problem: Problem, here: Conditions, epsilon: Array) -> None:
        self._operators = operators = problem.operators
        self._mobility, self._conductivity = here.mobility[0, 0], here.conductivity[0, 0]
        self._velocity = problem.lengths[0, 0] / 2 * here.drift[0, 0]
        self._curvature = here.hessian[0, 0] + (epsilon / here.primal**2)[0]
        self._damping = 1 / (1 + self._conductivity * self._curvature)
        # Both residuals as changes of mass, as in the test of convergence.
        self.weights = operators.capacity * np.array([np.ones_like(self._damping), self._damping])
        self.weights[1] *= self._conductivity
        self.diffuses = bool(problem.energy.local.terms)
        if self.diffuses:
            self._softness = 1 / np.maximum(self._curvature, 1e-12 / self._conductivity)
            diagonal = operators.capacity * (self._conductivity + self._softness)

            def assemble() -> PETSc.Mat:
                fill_laplacian(self._laplacian, operators, self._mobility)
                self._laplacian.own[0, 0] = diagonal
                return self._laplacian.assemble()

            self._inverse.follow(diagonal[None], assemble)

    def mult(self, _: PETSc.Mat, step: PETSc.Vec, image: PETSc.Vec) -> None:
        operators, result = self._operators, image.array_w.reshape(2, -1)
        density, potential = step.array_r.reshape(2, -1)
        slope = operators.gradient(potential)
        result[0] = continuity_derivative(operators, self._mobility, self._velocity, density, slope)
        result[1] = self._curvature * density
        result[1] -= hamilton_jacobi_derivative(operators, self._velocity, potential, slope)
        result *= self.weights

    def solve_without_advection(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        continuity, gradient = right.array_r.reshape(2, -1) / self.weights
        density, potential = solution.array_w.reshape(2, -1)
        if self.diffuses:
            source = self._operators.capacity * (continuity - self._softness * gradient)
            potential[:] = self._inverse(source)
            density[:] = self._softness * (gradient + potential)
        else:
            potential[:] = (self._curvature * continuity - gradient) * self._damping
            density[:] = (continuity + self._conductivity * gradient) * self._damping
