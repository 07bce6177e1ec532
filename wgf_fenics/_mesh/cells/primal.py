"""The elements themselves as cells, with their circumcentres as centres."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.arrays import Array
from ..geometry.boundary import parts_of_facets
from ..geometry.elements import Elements, counted, dot, near, norm
from ..geometry.shapes import element_shapes
from .cells import Cells

COINCIDENT = 1e-6
"""Centres are the same if they are closer than this, relative to the size of their cells."""

CLOSE = 0.1
"""Centres that are closer than this get a note. In equilateral triangles the ratio is 1.3."""

SKEWED = 1e-5
"""The largest angle, in radians, between a face's normal and the line through its centres."""


@dataclass(frozen=True)
class Primal:
    """The elements as cells, and what speaks against using them.

    Attributes:
        cells: The cells, which must not be used if there is a defect.
        defect: Why two-point fluxes would be inconsistent, or "".
        blemish: Which centres lie outside the domain, or "". The fluxes are still consistent.
    """

    cells: Cells
    defect: str
    blemish: str


def circumcenters(elements: Elements) -> tuple[Array, Array]:
    """Each circumcentre relative to the first corner, and how far it lies inside each facet.

    Quadrilaterals and hexahedra get the point that fits best.
    """
    x = elements.local_corners()
    edges, right_side = x[:, 1:], dot(x[:, 1:], x[:, 1:])[..., None] / 2
    if elements.type.corners > elements.type.dim + 1:
        rotation, edges = np.linalg.qr(edges)
        right_side = rotation.swapaxes(1, 2) @ right_side
    centers = np.linalg.solve(edges, right_side)[..., 0]
    vectors = elements.facet_vectors()
    depths = [
        dot(x[:, facet].mean(axis=1) - centers, vectors[:, k]) / norm(vectors[:, k])
        for k, facet in enumerate(elements.type.facets)
    ]
    return centers, np.stack(depths, axis=1)


def primal_cells(elements: Elements) -> Primal:
    """Take the elements as cells, and judge them."""
    dim, sides = elements.type.dim, len(elements.type.facets)
    here, there = elements.inner_facets()
    left, right = here // sides, there // sides
    volumes = elements.volumes()
    offsets, depths = circumcenters(elements)
    centers = elements.points[elements.corners[:, 0]] + offsets
    vectors = elements.facet_vectors()
    areas = norm(vectors)
    thickness = volumes / areas.max(axis=1)
    area = areas.ravel()[here]
    distance = depths.ravel()[here] + depths.ravel()[there]

    defect = ""
    crossed = distance <= COINCIDENT * np.minimum(thickness[left], thickness[right])
    if crossed.any():
        places = counted("face", elements.midpoints(left[crossed]))
        defect = f"the two circumcentres coincide or are in the wrong order at {places}"
    if elements.type.corners > dim + 1:
        normals = vectors.reshape(-1, dim)[here] / area[:, None]
        sideways = norm(centers[right] - centers[left] - distance[:, None] * normals)
        skewed = sideways > SKEWED * np.abs(distance)
        if skewed.any():
            places = counted("face", elements.midpoints(left[skewed]))
            defect = f"the line between the two centres is not orthogonal to {places}"

    beyond = (elements.twins.reshape(-1, sides) < 0) & (depths < -COINCIDENT * thickness[:, None])
    blemish = ""
    if beyond.any():
        places = counted("element", elements.midpoints(beyond.any(axis=1)))
        blemish = f"the circumcentre lies beyond the boundary for {places}"

    notes = []
    close = distance < CLOSE * np.minimum(thickness[left], thickness[right])
    if close.any():
        notes.append(
            f"The two centres nearly coincide at {close.sum():,} of {len(close):,} faces, the "
            f"first {near(centers[left[close]])}. Where that is common, "
            'cells="voronoi" is more accurate and easier to solve.'
        )

    outer = np.flatnonzero(elements.twins < 0)
    cell = elements.element_of(outer)
    corners = elements.points[elements.corners_of(outer)]
    to_face = (corners - elements.points[elements.corners[cell, :1]]).mean(axis=1) - offsets[cell]
    cells = Cells(
        "primal",
        elements,
        centers,
        volumes,
        left,
        right,
        area,
        distance,
        depths.ravel()[here] / np.where(crossed, 1, distance),
        parts_of_facets(elements, outer, cell, areas.ravel()[outer], to_face, centers),
        elements.regions,
        partial(element_shapes, elements),
        tuple(notes),
    )
    return Primal(cells, defect, blemish)
