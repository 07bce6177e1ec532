"""Fetch the values that other ranks own."""

import math

import dolfinx
import numpy as np
from mpi4py import MPI

from ..._base.arrays import Array, Indices
from ..._base.compat import index_map


class Halo:
    """A rank's own entries followed by copies of some of the others', as a DOLFINx index map."""

    def __init__(self, comm: MPI.Comm, size: int, ghosts: Indices) -> None:
        """Collective. `ghosts` index the entries of all ranks, rank after rank."""
        ends = np.cumsum(comm.allgather(size))
        owners = np.searchsorted(ends, ghosts, side="right").astype(np.int32)
        self.index_map = index_map(comm, size, ghosts.astype(np.int64), owners)
        self._alone = comm.size == 1
        self._size, self._extended = size, size + len(ghosts)
        self._buffers: dict[int, dolfinx.la.Vector] = {}

    def extend(self, values: Array) -> Array:
        """Collective. Append the ghosts' values along the last axis."""
        if self._alone:
            return values
        table, buffer = self._table(values)
        table[: self._size] = values.reshape(table.shape[1], self._size).T
        buffer.scatter_forward()
        return table.T.copy().reshape(*values.shape[:-1], self._extended)

    def accumulate(self, values: Array) -> Array:
        """Collective. Add the ghosts' values to their owners', and drop them."""
        if self._alone:
            return values
        table, buffer = self._table(values)
        table[:] = values.reshape(table.shape[::-1]).T
        buffer.scatter_reverse(dolfinx.la.InsertMode.add)
        return table[: self._size].T.copy().reshape(*values.shape[:-1], self._size)

    def _table(self, values: Array) -> tuple[Array, dolfinx.la.Vector]:
        block = math.prod(values.shape[:-1])
        if block not in self._buffers:
            self._buffers[block] = dolfinx.la.vector(self.index_map, block)
        buffer = self._buffers[block]
        return buffer.array.reshape(self._extended, block), buffer
