"""Multigrid on all unknowns of a cell together, for systems in which they cannot be told apart.

A density and its potential under a squared gradient, or charges and a stiff field, are coupled so
tightly that no diagonal block says much. But the system is one of Laplacians, so all unknowns can
share the coarse grids of one, with an incomplete factor of the whole to smooth: PETSc's HMG.
"""

import numpy as np
from petsc4py import PETSc

from .._base.compat import copy_values
from .._base.parallel import largest
from .lagging import Lagged
from .options import default_options
from .stencil import Stencil, StencilMatrix

# Making the coarse matrices and the smoothers takes as long as this many iterations with them.
_SET_UP_COST = 6

_OPTIONS = {
    "pc_type": "hmg",
    "pc_hmg_use_subspace_coarsening": True,
    "pc_hmg_reuse_interpolation": True,
    "hmg_inner_pc_type": "gamg",
    "hmg_inner_pc_gamg_threshold": 0.02,
    "hmg_inner_pc_gamg_coarse_eq_limit": 500,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_factor_zeropivot": 0.0,
    "mg_levels_sub_pc_factor_shift_type": "none",
    "mg_coarse_pc_factor_zeropivot": 0.0,
    "mg_coarse_pc_factor_shift_type": "none",
    "mg_coarse_redundant_pc_factor_zeropivot": 0.0,
    "mg_coarse_redundant_pc_factor_shift_type": "none",
}


class CollectiveCycle(Lagged):
    """Its coarse grids follow the couplings across the faces in the first system's last row."""

    def __init__(self, stencil: Stencil, prefix: str) -> None:
        super().__init__(_SET_UP_COST)
        self._stencil, self._pc = stencil, PETSc.PC().create(stencil.comm)
        self._pc.setOptionsPrefix(prefix)
        self._copy: PETSc.Mat | None = None

    def follow(self, system: StencilMatrix, stiffness: float) -> list[Lagged]:
        """Collective. Take up an assembled system, and return the stages that may be stale."""
        self._system = system
        self.outdate()
        return [self]

    def apply(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Collective. One cycle."""
        self._pc.apply(right, solution)

    def _build(self) -> None:
        if self._copy is None:
            self._copy = self._laplacians()
            self._pc.setOperators(self._copy)
            with default_options(self._pc.getOptionsPrefix(), **_OPTIONS):
                self._pc.setFromOptions()
                self._pc.setUp()
                self._pc.apply(*self._copy.createVecs())  # nested solvers read options only now
        copy_values(self._system.petsc, self._copy)
        self._pc.setUp()

    def _laplacians(self) -> PETSc.Mat:
        """A matrix with the system's pattern, and one Laplacian for each unknown."""
        stencil, system = self._stencil, self._system
        weights = (np.abs(system.forward[-1]) + np.abs(system.backward[-1])).sum(axis=0)
        weights = weights / largest(stencil.comm, weights.max(initial=1e-300)) + 1e-8
        ends = np.concatenate([stencil.left, stencil.right])
        sums = np.bincount(ends, np.tile(weights, 2), stencil.cells)[: stencil.cells]
        entries = np.concatenate([(1 + 1e-8) * sums + 1e-16, -weights, -weights])
        matrix = system.petsc.duplicate()
        matrix.setValuesCOO((np.eye(len(system.values))[..., None] * entries).ravel())
        return matrix
