"""Carry cell values to DOLFINx functions and back."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from ..._base.arrays import Array, Indices
from ..._base.compat import adjacency_list, element_nodes
from ..geometry.elements import Elements
from .halo import Halo

# DOLFINx numbers the corners of quadrilaterals and hexahedra as a tensor product. Each of these
# orders is its own inverse.
CORNER_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}


class Bridge:
    """A DOLFINx space with one degree of freedom for each cell, and the way to its layout.

    Attributes:
        domain: The DOLFINx mesh.
    """

    def __init__(
        self,
        domain: dolfinx.mesh.Mesh,
        kind: str,
        size: int,
        owners: Indices | None,
        cell_of_vertex: Indices | None = None,
    ) -> None:
        """Collective.

        Args:
            domain: A mesh whose elements (primal) or vertices (Voronoi), in the order of their
                labels, are the cells in gathered order.
            kind: "primal" or "voronoi".
            size: The number of this rank's own cells.
            owners: On rank 0, the rank of each cell.
            cell_of_vertex: On rank 0, the cells if several vertices share one.
        """
        self.domain = domain
        self._element = ("DG", 0) if kind == "primal" else ("Lagrange", 1)
        space = dolfinx.fem.functionspace(domain, self._element)
        self._spaces: dict[tuple[int, ...], dolfinx.fem.FunctionSpace] = {(): space}
        comm, layout = domain.comm, space.dofmap.index_map
        labels = np.empty(layout.size_local + layout.num_ghosts, dtype=np.int64)
        labels[space.dofmap.list] = (
            element_labels(domain)[:, None] if kind == "primal" else vertex_labels(domain)
        )

        wanted = comm.gather(labels)
        if wanted is not None and owners is not None:
            number = np.argsort(np.argsort(owners, kind="stable"))
            number = number if cell_of_vertex is None else number[cell_of_vertex]
            known = np.unique(np.concatenate(wanted))
            wanted = [number[np.searchsorted(known, own)] for own in wanted]
        local = comm.scatter(wanted) - (start := comm.scan(size) - size)
        foreign = (local < 0) | (local >= size)
        ghosts, position = np.unique(local[foreign], return_inverse=True)
        local[foreign] = size + position
        self._halo, self._cell_of_dof = Halo(comm, size, ghosts + start), local

    @classmethod
    def to_new_mesh(
        cls,
        comm: MPI.Comm,
        kind: str,
        size: int,
        elements: Elements | None,
        owners: Indices | None,
        cell_of_vertex: Indices | None,
    ) -> "Bridge":
        """Collective. Let DOLFINx distribute rank 0's elements, each to the rank of its cell."""
        element_type = comm.bcast(elements and elements.type)
        name, dim = element_type.name, element_type.dim
        points, corners = np.empty((0, dim)), np.empty((0, element_type.corners), dtype=np.int64)
        ranks = adjacency_list(np.empty((0, 1), dtype=np.int32))
        if elements is not None and owners is not None:
            points, corners = elements.points, elements.corners[:, CORNER_ORDER.get(name, ...)]
            if comm.size > 1:
                homes = owners if cell_of_vertex is None else owners[cell_of_vertex]
                homes = homes if kind == "primal" else homes[elements.corners[:, 0]]
                ranks = _destinations(elements, homes)
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", name, 1, shape=(dim,)))
        partitioner = (lambda *_: ranks) if comm.size > 1 else None
        domain = dolfinx.mesh.create_mesh(
            comm, corners, e=geometry, x=points, partitioner=partitioner
        )
        return cls(domain, kind, size, owners, cell_of_vertex)

    def function(self, values: Array) -> dolfinx.fem.Function:
        """Collective. Values of shape (n,) or (k, n) as a function with up-to-date ghosts."""
        shape = values.shape[:-1]
        if shape not in self._spaces:
            self._spaces[shape] = dolfinx.fem.functionspace(self.domain, (*self._element, shape))
        function = dolfinx.fem.Function(self._spaces[shape])
        function.x.array[:] = self._halo.extend(values)[..., self._cell_of_dof].T.ravel()
        return function


def element_labels(domain: dolfinx.mesh.Mesh) -> Indices:
    """The number that each local element had in the mesh's input."""
    layout = domain.topology.index_map(domain.topology.dim)
    local = np.arange(layout.size_local + layout.num_ghosts, dtype=np.int32)
    try:
        return domain.topology.original_cell_index
    except (RuntimeError, IndexError):
        # A submesh had no input.
        return layout.local_to_global(local)


def vertex_labels(domain: dolfinx.mesh.Mesh) -> Indices:
    """The numbers that each local element's vertices had in the mesh's input."""
    corners = len(basix.geometry(domain.basix_cell()))
    return domain.geometry.input_global_indices[element_nodes(domain)[:, :corners]]


def _destinations(elements: Elements, homes: Indices) -> Any:
    """For each element its rank, and then the ranks that have it as a ghost across a facet."""
    left, right = (facet // len(elements.type.facets) for facet in elements.inner_facets())
    cut = homes[left] != homes[right]
    left, right = left[cut], right[cut]
    ghosts = np.unique(np.c_[np.r_[left, right], homes[np.r_[right, left]]], axis=0)
    element, rank = np.r_[np.arange(len(homes)), ghosts[:, 0]], np.r_[homes, ghosts[:, 1]]
    offsets = np.r_[0, np.bincount(element).cumsum()]
    return adjacency_list(
        rank[np.argsort(element, kind="stable")].astype(np.int32), offsets.astype(np.int32)
    )
