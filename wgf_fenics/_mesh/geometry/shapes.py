"""The geometry of the cells, for output."""

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, Indices
from .elements import Elements

POLYGON = 7
"""VTK's number for a polygon."""


@dataclass(frozen=True)
class Shapes:
    """The arrays of a VTK unstructured grid, in gathered order.

    Attributes:
        points: The corners, shape (p, dim).
        offsets: Where each shape starts in `connectivity`, shape (m + 1,).
        connectivity: The corners of all shapes. Polygons turn counter-clockwise.
        types: Each shape's VTK cell type, shape (m,).
        cell: The finite-volume cell that each shape is part of, shape (m,), ascending.
    """

    points: Array
    offsets: Indices
    connectivity: Indices
    types: Indices
    cell: Indices


def element_shapes(elements: Elements, cell: Indices | None = None) -> Shapes:
    """The elements as shapes. Each is a cell of its own, unless `cell` says otherwise."""
    count, corners = elements.corners.shape
    return Shapes(
        elements.points,
        np.arange(count + 1) * corners,
        elements.corners.ravel().astype(np.int64),
        np.full(count, elements.type.vtk, dtype=np.uint8),
        np.arange(count) if cell is None else cell.astype(np.int64),
    )
