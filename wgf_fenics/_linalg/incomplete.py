"""An incomplete factor on each rank, for what is local in a system."""

from petsc4py import PETSc

from .lagging import Lagged
from .options import default_options
from .stencil import Stencil

# Making the factor takes as long as this many iterations with it.
_SET_UP_COST = 3
# One level of fill halves the iterations, and is cheap only up to triangles' 1.5 faces a cell.
_FEW_FACES = 1.6


class IncompleteFactor(Lagged):
    """ILU, within block Jacobi on several ranks.

    Attributes:
        pc: PETSc's preconditioner.
    """

    def __init__(self, stencil: Stencil, prefix: str, levels: int | None = None) -> None:
        super().__init__(_SET_UP_COST)
        self.pc = PETSc.PC().create(stencil.comm)
        self.pc.setOptionsPrefix(prefix)
        self.pc.setType("bjacobi" if stencil.comm.size > 1 else "ilu")
        name = "sub_pc_factor_" if stencil.comm.size > 1 else "pc_factor_"
        sparse = stencil.num_faces < _FEW_FACES * stencil.num_cells
        levels = int(sparse) if levels is None else levels
        # PETSc's bound on pivots is absolute, and in SI units those of a pressure lie below it.
        self._defaults = {name + "levels": levels, name + "zeropivot": 0.0}

    def follow(self, matrix: PETSc.Mat, reuse: bool) -> None:
        """Collective. Take up a matrix. Only with `reuse` may the last one's factor serve."""
        self._matrix = matrix
        if reuse:
            self.outdate()
        else:
            self.renew()

    def _build(self) -> None:
        self.pc.setOperators(self._matrix)
        self.pc.setReusePreconditioner(False)
        with default_options(self.pc.getOptionsPrefix(), **self._defaults):
            if self._defaults:
                self.pc.setFromOptions()
            self.pc.setUp()
            # Now, as block Jacobi would otherwise wait for its first use.
            self.pc.setUpOnBlocks()
        self._defaults = {}
        self.pc.setReusePreconditioner(True)
