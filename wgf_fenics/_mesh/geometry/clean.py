"""From the blocks of elements in a user's mesh to a conforming mesh of one type."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from .boundary import named_facets
from .elements import (
    ELEMENT_TYPES,
    QUADRILATERAL,
    TRIANGLE,
    Elements,
    ElementType,
    Regions,
    check_count,
    components,
    counted,
    dot,
    halved_quadrilaterals,
    norm,
    sorted_rows,
)
from .flatten import flattened
from .search import covered, within

MAX_REGIONS = 1000
"""Each region costs a byte for every element."""

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}
"""Of the families that can be facets."""

_SAME_NODE = 1e-6
"""Nodes are one if they are closer than this, relative to their shortest edge."""

_NO_GAP = 1e-4
"""Two boundaries touch if they are closer than this, relative to their elements."""


@dataclass(frozen=True)
class Block:
    """Elements of one type, as they stand in a file.

    Attributes:
        family: The type's name in meshio, without its number of nodes.
        dim: The dimension of the elements.
        nodes: The rows of each element's nodes in the array of points, corners first.
        regions: The elements of each region.
    """

    family: str
    dim: int
    nodes: Indices
    regions: Regions = field(default_factory=dict)


def regions_by_tag(tags: Indices) -> Regions:
    """One region for each value."""
    values = np.unique(tags)
    if len(values) > MAX_REGIONS:
        raise InputError(
            f"The elements have {len(values):,} different tags, and the limit is {MAX_REGIONS:,} "
            "regions. Join them into fewer, or give the data as an array instead."
        )
    return {int(tag): tags == tag for tag in values}


def cleaned(points: Array, blocks: list[Block], *, may_rotate: bool = False) -> Elements:
    """The elements of the highest dimension, in their order, each once and turned the right way."""
    dim = max((block.dim for block in blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise InputError("The mesh has no elements. In Gmsh, generate the mesh before saving it.")
    facets = [b for b in blocks if b.dim == dim - 1 and b.family in _CORNERS and len(b.nodes)]
    blocks = [block for block in blocks if block.dim == dim and len(block.nodes)]
    check_count(sum(len(block.nodes) for block in blocks), "Use a coarser mesh.")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks + facets):
        raise InputError("An element refers to a node that does not exist: the mesh is damaged.")
    used = np.zeros(len(points), dtype=bool)
    for block in blocks:
        used[block.nodes] = True
    points, rotated = flattened(np.asarray(points, dtype=np.float64), used, dim)
    if rotated and not may_rotate:
        raise InputError(
            "The mesh is flat but oblique. Rotate it until it runs along the coordinate axes."
        )
    elements = replace(
        _joined(points, blocks),
        boundaries=_groups(points, facets),
        cautions=(rotated,) if rotated else (),
    )
    elements = oriented(_without_repeats(_merged_nodes(without_unused_nodes(elements))))
    _check_conforming(elements)
    return _with_all_set_apart(elements)


def oriented(elements: Elements) -> Elements:
    """The same elements with positive volumes."""
    volumes = elements.volumes()
    extent = np.abs(elements.local_corners()).max(axis=(1, 2))
    flat = np.abs(volumes) <= 1e-13 * extent**elements.type.dim
    if flat.any():
        raise InputError(
            f"The volume is zero for {counted('element', elements.midpoints(flat))}. "
            "Remove flat elements, or mesh the domain again."
        )
    mirrored = elements.corners[:, elements.type.mirrored]
    return replace(elements, corners=np.where(volumes[:, None] < 0, mirrored, elements.corners))


def _with_all_set_apart(elements: Elements) -> Elements:
    """Rename a group "all" that is not the whole boundary, which has that name on every mesh."""
    if "all" not in elements.boundaries:
        return elements
    if np.all(named_facets(elements)[1].get("all", False)):
        return elements
    name = "all_"
    while name in elements.boundaries:
        name += "_"
    caution = (
        f"The group 'all' is not the whole boundary, which is what that name means here. The group "
        f"is called {name!r} instead. Use that, or rename it in the file."
    )
    groups = {name if key == "all" else key: x for key, x in elements.boundaries.items()}
    return replace(elements, boundaries=groups, cautions=(*elements.cautions, caution))


def _groups(points: Array, facets: list[Block]) -> dict[str | int, Array]:
    """The midpoints of the facets of each name and tag."""
    parts: dict[str | int, list[Array]] = {}
    for block in facets:
        middle = points[block.nodes[:, : _CORNERS[block.family]]].mean(axis=1)
        for name, mask in block.regions.items():
            parts.setdefault(name, []).append(middle[mask & np.isfinite(middle).all(axis=1)])
    return {name: np.concatenate(places) for name, places in parts.items()}


def _joined(points: Array, blocks: list[Block]) -> Elements:
    known = {element_type.meshio: element_type for element_type in ELEMENT_TYPES}
    families = sorted({block.family for block in blocks})
    mixed = families == ["quad", "triangle"]
    if not mixed and (len(families) > 1 or families[0] not in known):
        raise InputError(
            f"The mesh has elements of type {' and '.join(families)}. Mesh the domain with "
            "triangles, rectangles or both in 2D, and with only tetrahedra or only boxes in 3D."
        )
    notes = []
    if any(block.nodes.shape[1] > known[block.family].corners for block in blocks):
        notes.append("Used only the corners of the higher-order elements.")
    if mixed:
        notes.append("Split the quadrilaterals among the triangles in two.")
    element_type: ElementType = TRIANGLE if mixed else known[families[0]]
    corners: list[Indices] = []
    regions: Regions = {}
    halved = [mixed and known[block.family] == QUADRILATERAL for block in blocks]
    count, start = sum(len(b.nodes) * (1 + halve) for b, halve in zip(blocks, halved)), 0
    for block, halve in zip(blocks, halved):
        nodes = block.nodes[:, : known[block.family].corners].astype(np.int32)
        corners.append(halved_quadrilaterals(points, nodes) if halve else nodes)
        for name, mask in block.regions.items():
            if name not in regions:
                regions[name] = np.zeros(count, dtype=bool)
            regions[name][start : start + len(corners[-1])] = mask.repeat(1 + halve)
        start += len(corners[-1])
    return Elements(element_type, points, np.concatenate(corners), regions, tuple(notes))


def without_unused_nodes(elements: Elements) -> Elements:
    """The same elements, with only the nodes that they have."""
    used = np.bincount(elements.corners.ravel(), minlength=len(elements.points)) > 0
    number = (used.cumsum() - 1).astype(np.int32)
    return replace(elements, points=elements.points[used], corners=number[elements.corners])


def _merged_nodes(elements: Elements) -> Elements:
    from scipy.spatial import KDTree

    points, reach = elements.points, _SAME_NODE * elements.shortest_edges()
    nearest = KDTree(points).query(points, k=[2], distance_upper_bound=2 * reach.max())[0][:, 0]
    close = np.flatnonzero(nearest <= reach)
    if not len(close):
        return elements
    ball, other = within(points, points[close], reach[close])
    label = components(len(points), close[ball], other)
    kept = np.unique(label, return_index=True)[1]
    note = f"Merged duplicate nodes: {len(points) - len(kept):,}."
    return replace(
        elements,
        points=points[kept],
        corners=label[elements.corners],
        notes=(*elements.notes, note),
    )


def _without_repeats(elements: Elements) -> Elements:
    """MSH 2.2 lists an element once for each of its physical groups."""
    order, repeated = sorted_rows(elements.corners)
    if not repeated.any():
        return elements
    starts = np.flatnonzero(np.r_[True, ~repeated])
    back = np.argsort(order[starts])
    regions = {
        name: np.logical_or.reduceat(mask[order], starts)[back]
        for name, mask in elements.regions.items()
    }
    return replace(elements, corners=elements.corners[order[starts][back]], regions=regions)


def _check_conforming(elements: Elements) -> None:
    """Refuse folds, and hanging nodes, which would act as walls."""
    sides, vectors = len(elements.type.facets), elements.facet_vectors()
    vectors = vectors.reshape(-1, elements.type.dim)
    here, there = elements.inner_facets()
    folded = here[dot(vectors[here], vectors[there]) > 0] // sides
    if len(folded):
        raise InputError(
            f"The mesh folds over itself at {counted('face', elements.midpoints(folded))}. "
            "Untangle it, or mesh the domain again."
        )
    boundary = np.flatnonzero(elements.twins < 0)
    middle = elements.points[elements.facet_corners()[boundary]].mean(axis=1)
    normals = vectors[boundary] / norm(vectors[boundary])[:, None]
    depth = np.abs(dot(middle - elements.midpoints(boundary // sides), normals))
    touching = covered(elements, middle + _NO_GAP * depth[:, None] * normals)
    if touching.any():
        raise InputError(
            "The mesh is not conforming: elements touch or overlap without sharing their nodes "
            f"at {counted('face', middle[touching])}. Remove hanging nodes; in Gmsh, join the "
            "parts with Coherence or BooleanFragments before meshing."
        )
