"""The Voronoi cells of a mesh's vertices."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..geometry.boundary import BoundaryFaces, parts_of_facets
from ..geometry.elements import (
    HEXAHEDRON,
    INTERVAL,
    QUADRILATERAL,
    TRIANGLE,
    Elements,
    components,
    counted,
    halved_quadrilaterals,
    norm,
)
from ..geometry.shapes import Shapes, element_shapes
from .cells import Cells
from .voronoi_2d import PlaneDiagram
from .voronoi_3d import SpaceDiagram
from .zones import Entries, summary, zones_of


def voronoi_cells(elements: Elements) -> Cells:
    """One cell for each vertex: the part of the domain that is nearest to it."""
    elements = _unpinched(_simplices(elements))
    points, sizes = elements.points, elements.volumes()
    diagram = _DIAGRAMS[elements.type.dim](elements)
    volumes = diagram.volumes()
    round_off = 1e-7 + 1e-14 * np.abs(points).max() / np.ptp(points, axis=0).min()
    if volumes.min() <= 0 or not abs(volumes.sum() / sizes.sum() - 1) < round_off:
        raise InputError(
            f"The Voronoi cells do not fill the domain: their volume is {volumes.sum():.9g} "
            f"against {sizes.sum():.9g}, and the smallest has {volumes.min():.3g}. Remove "
            "nearly flat or extremely small elements, or mesh the domain again."
        )
    distance = norm(points[diagram.right] - points[diagram.left])
    regions, zones = zones_of(elements, diagram, volumes)
    return Cells(
        "voronoi",
        elements,
        points,
        volumes,
        diagram.left,
        diagram.right,
        diagram.area,
        distance,
        np.full(len(distance), 0.5),
        diagram.boundary(),
        regions,
        diagram.shapes,
        diagram.notes + ((summary(elements, zones, volumes),) if zones else ()),
        zones=zones,
    )


class LineDiagram:
    """In one dimension, the middle of each element is a face."""

    notes: tuple[str, ...] = ()

    def __init__(self, elements: Elements) -> None:
        self._elements = elements
        self.left, self.right = elements.corners.T
        self.area = np.ones(len(self.left))

    def volumes(self) -> Array:
        """The length of each cell."""
        return np.bincount(self._elements.corners.ravel(), self._elements.volumes().repeat(2) / 2)

    def boundary(self) -> BoundaryFaces:
        """The ends, each of which is the centre of its cell."""
        elements = self._elements
        ends = np.flatnonzero(elements.twins < 0)
        cells, area = elements.corners.ravel()[ends], np.ones(len(ends))
        return parts_of_facets(elements, ends, cells, area, 0 * area[:, None], elements.points)

    def in_zones(self, zone: Indices) -> tuple[Entries, Entries]:
        """The cells' lengths and the faces by the zone of each element."""
        halves = self._elements.volumes().repeat(2) / 2
        faces = np.arange(len(zone)), zone, self.area
        return (self._elements.corners.ravel(), zone.repeat(2), halves), faces

    def shapes(self) -> Shapes:
        """One line for each cell, from face to face or to the boundary."""
        points = self._elements.points
        ends = np.arange(len(points)).repeat(2).reshape(-1, 2)
        ends[self.left, 1] = ends[self.right, 0] = len(points) + np.arange(len(self.left))
        faces = (points[self.left] + points[self.right]) / 2
        used, ends = np.unique(ends, return_inverse=True)
        return element_shapes(Elements(INTERVAL, np.r_[points, faces][used], ends.reshape(-1, 2)))


_DIAGRAMS: dict[int, type[LineDiagram | PlaneDiagram | SpaceDiagram]] = {
    1: LineDiagram,
    2: PlaneDiagram,
    3: SpaceDiagram,
}


def _simplices(elements: Elements) -> Elements:
    if elements.type == HEXAHEDRON:
        raise InputError(
            'Hexahedra have no Voronoi dual here. Pass cells="primal" if they are rectangular '
            "boxes, and otherwise mesh the domain with tetrahedra."
        )
    if elements.type != QUADRILATERAL:
        return elements
    return Elements(
        TRIANGLE,
        elements.points,
        halved_quadrilaterals(elements.points, elements.corners),
        {name: mask.repeat(2) for name, mask in elements.regions.items()},
        (*elements.notes, "Split each quadrilateral into two triangles."),
        elements.boundaries,
    )


def _unpinched(elements: Elements) -> Elements:
    """Double each vertex at which the domain only touches itself, so that no mass passes there."""
    vertices, flat = elements.facet_corners(), elements.corners.ravel()
    on_boundary = np.zeros(len(elements.points), dtype=bool)
    on_boundary[vertices[elements.twins < 0]] = True
    here, there = elements.inner_facets()
    near = on_boundary[vertices[here]].any(axis=1)
    # Join the corners of neighbouring elements at the same vertex into fans.
    facets, sides = np.array(elements.type.facets), len(elements.type.facets)
    first, second = (
        np.take_along_axis(
            (facet // sides * sides)[:, None] + facets[facet % sides], vertices[facet].argsort(), 1
        ).ravel()
        for facet in (here[near], there[near])
    )
    corner = np.flatnonzero(on_boundary[flat])
    labels = components(len(flat), first, second)[corner]
    _, member, fan = np.unique(labels, return_index=True, return_inverse=True)
    vertex = flat[corner[member]]
    extra = np.ones(len(vertex), dtype=bool)
    extra[np.unique(vertex, return_index=True)[1]] = False
    if not extra.any():
        return elements
    copies = elements.points[vertex[extra]]
    vertex[extra] = len(elements.points) + np.arange(len(copies))
    corners = elements.corners.copy()
    corners.flat[corner] = vertex[fan]
    note = f"Separated the parts that only touch, at {counted('node', copies)}."
    return replace(
        elements,
        points=np.r_[elements.points, copies],
        corners=corners,
        notes=(*elements.notes, note),
    )
