"""The preconditioner of Newton's system, after the CPR method of reservoir simulation.

The first stage eliminates the parts cell by cell, as if nothing were advected, and solves the
diffusion problem that is left for ψ. The second, an incomplete factor of the whole system,
mends what is local: advection and bounds. Where diffusion is weak, it is enough alone.
"""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._mesh import Mesh
from .._tpfa import StencilMatrix
from .elliptic import EllipticInverse


class TwoStage:
    """A PETSc preconditioner of type `python`.

    Attributes:
        inverse: What the first stage solves with.
    """

    def __init__(self, mesh: Mesh, prefix: str, multigrid: bool) -> None:
        self._mesh = mesh
        self.inverse = EllipticInverse(mesh, prefix + "elliptic_", multigrid)
        self._local = PETSc.PC().create(mesh.comm)
        self._local.setOptionsPrefix(prefix + "local_")
        self._local.setType("bjacobi" if mesh.comm.size > 1 else "ilu")
        self._local.setFromOptions()
        self._schur: StencilMatrix | None = None
        self._elliptic = False

    def follow(self, system: StencilMatrix, rows: int, scale: Array, elliptic: bool) -> None:
        """Collective. Take up an assembled system, whose first `rows` unknowns are potentials.

        Its blocks are unscaled, while its PETSc matrix has been multiplied by `scale` on both
        sides. `elliptic` says whether to use the first stage.
        """
        self._matrix, self._rows, self._elliptic = system.petsc, rows, elliptic
        self._local.setOperators(system.petsc)
        if not elliptic:
            return
        if self._schur is None:
            self._schur = StencilMatrix(self._mesh, rows)
            self._first, self._rest = system.petsc.createVecs()
        schur, coupling = self._schur, system.own[:rows, rows:]
        elimination = _divided(coupling, system.own[rows:, rows:])
        own = np.einsum("rqn,sqn->rsn", elimination, coupling) - system.own[:rows, :rows]

        def assemble() -> PETSc.Mat:
            schur.own[:] = own
            schur.forward[:] = -system.forward[:rows, :rows]
            schur.backward[:] = -system.backward[:rows, :rows]
            return schur.assemble()

        self.inverse.follow(np.einsum("iin->in", own), assemble)
        self._unscale = 1 / scale[:rows]
        self._elimination = elimination / scale[rows:]

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Collective. Called by PETSc."""
        if not self._elliptic:
            self._local.apply(right, solution)
            return
        rows, block = self._rows, self._matrix.getBlockSize()
        residual = right.array_r.reshape(-1, block).T
        source = np.einsum("rqn,qn->rn", self._elimination, residual[rows:])
        source -= residual[:rows] * self._unscale
        potential = self.inverse(source.T.ravel()).reshape(-1, rows)
        np.multiply(potential.T, self._unscale, out=self._first.array_w.reshape(-1, block).T[:rows])
        self._matrix.mult(self._first, self._rest)
        self._rest.aypx(-1, right)
        self._local.apply(self._rest, solution)
        solution.axpy(1, self._first)


def _divided(blocks: Array, divisors: Array) -> Array:
    """Each cell's block times the inverse of its symmetric divisor."""
    if len(divisors) == 1:
        return blocks / divisors
    # A little more weight on the diagonal keeps a merely semi-definite divisor invertible.
    return np.linalg.solve(divisors.T * (1 + 1e-12 * np.eye(len(divisors))), blocks.T).T
