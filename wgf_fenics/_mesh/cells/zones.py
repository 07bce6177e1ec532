"""How Voronoi cells and their faces lie across the regions, which consist of elements.

Regions may overlap. A zone is the set of elements that are in just the same ones.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..._base.arrays import Array, Indices, Mask
from ..geometry.elements import Elements, Regions, dot, norm
from ..geometry.search import balls, overlapping
from .trading import kept_apart

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NOTHING = 1e-8
"""A smaller share is round-off, which a contrast in permeability must not blow up."""

_BATCH = 20_000

type Entries = tuple[Indices, Indices, Array]
"""Rows, zones and amounts, which add up where they repeat."""


@dataclass(frozen=True)
class Zones:
    """The share of each zone in some cells and faces. The rows of the matrices sum to 1.

    Attributes:
        regions: The zones of each region.
        label: The zone that stands for each cell as a whole: the smallest one at its vertex.
        volumes: The shares in each cell's volume, (cells, zones).
        links: Those in the line between each face's centres, which act in series, (faces, zones).
        areas: Those in each face's area, which act side by side.
        parallel: The faces whose line runs along an interface, and so says nothing.
        strays: Tells of cells that hold some of a region from beyond a thin layer, or is "".
    """

    regions: Regions
    label: Indices
    volumes: "csr_array"
    links: "csr_array"
    areas: "csr_array"
    parallel: Mask
    strays: str

    def take(self, cells: Indices, faces: Indices) -> "Zones":
        """Those of some cells and faces."""
        of_faces = self.links[faces], self.areas[faces], self.parallel[faces]
        return Zones(self.regions, self.label[cells], self.volumes[cells], *of_faces, self.strays)


class Diagram(Protocol):
    """What the zones need of a Voronoi diagram."""

    left: Indices
    right: Indices

    def in_zones(self, zone: Indices) -> tuple[Entries, Entries]:
        """The cells' volumes and the faces' areas by zone, at least where they lie in several."""


def zones_of(elements: Elements, diagram: Diagram, sizes: Array) -> tuple[Regions, Zones | None]:
    """The cells of each region, and the zones if any cell lies in several."""
    if not elements.regions:
        return {}, None
    membership = np.packbits(np.stack(list(elements.regions.values()), axis=1), axis=1)
    rows = membership.view(f"V{membership.shape[1]}").ravel()
    _, example, zone = np.unique(rows, return_index=True, return_inverse=True)
    regions = {name: mask[example] for name, mask in elements.regions.items()}
    label = _smallest_at_vertices(elements, zone)
    cells = {name: mask[label] for name, mask in regions.items()}
    if not len(walls := interfaces(elements, zone)):
        return cells, None

    volumes, areas = diagram.in_zones(zone)
    ends = elements.points[np.c_[diagram.left, diagram.right]]
    near = _touching(elements, walls, ends)
    line, along, length = lengths_in_zones(elements, zone, ends[near])
    line = near[line]
    parallel = np.bincount(line, length > 1 - 1e-6, len(ends)) > 1
    # Around a re-entrant edge, a line may lie outside the domain.
    parallel[np.setdiff1d(near, line)] = True
    links, sections = (
        _shares(entries, label[diagram.left], len(example))
        for entries in ((line, along, length), areas)
    )
    at_vertex = elements.corners.astype(np.int64) * len(example) + zone[:, None]
    shares, astray = kept_apart(_shares(volumes, label, len(example)), sizes, at_vertex)
    strays = {k: astray[z].sum() / (sizes @ shares)[z].sum() for k, z in regions.items() if z.any()}
    worst = max(strays, key=lambda name: (strays[name], isinstance(name, str)))
    caution = (
        f"A layer is so much thinner than its elements that {100 * strays[worst]:.2g} % of "
        f"{worst!r} lies in cells on its other side. Refine the mesh along the layer."
    )
    return cells, Zones(
        regions, label, shares, links, sections, parallel, caution if strays[worst] > 1e-6 else ""
    )


def merged_zones(zones: Zones, cell: Indices, volumes: Array) -> Zones:
    """The zones once each cell, of these volumes, has become a part of the new one `cell`."""
    from scipy.sparse import csr_array

    weights = volumes / np.bincount(cell, volumes)[cell]
    shares = csr_array((weights, (cell, np.arange(len(cell))))) @ zones.volumes
    order = np.lexsort(((volumes @ zones.volumes)[zones.label], cell))
    smallest = order[np.unique(cell[order], return_index=True)[1]]
    return replace(zones, label=zones.label[smallest], volumes=shares)


def summary(elements: Elements, zones: Zones, volumes: Array) -> str:
    """A note for the report, with the region that whole cells would distort most."""
    sizes = elements.volumes()
    true = {name: sizes[mask].sum() for name, mask in elements.regions.items() if mask.any()}
    ratios = {name: volumes[zones.regions[name][zones.label]].sum() / true[name] for name in true}
    worst = max(
        ratios, key=lambda k: (round(abs(np.log(ratios[k] + 1e-99)), 9), isinstance(k, str))
    )
    shared = volumes @ zones.volumes
    error = max(abs(shared[zones.regions[name]].sum() / true[name] - 1) for name in true)
    return (
        f"{np.count_nonzero(np.diff(zones.volumes.indptr) > 1):,} cells lie in several regions. "
        "Values by region and integrate() use their shares"
        + (f", which miss a region's volume by {error:.2g} of it" if error > 1e-6 else "")
        + f". mesh.region() has whole cells: {ratios[worst]:.3g} times the volume of {worst!r}. "
        + zones.strays
    ).strip()


def interfaces(elements: Elements, zone: Indices) -> Indices:
    """The facets between two zones."""
    here, there = elements.inner_facets()
    return here[zone[elements.element_of(here)] != zone[elements.element_of(there)]]


def lengths_in_zones(simplices: Elements, zone: Indices, ends: Array) -> Entries:
    """The share of some segments, (k, 2, dim), in each zone. One in an interface is in both."""
    corners, vectors = simplices.points[simplices.corners], simplices.facet_vectors()
    normals, around = vectors / norm(vectors)[..., None], balls(corners)
    found = [(np.empty(0, dtype=np.intp), np.empty(0), np.empty(0))]
    for first in range(0, len(ends), _BATCH):
        line, element = overlapping(balls(ends[first : first + _BATCH]), around)
        line += first
        low, high = np.zeros(len(line)), np.ones(len(line))
        for k, facet in enumerate(simplices.type.facets):
            a, b = _heights(ends[line], corners[element, facet[0]], normals[element, k])
            crossing = a / np.where(a == b, 1, a - b)
            low = np.where(a > 0, np.maximum(low, np.where(b < 0, crossing, 1)), low)
            high = np.where(b > 0, np.minimum(high, np.where(a < 0, crossing, 0)), high)
            met = high > low
            line, element, low, high = line[met], element[met], low[met], high[met]
        found.append((line * (zone.max() + 1) + zone[element], low, high))
    key, low, high = map(np.concatenate, zip(*found, strict=True))
    keys, group = np.unique(key, return_inverse=True)
    # Along an edge several elements hold the same stretch, so measure the union.
    order = np.lexsort((low, group))
    group, low, high = group[order], low[order], high[order]
    reached = np.r_[0, np.maximum.accumulate(high + 2 * group)[:-1]] - 2 * group
    lengths = np.bincount(group, np.maximum(high - np.maximum(low, reached), 0), len(keys))
    line, within = np.divmod(keys[lengths > _NOTHING], zone.max() + 1)
    return line, within, lengths[lengths > _NOTHING]


def _heights(ends: Array, anchors: Array, normals: Array) -> Array:
    """How far each segment's two ends lie beyond a plane, (2, k), with round-off made 0."""
    heights = dot(ends - anchors[:, None], normals[:, None]).T
    round_off = _NOTHING * norm(ends[:, 1] - ends[:, 0]) + 4e-15 * norm(anchors)
    return np.where(np.abs(heights) > round_off, heights, 0)


