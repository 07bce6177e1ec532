"""The preconditioner of Newton's system, after the CPR method of reservoir simulation.

An incomplete factor of the whole system mends what is local: advection and bounds. Where diffusion
is weak, it is enough alone. Otherwise it runs before and after an elliptic stage, which eliminates
the primal unknowns as if nothing were advected, and solves the diffusion that is left: once for
each potential, and once for their common part, the pressure. Scalar factors cost a seventh of one
for two coupled potentials, and serve as well.
"""

from functools import partial

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .elliptic import EllipticInverse
from .incomplete import IncompleteFactor
from .lagging import Lagged
from .stencil import Stencil, StencilMatrix

# Making a scalar factor takes as long as this many iterations with all stages.
_FACTOR_COST = 3
# The levels of fill that repay their cost, by a cell's mean number of faces.
_LEVELS = {3: 2, 4: 1}


class TwoStage:
    """A preconditioner for `Krylov`."""

    def __init__(self, stencil: Stencil, prefix: str, multigrid: bool) -> None:
        self._stencil, self._prefix, self._multigrid = stencil, prefix, multigrid
        faces = round(2 * stencil.num_faces / max(stencil.num_cells, 1))
        self._local = IncompleteFactor(stencil, prefix + "local_", _LEVELS.get(faces, 0))
        self._diffusion = StencilMatrix(stencil)
        self._inverses: list[EllipticInverse] = []
        self._elliptic = False

    def follow(
        self, system: StencilMatrix, rows: int, scale: Array, elliptic: bool, reuse: bool
    ) -> None:
        """Collective. Take up an assembled system.

        Args:
            system: Its blocks are unscaled, but the rows of its PETSc matrix are scaled.
            rows: How many of a cell's unknowns are potentials.
            scale: That scaling.
            elliptic: Whether to use the elliptic stage.
            reuse: Whether the system is so like the last one that its incomplete factor may serve.
        """
        self._matrix, self._rows, self._elliptic = system.blocked, rows, elliptic
        self._local.follow(self._matrix, reuse=reuse)
        if not elliptic:
            return
        modes = np.eye(rows) if rows == 1 else np.vstack([np.eye(rows), np.ones(rows)])
        if not self._inverses:
            prefix = self._prefix + "elliptic_"
            self._inverses = [
                EllipticInverse(self._stencil, prefix, self._multigrid, _FACTOR_COST) for _ in modes
            ]
            self._correction, self._rest = self._matrix.createVecs()
        # Potentials are coupled only through the primal unknowns.
        laplacians = -np.einsum("iin->in", system.values[:rows, :rows])
        coupling = np.tensordot(modes, system.own[:rows, rows:], 1)
        elimination = _divided(coupling, system.own[rows:, rows:])
        storages = (elimination * coupling).sum(axis=1)
        for inverse, values, storage in zip(
            self._inverses, modes @ laplacians, storages, strict=True
        ):
            values[: len(storage)] += storage
            inverse.follow(values[None, : len(storage)], partial(self._assembled, values))
        weights = np.broadcast_to(modes[..., None], (*modes.shape, scale.shape[1]))
        self._restriction = np.concatenate([-weights, elimination], axis=1) / scale
        self._modes = modes

    @property
    def stages(self) -> list[Lagged]:
        """Those that are in use."""
        return [self._local, *self._inverses] if self._elliptic else [self._local]

    def apply(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Collective. One pass through the stages."""
        self._local.pc.apply(right, solution)
        if not self._elliptic:
            return
        block = self._matrix.getBlockSize()
        residual = self._residual(right, solution).array_r.reshape(-1, block).T
        sources = np.einsum("mbn,bn->mn", self._restriction, residual.copy())
        parts = [inverse(source) for inverse, source in zip(self._inverses, sources, strict=True)]
        with solution as values:
            values.reshape(-1, block).T[: self._rows] += self._modes.T @ parts
        self._local.pc.apply(self._residual(right, solution), self._correction)
        solution.axpy(1, self._correction)

    def _residual(self, right: PETSc.Vec, solution: PETSc.Vec) -> PETSc.Vec:
        self._matrix.mult(solution, self._rest)
        self._rest.aypx(-1, right)
        return self._rest

    def _assembled(self, values: Array) -> PETSc.Mat:
        self._diffusion.values[0, 0] = values
        return self._diffusion.assemble()


def _divided(blocks: Array, divisors: Array) -> Array:
    """Each cell's block times the inverse of its symmetric divisor."""
    if len(divisors) == 1:
        return blocks / divisors
    # A little more weight on the diagonal keeps a merely semi-definite divisor invertible.
    return np.linalg.solve(divisors.T * (1 + 1e-12 * np.eye(len(divisors))), blocks.T).T
