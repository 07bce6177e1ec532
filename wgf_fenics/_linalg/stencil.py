"""PETSc matrices that couple each cell with itself and its neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._base.arrays import Array, Indices
from .._base.compat import empty_matrix
from .._mesh import Mesh


@dataclass(frozen=True)
class Stencil:
    """Which cells are neighbours: all that the linear solvers know of a mesh.

    Attributes:
        comm: The ranks that share it.
        dim: The dimension of the mesh.
        cells: How many cells this rank owns.
        num_cells: How many there are on all ranks.
        num_faces: Likewise for the faces.
        left: The own cell of each face that touches one.
        right: Its other cell, which may be a ghost.
        numbers: PETSc's numbers of the own cells and the ghosts.
    """

    comm: MPI.Comm
    dim: int
    cells: int
    num_cells: int
    num_faces: int
    left: Indices
    right: Indices
    numbers: Indices

    @classmethod
    def of(cls, mesh: Mesh) -> "Stencil":
        """The stencil of a mesh, distributed like it."""
        faces = mesh.layout.faces
        sizes = len(mesh.volumes), mesh.num_cells, mesh.report().num_faces
        return cls(mesh.comm, mesh.dim, *sizes, faces.left, faces.right, mesh.layout.numbers)


def sparse_matrix(
    comm: MPI.Comm,
    local_shape: tuple[int, int],
    rows: ArrayLike,
    columns: ArrayLike,
    block: int = 1,
    own_rows: bool = True,
) -> PETSc.Mat:
    """A matrix to fill by `setValuesCOO`, in which entries with a negative row are dropped.

    With `own_rows`, no rank writes to another's rows, which spares the assembly its reductions.
    """
    matrix = empty_matrix().create(comm)
    matrix.setSizes([(size, None) for size in local_shape], bsize=block)
    matrix.setType("aij")
    # Copies, because PETSc reorders these arrays in place.
    matrix.setPreallocationCOO(
        np.array(rows, dtype=PETSc.IntType).ravel(), np.array(columns, dtype=PETSc.IntType).ravel()
    )
    matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, own_rows)
    return matrix


class StencilMatrix:
    """A matrix with a dense block for each cell and two for each face. Its sparsity is built once.

    Attributes:
        own: Blocks (block, block, cells) of a cell with itself.
        forward: Blocks (block, block, faces) in the left cell's row and the right cell's column.
        backward: The same with the cells swapped.
        values: All three, joined along the last axis.
    """

    def __init__(self, stencil: Stencil, block: int = 1) -> None:
        self._stencil = stencil
        cells, faces = stencil.cells, len(stencil.left)
        self.values: Array = np.zeros((block, block, cells + 2 * faces))
        self.own, self.forward, self.backward = np.split(
            self.values, [cells, cells + faces], axis=-1
        )

    @cached_property
    def petsc(self) -> PETSc.Mat:
        """Collective. The distributed matrix, as of the last `assemble`."""
        stencil, block = self._stencil, len(self.values)
        own = np.arange(stencil.cells)
        local_rows = np.concatenate([own, stencil.left, stencil.right])
        rows = np.where(local_rows < stencil.cells, stencil.numbers[local_rows], -1)
        columns = stencil.numbers[np.concatenate([own, stencil.right, stencil.left])]
        within = np.arange(block, dtype=PETSc.IntType)
        rows, columns = np.broadcast_arrays(
            block * rows + within[:, None, None], block * columns + within[None, :, None]
        )
        return sparse_matrix(stencil.comm, (block * stencil.cells,) * 2, rows, columns, block)

    def assemble(self) -> PETSc.Mat:
        """Collective. Copy the blocks into the PETSc matrix."""
        self.petsc.setValuesCOO(self.values.ravel())
        return self.petsc

    @cached_property
    def blocked(self) -> PETSc.Mat:
        """Collective. The same as of the last `assemble_blocked`, in PETSc's block format.

        Its incomplete factors are twice as fast, but multigrid and MUMPS's Cholesky cannot read it.
        """
        stencil, block, (starts, columns, _) = self._stencil, len(self.values), self._by_rows()
        first = stencil.numbers[0] if stencil.cells else 0
        own = np.r_[0, np.cumsum((first <= columns) & (columns < first + stencil.cells))]
        here, elsewhere = np.diff([own[starts], starts - own[starts]]).astype(PETSc.IntType)
        counts = np.minimum(here, stencil.cells), elsewhere
        size = (block * stencil.cells, None)
        matrix = PETSc.Mat().createBAIJ(
            (size, size), block, nnz=counts if stencil.cells else (0, 0), comm=stencil.comm
        )
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
        # Ranks that differ in this option wait for different things, and one without cells would.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return matrix

    def assemble_blocked(self, scale: Array) -> PETSc.Mat:
        """Collective. Copy the blocks into `blocked`, each row times its (block, cells) scale."""
        matrix, stencil = self.blocked, self._stencil
        # A ghost's rows are dropped, so any scale will do for them.
        sides = (scale.take(side, axis=1, mode="clip") for side in (stencil.left, stencil.right))
        values = self.values * np.hstack([scale, *sides])[:, None]
        matrix.zeroEntries()
        for rows, columns, entries in self._by_length:
            matrix.setValuesBlockedRCV(rows, columns, values.take(entries), addv=True)
        matrix.assemble()
        return matrix

    @cached_property
    def _by_length(self) -> list[tuple[Indices, Indices, Indices]]:
        """Rows of equal length, their blocks' columns, and their entries' places in `values`.

        PETSc then takes a whole row in one call, which is twice as fast as block by block.
        """
        (starts, columns, entries), block = self._by_rows(), len(self.values)
        within = self.values.shape[-1] * np.arange(block**2).reshape(block, block).T.ravel()
        groups, lengths = [], np.diff(starts)
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            chosen = starts[rows, None] + np.arange(length)
            places = (entries[chosen][..., None] + within).reshape(len(rows), -1)
            groups.append((self._stencil.numbers[rows, None], columns[chosen], places))
        return groups

    def _by_rows(self) -> tuple[Indices, Indices, Indices]:
        """Where each own row starts, its blocks' columns, and their places in `values`."""
        stencil, own = self._stencil, np.arange(self._stencil.cells)
        rows = np.concatenate([own, stencil.left, stencil.right])
        columns = stencil.numbers[np.concatenate([own, stencil.right, stencil.left])]
        entries = np.lexsort((columns, rows))[: np.count_nonzero(rows < stencil.cells)]
        starts = np.searchsorted(rows[entries], np.arange(stencil.cells + 1))
        return starts, columns[entries], entries
