"""The preconditioner of Newton's system, after the CPR method of reservoir simulation.

The first stage eliminates the parts cell by cell, as if nothing were advected, and solves the
diffusion problem that is left for ψ. The second, an incomplete factor of the whole system,
mends what is local: advection and bounds. Where diffusion is weak, it is enough alone.
"""

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._tpfa import Stencil, StencilMatrix
from .elliptic import EllipticInverse
from .options import default_options
from .renewal import Renewal


class TwoStage:
    """A PETSc preconditioner of type `python`."""

    def __init__(self, stencil: Stencil, prefix: str, multigrid: bool) -> None:
        self._stencil = stencil
        self._inverse = EllipticInverse(stencil, prefix + "elliptic_", multigrid)
        self._local = PETSc.PC().create(stencil.comm)
        self._local.setOptionsPrefix(prefix + "local_")
        self._local.setType("bjacobi" if stencil.comm.size > 1 else "ilu")
        # One level of fill halves the iterations, and is cheap only where cells have few faces.
        few_faces = stencil.num_faces < 1.6 * stencil.num_cells
        name = "sub_pc_factor_levels" if stencil.comm.size > 1 else "pc_factor_levels"
        self._defaults = {name: int(few_faces)}
        self._local_age = Renewal(cost=3)
        self._schur: StencilMatrix | None = None
        self._elliptic = False

    def follow(
        self, system: StencilMatrix, rows: int, scale: Array, elliptic: bool, calm: bool
    ) -> None:
        """Collective. Take up an assembled system.

        Args:
            system: Its blocks are unscaled, but its PETSc matrix is scaled on both sides.
            rows: How many of a cell's unknowns are potentials.
            scale: That scaling.
            elliptic: Whether to use the first stage.
            calm: Whether the system is so like the last one that its incomplete factor may serve.
        """
        self._matrix, self._rows, self._elliptic = system.petsc, rows, elliptic
        if self._local_age.due() or not calm:
            self._renew_local()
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
    def fresh(self) -> bool:
        """Whether all of it was made from the current system."""
        return self._local_age.fresh and (not self._elliptic or self._inverse.age.fresh)

    def record(self, iterations: int, tolerance: float) -> None:
        """Note how a solve went."""
        self._local_age.record(iterations, tolerance)
        if self._elliptic:
            self._inverse.age.record(iterations, tolerance)

    def renew(self) -> None:
        """Collective. Make anew whatever is not fresh."""
        if not self._local_age.fresh:
            self._renew_local()
        if not self.fresh:
            self._inverse.renew()

    def _renew_local(self) -> None:
        self._local.setOperators(self._matrix)
        self._local.setReusePreconditioner(False)
        with default_options(self._local.getOptionsPrefix(), **self._defaults):
            if self._defaults:
                self._local.setFromOptions()
            self._local.setUp()
            # Now, as block Jacobi would otherwise wait for its first use.
            self._local.setUpOnBlocks()
        self._defaults = {}
        self._local.setReusePreconditioner(True)
        self._local_age.done()

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Collective. Called by PETSc."""
        if not self._elliptic:
            self._local.apply(right, solution)
            return
        rows, block = self._rows, self._matrix.getBlockSize()
        residual = right.array_r.reshape(-1, block).T
        source = np.einsum("rqn,qn->rn", self._elimination, residual[rows:])
        source -= residual[:rows] * self._unscale
        potential = self._inverse(source.T.ravel()).reshape(-1, rows)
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
