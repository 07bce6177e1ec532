"""Take over a DOLFINx mesh."""

import dolfinx
import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.compat import entity_nodes
from ..._base.errors import InputError
from ..cells.choose import admissible_cells, check_kind
from ..geometry.clean import Block, cleaned, regions_by_tag
from ..geometry.elements import ELEMENT_TYPES, Elements, ElementType
from ..mesh import Mesh
from ..parts.bridge import CORNER_ORDER, Bridge, element_labels, vertex_labels


def from_dolfinx(
    mesh: dolfinx.mesh.Mesh,
    *,
    cells: str = "auto",
    cell_tags: dolfinx.mesh.MeshTags | None = None,
    facet_tags: dolfinx.mesh.MeshTags | None = None,
) -> Mesh:
    """A finite-volume mesh from a DOLFINx mesh, which needs no ghosts, on the same ranks.

    The gathered order is that of the mesh's input: its original cell or node numbers.

    Args:
        mesh: A mesh of intervals, triangles, quadrilaterals, tetrahedra or hexahedra.
        cells: "primal" for the elements with their circumcentres, "voronoi" for the Voronoi cells
            of the vertices, or "auto" for the elements if they are admissible and else the dual.
        cell_tags: Tags of the mesh's cells, which become the regions.
        facet_tags: Tags of its facets, of which those on the boundary become `boundaries`.

    Example:
        >>> from dolfinx.mesh import create_unit_square
        >>> from mpi4py import MPI
        >>> wgf.from_dolfinx(create_unit_square(MPI.COMM_WORLD, 4, 4))
        <Mesh of 25 voronoi cells in 2D>
    """
    kind = check_kind(cells)
    element_type = _element_type(mesh)
    if not _fit(facet_tags, mesh, element_type.dim - 1):
        raise InputError("facet_tags must be the MeshTags of this mesh's facets, not of its cells.")
    if not _fit(cell_tags, mesh, element_type.dim):
        raise InputError("cell_tags must be the MeshTags of this mesh's cells, not of its facets.")
    comm = mesh.comm
    parts = (
        comm.gather((*_own_part(mesh, element_type, cell_tags), *_facets(mesh, facet_tags))) or []
    )
    result = Mesh(
        comm, "Taking over the mesh", lambda: admissible_cells(_whole(element_type, parts), kind)
    )
    # Functions live on the user's own mesh, unless cleaning has changed what it consists of.
    entities = mesh.topology.index_map(element_type.dim if result.layout.kind == "primal" else 0)
    same = (entities.size_global, element_type.name) == (result.num_cells, result.report().element)
    if same and mesh.geometry.x.dtype == np.float64:
        owners = result.layout.owners if comm.rank == 0 else None
        result.layout.bridge = Bridge(mesh, result.layout.kind, len(result.volumes), owners)
    return result


def _element_type(mesh: object) -> ElementType:
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"from_dolfinx() takes a dolfinx.mesh.Mesh, not a {type(mesh).__name__}. "
            "Of what dolfinx.io.gmsh returns, pass its .mesh."
        )
    name = mesh.topology.cell_type.name
    for element_type in ELEMENT_TYPES:
        if element_type.name == name:
            return element_type
    raise InputError(f"Cells of type {name} are not supported. Use tetrahedra or boxes.")


def _fit(tags: object, mesh: dolfinx.mesh.Mesh, dim: int) -> bool:
    top = mesh.topology.dim
    return tags is None or (
        isinstance(tags, dolfinx.mesh.MeshTags)
        and (tags.dim, tags.topology.dim) == (dim, top)
        and tags.topology.index_map(top).size_global == mesh.topology.index_map(top).size_global
    )


def _facets(mesh: dolfinx.mesh.Mesh, tags: dolfinx.mesh.MeshTags | None) -> tuple[Indices, Indices]:
    """Collective. The labels of the tagged facets' nodes, corners first, and their tags."""
    if tags is None:
        return np.empty((0, 1), dtype=np.int64), np.empty(0, dtype=np.int32)
    mesh.topology.create_connectivity(tags.dim, tags.dim + 1)
    mesh.topology.create_connectivity(tags.dim + 1, tags.dim)
    nodes = entity_nodes(mesh, tags.dim, tags.indices)
    return mesh.geometry.input_global_indices[nodes], tags.values


def _own_part(
    mesh: dolfinx.mesh.Mesh, element_type: ElementType, cell_tags: dolfinx.mesh.MeshTags | None
) -> tuple[Indices | Array, ...]:
    """The own elements' labels and vertices, all nodes' labels and places, and the tags."""
    own = mesh.topology.index_map(element_type.dim).size_local
    labels = element_labels(mesh)
    corners = vertex_labels(mesh)[:own][:, CORNER_ORDER.get(element_type.name, ...)]
    tagged, tags = (cell_tags.indices, cell_tags.values) if cell_tags else (corners[:0, 0],) * 2
    return (
        labels[:own],
        corners,
        mesh.geometry.input_global_indices,
        mesh.geometry.x,
        labels[tagged[tagged < own]],
        tags[tagged < own],
    )


def _whole(element_type: ElementType, parts: list[tuple]) -> Elements:
    labels, corners, nodes, x, tagged, tags, facets, marks = map(np.concatenate, zip(*parts))
    order = np.argsort(labels)
    nodes, first = np.unique(nodes, return_index=True)
    regions = {
        tag: np.isin(labels[order], tagged[mask]) for tag, mask in regions_by_tag(tags).items()
    }
    rows = np.searchsorted(nodes, corners[order])
    family = ("vertex", "line", "triangle", "quad")[len(element_type.facets[0]) - 1]
    sides = Block(
        family, element_type.dim - 1, np.searchsorted(nodes, facets), regions_by_tag(marks)
    )
    return cleaned(x[first], [Block(element_type.meshio, element_type.dim, rows, regions), sides])
