"""An approximate inverse of a Laplacian-like matrix, renewed only when that pays."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.compat import copy_values
from .lagging import Lagged
from .options import default_options
from .stencil import Stencil

LINEAR_SOLVERS = ("auto", "direct", "multigrid")

# The cell counts from which "auto" takes multigrid, by dimension. In 1D a factor has no fill.
_MULTIGRID_FROM = {1: np.inf, 2: 150_000, 3: 5_000}

# Making a cycle or a factor takes as long as this many iterations with it alone.
_CYCLE_COST, _FACTOR_COST = 20, 10

MULTIGRID: dict[str, object] = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    # Held to that on coarse grids too, flat cells of contrasting rock stop coarsening and fill in.
    "pc_gamg_threshold_scale": 0.1,
    "pc_gamg_reuse_interpolation": False,
    "pc_gamg_coarse_eq_limit": 500,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


def uses_multigrid(stencil: Stencil, linear_solver: str) -> bool:
    """Whether this choice of linear solver means algebraic multigrid on this mesh."""
    if linear_solver == "auto":
        return stencil.num_cells >= _MULTIGRID_FROM[stencil.dim]
    return linear_solver == "multigrid"


def _cholesky(stencil: Stencil) -> dict[str, object]:
    options: dict[str, object] = {"pc_type": "cholesky", "pc_factor_zeropivot": 0.0}
    if stencil.comm.size > 1:
        return options | {"pc_factor_mat_solver_type": "mumps"}
    # PETSc's own factor takes longer to make than that of MUMPS, but solves five times faster.
    # METIS orders best, and repays its own time within twenty factors.
    metis = stencil.num_cells > 1_000 and PETSc.Sys.hasExternalPackage("metis")
    return options | {"pc_factor_mat_ordering_type": "metisnd" if metis else "nd"}


class EllipticInverse(Lagged):
    """A Cholesky factor or a multigrid cycle of an earlier matrix, rescaled to the current one."""

    def __init__(
        self, stencil: Stencil, prefix: str, multigrid: bool, factor_cost: float = _FACTOR_COST
    ) -> None:
        super().__init__(_CYCLE_COST if multigrid else factor_cost)
        self._pc = PETSc.PC().create(stencil.comm)
        self._pc.setOptionsPrefix(prefix)
        self._defaults = MULTIGRID if multigrid else _cholesky(stencil)
        self._matrix: PETSc.Mat | None = None

    def follow(self, diagonal: Array, assemble: Callable[[], PETSc.Mat]) -> None:
        """Collective. Take up a new matrix with this diagonal, (block, n)."""
        self._trace, self._assemble, self._block = diagonal.sum(axis=0), assemble, len(diagonal)
        self.outdate()
        if not self.fresh:
            self._scale = np.sqrt(self._old_trace / self._trace).repeat(self._block)

    def _build(self) -> None:
        if self._matrix is None:
            self._matrix = self._assemble().copy()
            self._matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._solution, self._right = self._matrix.createVecs()
            self._pc.setOperators(self._matrix)
        else:
            copy_values(self._assemble(), self._matrix)
        with default_options(self._pc.getOptionsPrefix(), **self._defaults):
            self._pc.setFromOptions()
            self._pc.setUp()
        self._old_trace, self._scale = self._trace, np.ones(self._trace.size * self._block)

    def __call__(self, right: Array) -> Array:
        """Collective. Apply the inverse to a flat array, in which the blocks follow each other."""
        np.multiply(right, self._scale, out=self._right.array_w)
        self._pc.apply(self._right, self._solution)
        return self._solution.array_r * self._scale

    def apply(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Collective. The same, as a preconditioner."""
        solution.array_w[:] = self(right.array_r)
