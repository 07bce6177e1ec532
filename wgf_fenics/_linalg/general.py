"""Systems without symmetry, by GMRES with the cheapest preconditioner that serves.

An incomplete factor is enough while little diffuses in a step. A pressure is never local, so it
gets a diffusion solve first, as in the CPR method of reservoir simulation. Once that takes many
iterations, a lagged factor of the whole matrix takes over, or multigrid on large meshes.

Systems with the fields of couplings start with a `CollectiveCycle` instead, and end with a factor.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.compat import copy_values
from .._base.parallel import largest
from .callbacks import weakly
from .collective import CollectiveCycle
from .direct import DirectSolver
from .elliptic import MULTIGRID, EllipticInverse, uses_multigrid
from .incomplete import IncompleteFactor
from .krylov import Krylov, gmres
from .lagging import Lagged
from .options import default_options
from .stencil import Stencil, StencilMatrix
from .work import Work

# Up to here a factor costs no more than the calls of an iterative solve, and in 1D it has no fill.
_ALWAYS_FACTOR = 1_500
# Making a whole factor or a cycle takes as long as this many iterations with it, and one of those
# as long as three with an incomplete factor.
_SET_UP_COST = 20
_LOCAL_LIMIT = 2 * _SET_UP_COST
_CYCLE_LIMIT, _LIMIT = 100, 200


class GeneralSolver:
    """Collective. Solves one system after another on a stencil.

    Args:
        stencil: The cells and their neighbours.
        prefix: That of PETSc's options. If they name a `pc_type`, that alone is used.
        linear_solver: One of `LINEAR_SOLVERS`.
        block: The unknowns in a cell.
        elliptic: Which of them, if any, has a symmetric diffusion problem in its own row.
        work: The tally.
        coupled: Whether the last unknown's row has a Laplacian that ties it to the others.
    """

    def __init__(
        self,
        stencil: Stencil,
        prefix: str,
        linear_solver: str,
        block: int,
        elliptic: int | None,
        work: Work,
        coupled: bool = False,
    ) -> None:
        multigrid = uses_multigrid(stencil, linear_solver)
        small = stencil.dim == 1 or stencil.num_cells <= _ALWAYS_FACTOR
        self._always_factor = small and not multigrid
        self._new_local: Callable[[], _Local | CollectiveCycle] = (
            partial(CollectiveCycle, stencil, prefix + "coupled_")
            if coupled
            else partial(_Local, stencil, prefix, block, elliptic, multigrid)
        )
        # Iterations grow like the root of the stiffness, so a quarter of it halves them. A cycle
        # does not mind that, and fails only on a step that is too long to be solved at all.
        self._retry = 0.9 if coupled else 0.25
        # A cycle is cheap to renew, and the factor that would follow it is dear.
        self._limits = (_CYCLE_LIMIT,) * 2 if coupled else (_LOCAL_LIMIT, _SET_UP_COST)
        if elliptic is not None and not coupled:
            self._limits = _LIMIT if multigrid else _LIMIT // 2, _SET_UP_COST
        self._local = self._new_local()
        self._whole = _Whole(stencil, prefix + "whole_", block, multigrid and not coupled, work)
        self._stage: _Local | CollectiveCycle | _Whole = self._local
        self._stiff_from = 0 if coupled and linear_solver == "direct" else np.inf
        # A double well makes long steps indefinite, and a restart would lose their slow modes.
        with default_options(prefix, **{"ksp_gmres_restart": _CYCLE_LIMIT} if coupled else {}):
            self._krylov = Krylov(
                stencil.comm, prefix, gmres(multigrid), weakly(self._precondition), work
            )
        self._users_own = self._krylov.ksp.getPC().getType() != "python"
        self._direct = DirectSolver(prefix, "lu", work)
        self._weighed: PETSc.Mat | None = None

    def solve(
        self,
        system: StencilMatrix,
        right: Array,
        tolerance: float,
        stiffness: float,
        operator: PETSc.Mat | None = None,
        weights: Array | None = None,
    ) -> Array | None:
        """Collective. The solution, (block, n) like `right`, or None if there is none.

        Args:
            system: The matrix, assembled.
            right: The right-hand side.
            tolerance: The residual to reach, relative to that.
            stiffness: A number that grows with the matrix's diffusion, such as the step length.
            operator: The true matrix, if `system` lacks a part of it.
            weights: Those of the rows in the residual's norm, shaped like `right`.
        """
        matrix = system.petsc
        solution, vector = matrix.createVecs()
        vector.array_w[:] = right.T.ravel()
        self._weights = None if weights is None else self._weigh(system, vector, weights)
        matrix = matrix if weights is None else self._weighed
        self._krylov.ksp.setOperators(operator or matrix, matrix)
        solved = self._iterate(system, vector, solution, tolerance, stiffness)
        solved = solved or self._direct.solve(matrix, vector, solution)
        result = solution.array_r.reshape(-1, len(right)).T.copy()
        solution.destroy()
        vector.destroy()
        return result if solved else None

    def _precondition(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        if self._weights is not None:
            self._plain.pointwiseDivide(right, self._weights)
            right = self._plain
        self._stage.apply(right, solution)

    def _weigh(self, system: StencilMatrix, right: PETSc.Vec, weights: Array) -> PETSc.Vec:
        """Scale the right-hand side and a copy of the matrix. Multigrid needs the original."""
        if self._weighed is None:
            self._weighed = system.petsc.duplicate()
            self._plain, self._scale = system.petsc.createVecs()
        copy_values(system.petsc, self._weighed)
        self._scale.array_w[:] = weights.T.ravel()
        self._weighed.diagonalScale(self._scale)
        right.pointwiseMult(right, self._scale)
        return self._scale

    def _iterate(
        self,
        system: StencilMatrix,
        right: PETSc.Vec,
        solution: PETSc.Vec,
        tolerance: float,
        stiffness: float,
    ) -> bool:
        def attempt(stages: list[Lagged], limit: int, stale_limit: int = _SET_UP_COST) -> bool:
            return self._krylov.solve(right, solution, tolerance, stages, limit, stale_limit)

        if self._users_own:
            return attempt([], 10 * _LIMIT)
        if not self._always_factor and stiffness < self._stiff_from * self._retry:
            self._stage, self._stiff_from = self._local, np.inf
            if attempt(self._local.follow(system, stiffness), *self._limits):
                return True
            self._stiff_from, self._local = stiffness, self._new_local()  # which frees its factors
            operators = self._krylov.ksp.getOperators()
            self._krylov.ksp.reset()  # and this the many vectors of that attempt
            self._krylov.ksp.setOperators(*operators)
        self._stage = self._whole
        self._whole.follow(system.petsc, renew=self._always_factor)
        return attempt([self._whole], _LIMIT)


class _Local:
    """An incomplete factor, after a diffusion solve for the elliptic unknown if there is one."""

    def __init__(
        self, stencil: Stencil, prefix: str, block: int, elliptic: int | None, multigrid: bool
    ) -> None:
        # Fill is cheap in the plane, and each iteration that it spares has a diffusion solve too.
        flat = stencil.dim < 3 or stencil.num_faces < 2 * stencil.num_cells
        levels = 3 if elliptic is not None and flat else None
        self._factor = IncompleteFactor(stencil, prefix + "local_", levels)
        self._index, self._block, self._comm, self._size = elliptic, block, stencil.comm, 0.0
        self._first: PETSc.Vec | None = None
        if elliptic is not None:
            # An iteration on all unknowns is dear beside a factor for one, most on small meshes.
            cost = stencil.num_cells ** (1 / 2 if flat else 3 / 4) / 40
            self._inverse = EllipticInverse(stencil, prefix + "elliptic_", multigrid, cost)
            self._diffusion = StencilMatrix(stencil)

    def follow(self, system: StencilMatrix, stiffness: float) -> list[Lagged]:
        self._matrix, index = system.petsc, self._index
        self._factor.follow(self._matrix, reuse=False)
        if index is None:
            return []
        if self._first is None:
            self._first, self._rest = self._matrix.createVecs()

        # At unit size, no coarse grid takes its pivots for zeros. Rescaled cell by cell, though, a
        # Laplacian would lose its nearly constant modes.
        if not self._size:
            self._size = (
                float(largest(self._comm, system.own[index, index].max(initial=0))) / stiffness
            )
        # Not through `self`, or a cycle of references would keep the factors after their use.
        diffusion, unit = self._diffusion, self._size * stiffness
        self._unit = unit

        def assemble() -> PETSc.Mat:
            np.divide(system.values[index, index], unit, out=diffusion.values[0, 0])
            return diffusion.assemble()

        self._inverse.follow(np.ones((1, system.own.shape[-1])), assemble)
        return [self._inverse]

    def apply(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        if self._first is None:
            self._factor.pc.apply(right, solution)
            return
        entries = slice(self._index, None, self._block)
        self._first.array_w[entries] = self._inverse(right.array_r[entries]) / self._unit
        self._matrix.mult(self._first, self._rest)
        self._rest.aypx(-1, right)
        self._factor.pc.apply(self._rest, solution)
        solution.axpy(1, self._first)


class _Whole(Lagged):
    """An LU factor of an earlier matrix, or multigrid for each unknown and an incomplete factor."""

    def __init__(
        self, stencil: Stencil, prefix: str, block: int, multigrid: bool, work: Work
    ) -> None:
        super().__init__(_SET_UP_COST)
        self._pc = PETSc.PC().create(stencil.comm)
        self._pc.setOptionsPrefix(prefix)
        self._defaults = _cycles(block) if multigrid else _factor(stencil)
        self._work, self._exact = work, not multigrid
        self._copy: PETSc.Mat | None = None

    def follow(self, matrix: PETSc.Mat, renew: bool) -> None:
        self._matrix = matrix
        if renew:
            self.renew()
        else:
            self.outdate()

    def _build(self) -> None:
        self._work.factorizations += self._exact
        # A copy, as the preconditioner outlives the matrix's values.
        if self._copy is None:
            self._copy = self._matrix.copy()
            self._pc.setOperators(self._copy)
            with default_options(self._pc.getOptionsPrefix(), **self._defaults):
                self._pc.setFromOptions()
                self._pc.setUp()
                self._pc.apply(*self._copy.createVecs())  # nested solvers read options only now
        else:
            copy_values(self._matrix, self._copy)
            self._pc.setUp()

    def apply(self, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        self._pc.apply(right, solution)


def _factor(stencil: Stencil) -> dict[str, object]:
    if stencil.comm.size > 1:
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
    metis = stencil.num_cells > _ALWAYS_FACTOR and PETSc.Sys.hasExternalPackage("metis")
    ordering = "rcm" if stencil.dim == 1 else "metisnd" if metis else "qmd"
    return {"pc_type": "lu", "pc_factor_zeropivot": 0.0, "pc_factor_mat_ordering_type": ordering}


def _cycles(block: int) -> dict[str, object]:
    if block == 1:
        return dict(MULTIGRID)
    options: dict[str, object] = {
        "pc_type": "composite",
        "pc_composite_type": "multiplicative",
        "pc_composite_pcs": "fieldsplit,bjacobi",
        "sub_0_pc_fieldsplit_block_size": block,
        "sub_1_sub_pc_factor_zeropivot": 0.0,
    }
    # The last unknown first, as a pressure drives the others.
    for split in range(block):
        options[f"sub_0_pc_fieldsplit_{split}_fields"] = block - 1 - split
        options |= {f"sub_0_fieldsplit_{split}_{name}": value for name, value in MULTIGRID.items()}
    return options
