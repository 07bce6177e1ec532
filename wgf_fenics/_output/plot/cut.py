"""Cut a 3D mesh with a plane."""

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.checks import finite, one_of
from ..._base.errors import InputError
from ..store.geometry import Geometry

# The edges of VTK's tetrahedron (type 10) and hexahedron (type 12), as pairs of corners.
_EDGES = {
    10: [(0, 0, 0, 1, 1, 2), (1, 2, 3, 2, 3, 3)],
    12: [(0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3), (1, 2, 3, 0, 5, 6, 7, 4, 4, 5, 6, 7)],
}
_GOOD_ENOUGH = 0.8  # of what the best plane shows, for the middle one to be kept


class Cut:
    """A plane across one axis: where the user says, or else where the values stand out.

    Args:
        cells: The mesh.
        where: The name of the axis, or that and a position.
        values: Shape (states, N).

    Attributes:
        axis: The axis across the plane.
        position: Where the plane is.
        polygons: What it cuts out of the shapes, in the other two coordinates.
        owners: The cell of each polygon.
    """

    def __init__(self, cells: Geometry, where: object, values: Array) -> None:
        name, at = where if isinstance(where, tuple | list) and len(where) == 2 else (where, None)
        self.axis = "xyz".index(one_of("axis of the cut", name, "xyz"))
        self._cells, heights = cells, cells.points[cells.connectivity, self.axis]
        self._low = np.minimum.reduceat(heights, cells.offsets[:-1])
        self._high = np.maximum.reduceat(heights, cells.offsets[:-1])
        self.position = self._find(values) if at is None else finite("The position of the cut", at)
        low, high = self._low.min(), self._high.max()
        # A cut along the top shows the cells below it.
        level = self.position - 1e-9 * (high - low) * (self.position == high)
        if not len(self._crossed(level)):
            raise InputError(
                f"The cut at {name} = {self.position:g} meets no cell. The mesh spans {low:g} to "
                f"{high:g}."
            )
        self.polygons, self.owners = self._polygons(level)

    def _crossed(self, level: float) -> Indices:
        return np.flatnonzero((self._low <= level) & (level < self._high))

    def _find(self, values: Array) -> float:
        """The middle, unless a plane through the peak of a state shows clearly more."""
        values = np.where(np.isfinite(values), values, 0)[:, self._cells.cell]
        excess = np.abs(values - np.median(values, axis=1, keepdims=True))
        excess /= np.maximum(excess.max(axis=1, keepdims=True), np.finfo(float).tiny)
        middle = (self._low.min() + self._high.max()) / 2
        levels = [middle, *np.unique((self._low + self._high)[excess.argmax(axis=1)] / 2)]
        seen = [excess[:, self._crossed(y)].max(axis=1, initial=-1).sum() for y in levels]
        return float(middle if seen[0] >= _GOOD_ENOUGH * max(seen) else levels[np.argmax(seen)])

    def _polygons(self, level: float) -> tuple[Array, Indices]:
        cells, axis, crossed = self._cells, self.axis, self._crossed(level)
        polygons, owners = [], []
        for kind, edges in _EDGES.items():
            shapes = crossed[cells.types[crossed] == kind]
            ends = cells.connectivity[cells.offsets[shapes, None] + np.array(edges)[:, None]]
            start, end = cells.points[ends]
            crosses = (start[..., axis] <= level) != (end[..., axis] <= level)
            share = (level - start[..., axis]) / np.where(crosses, (end - start)[..., axis], 1)
            corners = np.delete(start + share[..., None] * (end - start), axis, axis=-1)
            # The cut of a convex shape is convex, so its corners are in order of their angle.
            offset = corners - corners.mean(axis=1, where=crosses[..., None], keepdims=True)
            angle = np.where(crosses, np.arctan2(offset[..., 1], offset[..., 0]), np.inf)
            slots = np.minimum(np.arange(6), crosses.sum(axis=1, keepdims=True) - 1)
            order = np.take_along_axis(angle.argsort(axis=1), slots, axis=1)
            polygons.append(np.take_along_axis(corners, order[..., None], axis=1))
            owners.append(cells.cell[shapes])
        return np.concatenate(polygons), np.concatenate(owners)
