"""The Voronoi cells of a mesh's vertices."""

import numpy as np

from .cells import Cells
from .elements import Elements, norm
from .voronoi_2d import PlaneDiagram


def voronoi_cells(elements: Elements) -> Cells:
    """One cell for each vertex: the part of the domain that is nearest to it."""
    diagram = PlaneDiagram(elements)
    distance = norm(elements.points[diagram.right] - elements.points[diagram.left])
    return Cells(
        "voronoi",
        elements,
        elements.points,
        diagram.volumes(),
        diagram.left,
        diagram.right,
        diagram.area,
        distance,
        np.full(len(distance), 0.5),
        {},
        diagram.shapes,
        diagram.notes,
    )
