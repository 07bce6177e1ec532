"""PETSc matrices that couple each cell with itself and its neighbours."""

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._base.arrays import Array, Indices
from .._mesh import Mesh


def global_numbers(mesh: Mesh, cells: Indices) -> Indices:
    """PETSc's numbers for local cells, ghosts included."""
    index_map = mesh._index_map
    numbers = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
    return numbers.astype(PETSc.IntType)[cells]


def sparse_matrix(
    mesh: Mesh,
    local_shape: tuple[int, int],
    rows: ArrayLike,
    columns: ArrayLike,
    block: int = 1,
    own_rows: bool = True,
) -> PETSc.Mat:
    """A matrix to fill by `setValuesCOO`, in which entries with a negative row are dropped.

    With `own_rows`, no rank writes to another's rows, which spares the assembly its reductions.
    """
    matrix = PETSc.Mat().create(mesh.comm)
    matrix.setSizes([(size, None) for size in local_shape], bsize=block)
    matrix.setType("aij")
    # Copies, because PETSc reorders these arrays in place.
    matrix.setPreallocationCOO(
        np.array(rows, dtype=PETSc.IntType).ravel(), np.array(columns, dtype=PETSc.IntType).ravel()
    )
    matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, own_rows)
    return matrix


class StencilMatrix:
    """A matrix with a dense block for each cell and two for each face. Its sparsity is fixed.

    Attributes:
        own: Blocks (block, block, cells) of a cell with itself.
        forward: Blocks (block, block, faces) in the left cell's row and the right cell's column.
        backward: The same with the cells swapped.
        petsc: The distributed matrix, as of the last `assemble`.
    """

    def __init__(self, mesh: Mesh, block: int = 1) -> None:
        cells, faces = len(mesh.volumes), mesh._faces
        own = np.arange(cells)
        local_rows = np.concatenate([own, faces.left, faces.right])
        rows = np.where(local_rows < cells, global_numbers(mesh, local_rows), -1)
        columns = global_numbers(mesh, np.concatenate([own, faces.right, faces.left]))
        within = np.arange(block, dtype=PETSc.IntType)
        rows, columns = np.broadcast_arrays(
            block * rows + within[:, None, None], block * columns + within[None, :, None]
        )
        self.petsc = sparse_matrix(mesh, (block * cells, block * cells), rows, columns, block)
        self._values: Array = np.zeros(rows.shape)
        self.own, self.forward, self.backward = np.split(
            self._values, [cells, cells + len(faces.left)], axis=-1
        )

    def assemble(self) -> PETSc.Mat:
        """Collective. Copy the blocks into the PETSc matrix."""
        self.petsc.setValuesCOO(self._values.ravel())
        return self.petsc
