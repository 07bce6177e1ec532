"""What differs between DOLFINx 0.9, 0.10 and 0.11, and between the PETSc that come with them.

It asks what is there, not for the version, since builds from git lie between releases.
"""

import ctypes
from typing import Any

import dolfinx
import numpy as np
from dolfinx.cpp import geometry as cpp_geometry
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from .arrays import Array, Indices

_TAG = 1700
_LIBRARY = ctypes.CDLL(PETSc.__file__)  # finds the symbols of the libpetsc that it links to


def index_map(comm: MPI.Comm, size: int, ghosts: Indices, owners: Indices) -> Any:
    """Collective. An index map of `size` own entries, and of ghosts that other ranks own."""
    try:
        return dolfinx.common.IndexMap(comm, size, ghosts, owners, _TAG)
    except TypeError:  # 0.9 takes no MPI tag
        return dolfinx.common.IndexMap(comm, size, ghosts, owners)


def adjacency_list(links: NDArray[np.int32], offsets: NDArray[np.int32] | None = None) -> Any:
    """A graph as a partitioner must return it, without the Python wrapper that came after 0.9."""
    graph = dolfinx.graph.adjacencylist(links, offsets)
    return getattr(graph, "_cpp_object", graph)


def element_nodes(domain: dolfinx.mesh.Mesh) -> Indices:
    """The geometry's nodes of each local element, corners first."""
    geometry: Any = domain.geometry
    return geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap


def entity_nodes(domain: dolfinx.mesh.Mesh, dim: int, entities: NDArray[np.int32]) -> Indices:
    """Collective. The geometry's nodes of some local entities. For none, 0.9 would crash."""
    nodes = np.empty((0, 1), dtype=np.int32)
    if len(entities):
        nodes = dolfinx.mesh.entities_to_geometry(domain, dim, entities)
    return nodes.reshape(len(entities), domain.comm.allreduce(nodes.shape[1], MPI.MAX))


def point_ownership(domain: dolfinx.mesh.Mesh, points: Array, padding: float) -> Any:
    """Collective. Who holds the points: `src_owner`, `dest_owners`, `dest_points`, `dest_cells`."""
    if hasattr(dolfinx.geometry, "determine_point_ownership"):
        found = dolfinx.geometry.determine_point_ownership(domain, points, padding=padding)
        return found._cpp_object  # noqa: SLF001
    search: Any = cpp_geometry.determine_point_ownership
    return search(domain._cpp_object, points, padding)  # noqa: SLF001


def copy_values(source: PETSc.Mat, target: PETSc.Mat) -> None:
    """Collective. Copy a matrix into one with the same pattern."""
    target.zeroEntries()  # or PETSc 3.22's SOR would go on with the old diagonal
    source.copy(target, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)


def empty_matrix() -> PETSc.Mat:
    """A matrix, yet to be created, that has `setPreallocationCOO` and `setValuesCOO`."""
    return PETSc.Mat() if hasattr(PETSc.Mat, "setValuesCOO") else _MatWithCOO()


class _MatWithCOO(PETSc.Mat):
    """PETSc 3.22 assembles from coordinates, but its petsc4py does not wrap the two calls."""

    def setPreallocationCOO(self, rows: Indices, columns: Indices) -> None:
        rows, columns = (np.ascontiguousarray(each, PETSc.IntType) for each in (rows, columns))
        self._call("MatSetPreallocationCOO", ctypes.c_int64(rows.size), rows.ctypes, columns.ctypes)

    def setValuesCOO(self, values: Array) -> None:
        values = np.ascontiguousarray(values, PETSc.ScalarType)
        self._call("MatSetValuesCOO", values.ctypes, PETSc.InsertMode.INSERT_VALUES)

    def _call(self, name: str, *arguments: object) -> None:
        if code := getattr(_LIBRARY, name)(ctypes.c_void_p(self.handle), *arguments):
            raise PETSc.Error(code)
