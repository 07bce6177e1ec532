"""Cell averages of a function that may jump.

Every cell is cut into boxes, of which simplices are collapsed ones. A box is halved along all axes
where the function at its corners is not what its Gauss points predict.
"""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array, Indices
from .polygons import ranges
from .shapes import POLYGON, Shapes

# By VTK's type, the corners as those of a box in tensor order.
_AS_BOX = {
    3: (0, 1),
    5: (0, 2, 1, 1),
    9: (0, 3, 1, 2),
    10: (0, 3, 2, 2, 1, 1, 1, 1),
    12: (0, 4, 3, 7, 1, 5, 2, 6),
}
_ROUGH = 1e-4
"""A box is halved if the prediction misses by this share of the function's range."""

_MOST_BOXES = 32
"""A cell is fine enough with this many more rough boxes than it began with: errors average out."""

_LEVELS = 40
_BATCH = 4096


def boxes_of(shapes: Shapes, centers: Array, periods: Array) -> tuple[Indices, Array]:
    """The ascending cell of each box, and its corners, (boxes, 2**dim, dim)."""
    if shapes.types[0] != POLYGON:
        corners = shapes.connectivity.reshape(len(shapes.cell), -1)
        return shapes.cell, shapes.points[corners[:, _AS_BOX[int(shapes.types[0])]]]
    shape, corner = ranges(shapes.offsets[:-1], shapes.offsets[1:])
    following = np.where(corner + 1 == shapes.offsets[shape + 1], shapes.offsets[shape], corner + 1)
    first, second = (shapes.points[shapes.connectivity[k]] for k in (corner, following))
    apex = centers[shapes.cell[shape]]
    away = shapes.points[shapes.connectivity[shapes.offsets[shape]]] - apex
    apex += periods * np.round(away / np.where(periods > 0, periods, np.inf))
    # A cell on the wall has its centre for a corner.
    a, b = (first - apex).T, (second - apex).T
    kept = np.abs(a[0] * b[1] - a[1] * b[0]) > 1e-9 * ((a - b) ** 2).sum(axis=0)
    return shapes.cell[shape][kept], np.stack([first, apex, second, apex], axis=1)[kept]


def averages(
    function: Callable[[Array], Array], cell: Indices, boxes: Array, power: int, spread: float
) -> Array:
    """The mean of a function over each cell.

    Args:
        function: From points (dim, k) to values (k,).
        cell: The cell of each box, ascending from 0.
        boxes: Their corners.
        power: The weight is this power of the first coordinate.
        spread: The range of the function's values.
    """
    rule = Rule(boxes.shape[2])
    starts = np.unique(np.searchsorted(cell, cell[::_BATCH]))
    parts = [
        rule.averages(function, cell[start:end] - cell[start], boxes[start:end], power, spread)
        for start, end in zip(starts, [*starts[1:], len(cell)], strict=False)
    ]
    return np.concatenate([np.empty(0), *parts])


class Rule:
    """Gauss's rule with three points along each axis, as matrices that act on a box's corners."""

    def __init__(self, dim: int) -> None:
        def product(factors: list[Array]) -> Array:
            return np.asarray(np.kron(factors[0], product(factors[1:])) if factors else 1.0)

        def linear(t: Array) -> Array:
            return np.c_[1 - t, t]

        nodes, weights = np.polynomial.legendre.leggauss(3)
        # Just inside the corners, so that a jump along a face troubles neither cell.
        nodes, ends = (nodes + 1) / 2, np.array([1e-7, 1 - 1e-7])
        slope = np.tile([-1.0, 1.0], (3, 1))
        self.weights = product([weights / 2] * dim)
        self.points = np.r_[product([linear(nodes)] * dim), product([linear(ends)] * dim)]
        self.tangents = [
            product([slope if k == axis else linear(nodes) for k in range(dim)])
            for axis in range(dim)
        ]
        self.predict = product([np.vander(ends, 3) @ np.linalg.inv(np.vander(nodes))] * dim)
        halves = linear(np.array([0, 0.5])), linear(np.array([0.5, 1]))
        self.children = np.array([product([halves[k] for k in i]) for i in np.ndindex((2,) * dim)])

    def nodes(self, boxes: Array) -> tuple[Array, Array]:
        """The Gauss points and then the corners, (dim, boxes, k), and the former's weights."""
        local = np.moveaxis(boxes - boxes[:, :1], 2, 0)
        volumes = _determinant([local @ tangent.T for tangent in self.tangents])
        return local @ self.points.T + boxes[:, 0].T[..., None], volumes * self.weights

    def halved(self, boxes: Array) -> Array:
        """The 2**dim parts of each box, one box after the other."""
        return (self.children @ boxes[:, None]).reshape(-1, *boxes.shape[1:])

    def averages(
        self,
        function: Callable[[Array], Array],
        cell: Indices,
        boxes: Array,
        power: int,
        spread: float,
    ) -> Array:
        """As the function of this name, for one batch of cells."""
        count, gauss, dim = cell[-1] + 1, len(self.weights), boxes.shape[2]
        integrals, volumes = np.zeros((2, count))
        most = np.bincount(cell) + _MOST_BOXES
        for level in range(_LEVELS + 1):
            x, measure = self.nodes(boxes)
            values = function(x.reshape(dim, -1)).reshape(x.shape[1:])
            inner, outer = values[:, :gauss], values[:, gauss:]
            miss = np.abs(inner @ self.predict.T - outer).max(axis=1)
            rough = miss > _ROUGH * spread + 1e-12 * np.abs(values).max(axis=1)
            rough &= (np.bincount(cell, rough, count) <= most)[cell] & (level < _LEVELS)
            measure *= x[0, :, :gauss] ** power * ~rough[:, None]
            integrals += np.bincount(cell, (measure * inner).sum(axis=1), count)
            volumes += np.bincount(cell, measure.sum(axis=1), count)
            if not rough.any():
                break
            boxes = self.halved(boxes[rough])
            cell = cell[rough].repeat(len(self.children))
        return integrals / volumes


def _determinant(columns: list[Array]) -> Array:
    if len(columns) == 1:
        return columns[0][0]
    if len(columns) == 2:
        return columns[0][0] * columns[1][1] - columns[0][1] * columns[1][0]
    return (columns[0] * np.cross(columns[1], columns[2], axis=0)).sum(axis=0)