def _touching(elements: Elements, facets: Indices, ends: Array) -> Indices:
    """The segments that may meet one of these facets."""
    corners, vectors = elements.points[elements.corners_of(facets)], elements.vectors_of(facets)
    line, facet = overlapping(balls(ends), balls(corners))
    a, b = _heights(ends[line], corners[facet, 0], (vectors / norm(vectors)[:, None])[facet])
    return np.unique(line[np.sign(a) * np.sign(b) <= 0])


def _smallest_at_vertices(elements: Elements, zone: Indices) -> Indices:
    """Each vertex takes the smallest of the zones that meet at it, so thin layers stay closed."""
    sizes = elements.volumes()
    shares = np.round(np.bincount(zone, sizes) / sizes.sum(), 9)
    order = np.lexsort((-np.arange(len(shares)), shares))
    best = np.full(len(elements.points), len(order))
    np.minimum.at(best, elements.corners, order.argsort()[zone][:, None])
    return order[best]


def _shares(entries: Entries, otherwise: Indices, zones: int) -> "csr_array":
    """Rows that sum to 1. Those without an entry lie wholly in the zone `otherwise`."""
    from scipy.sparse import coo_array, csr_array

    rows, columns, amounts = entries
    table = coo_array((amounts, (rows, columns)), shape=(len(otherwise), zones))
    table.sum_duplicates()
    kept = table.data > _NOTHING * np.bincount(table.row, np.abs(table.data))[table.row]
    pure = np.flatnonzero(np.bincount(table.row[kept], minlength=len(otherwise)) == 0)
    rows, columns = np.r_[table.row[kept], pure], np.r_[table.col[kept], otherwise[pure]]
    amounts = np.r_[table.data[kept], np.ones(len(pure))]
    return csr_array((amounts / np.bincount(rows, amounts)[rows], (rows, columns)), table.shape)
