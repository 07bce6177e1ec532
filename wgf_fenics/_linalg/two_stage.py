"""The preconditioner of Newton's system, after the CPR method of reservoir simulation.

The first stage eliminates the primal unknowns, as if nothing were advected, and solves the
diffusion problem left for the dual ones. The second, an incomplete factor of the whole system,
mends what is local: advection and bounds. Where diffusion is weak, it is enough alone.
"""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .elliptic import EllipticInverse
from .incomplete import IncompleteFactor
from .lagging import Lagged
from .stencil import Stencil, StencilMatrix


class TwoStage:
    """A preconditioner for `Krylov`."""

    def __init__(self, stencil: Stencil, prefix: str, multigrid: bool) -> None:
        self._stencil = stencil
        self._inverse = EllipticInverse(stencil, prefix + "elliptic_", multigrid)
        self._local = IncompleteFactor(stencil, prefix + "local_")
        self._schur: StencilMatrix | None = None
        self._elliptic = False

    def follow(
        self, system: StencilMatrix, rows: int, scale: Array, elliptic: bool, reuse: bool
    ) -> None:
        """Collective. Take up an assembled system.

        Args:
            system: Its blocks are unscaled, but its PETSc matrix is scaled on both sides.
            rows: How many of a cell's unknowns are potentials.
            scale: That scaling.
            elliptic: Whether to use the first stage.
            reuse: Whether the system is so like the last one that its incomplete factor may serve.
        """
        self._matrix, self._rows, self._elliptic = system.petsc, rows, elliptic
        self._local.follow(self._matrix, reuse=reuse)
        if not elliptic:
            return
        if self._schur is None:
            self._schur = StencilMatrix(self._stencil, rows)
            self._first, self._rest = system.petsc.createVecs()
        schur, coupling = self._schur, system.own[:rows, rows:]
        elimination = _divided(coupling, system.own[rows:, rows:])
        own = np.einsum("rqn,sqn->rsn", elimination, coupling) - system.own[:rows, :rows]

        def assemble() -> PETSc.Mat:
            schur.own[:] = own
            schur.forward[:] = -system.forward[:rows, :rows]
            schur.backward[:] = -system.backward[:rows, :rows]
            return schur.assemble()

        self._inverse.follow(np.einsum("iin->in", own), assemble)
        self._unscale = 1 / scale[:rows]
        self._elimination = elimination / scale[rows:]

    @property
    def stages(self) -> list[Lagged]:
        """Those that are in use."""
        return [self._local, self._inverse] if self._elliptic else [self._local]

    def apply(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Collective. One pass through the stages."""
        if not self._elliptic:
            self._local.pc.apply(right, solution)
            return
        rows, block = self._rows, self._matrix.getBlockSize()
        residual = right.array_r.reshape(-1, block).T
        source = np.einsum("rqn,qn->rn", self._elimination, residual[rows:])
        source -= residual[:rows] * self._unscale
        potential = self._inverse(source.T.ravel()).reshape(-1, rows)
        np.multiply(potential.T, self._unscale, out=self._first.array_w.reshape(-1, block).T[:rows])
        self._matrix.mult(self._first, self._rest)
        self._rest.aypx(-1, right)
        self._local.pc.apply(self._rest, solution)
        solution.axpy(1, self._first)


def _divided(blocks: Array, divisors: Array) -> Array:
    """Each cell's block times the inverse of its symmetric divisor."""
    if len(divisors) == 1:
        return blocks / divisors
    # A little more weight on the diagonal keeps a merely semi-definite divisor invertible.
    return np.linalg.solve(divisors.T * (1 + 1e-12 * np.eye(len(divisors))), blocks.T).T
