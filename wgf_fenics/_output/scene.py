"""What a picture shows: flat cells, their values, and a scale for each species."""

from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize, PowerNorm

from .._base.arrays import Array, Indices
from .._base.checks import finite
from .._base.errors import InputError
from .files import printable
from .geometry import Geometry

# The edges of VTK's tetrahedron (type 10) and hexahedron (type 12), as pairs of corners.
_EDGES = {
    10: [(0, 0, 0, 1, 1, 2), (1, 2, 3, 2, 3, 3)],
    12: [(0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3), (1, 2, 3, 0, 5, 6, 7, 4, 4, 5, 6, 7)],
}
_FAINTEST = 0.35  # the share of the colour scale that even the flattest state reaches


@dataclass
class Layer:
    """One species: its name, its values by time and shape, and their scale."""

    name: str
    values: Array
    norm: Normalize


class Scene:
    """The states to draw.

    Attributes:
        x: In 1D the centres from left to right, with NaN in gaps. Otherwise None.
        polygons: Otherwise the corners, with shape (polygons, corners, 2). Corners may repeat.
        caption: In 3D, where the cut is.
    """

    def __init__(
        self,
        cells: Geometry,
        times: Array,
        species: list[tuple[str, Array]],
        cmap: str | list[str] | Colormap,
        limits: tuple[float, float] | None,
    ) -> None:
        self.times = times
        self.x: Array | None = None
        self.polygons, self.caption = np.empty((0, 1, 2)), ""
        if len(cells.centers) == 1:
            self.x, shown = _line(cells)
        elif len(cells.centers) == 2:
            self.polygons, shown = _corners(cells), cells.cell
        else:
            self.polygons, shown, y = _cut(cells)
            self.caption = f"cut at y = {y:.4g}"
        self.cmap = _colour_map(cmap)
        self.layers = [
            Layer(printable(name), values[:, shown], _scale(values[:, shown], limits))
            for name, values in species
        ]


def _line(cells: Geometry) -> tuple[Array, Indices]:
    """The centres from left to right, and their cells. A NaN lifts the pen across a gap."""
    order = np.argsort(cells.centers[0])
    ends = np.sort(cells.points[cells.connectivity, 0].reshape(-1, 2))[order]
    gaps = np.flatnonzero(ends[1:, 0] > ends[:-1, 1]) + 1
    return np.insert(cells.centers[0, order], gaps, np.nan), np.insert(order, gaps, order[gaps])


def _corners(cells: Geometry) -> Array:
    """The corners of each shape, with the last repeated so that all have equally many."""
    slots = cells.offsets[:-1, None] + np.arange(np.diff(cells.offsets).max())
    return cells.points[cells.connectivity[np.minimum(slots, cells.offsets[1:, None] - 1)]]


def _cut(cells: Geometry) -> tuple[Array, Indices, float]:
    """The polygons in (x, z) that a plane near the middle cuts out, their cells, and its y."""
    heights = cells.points[cells.connectivity, 1]
    low = np.minimum.reduceat(heights, cells.offsets[:-1])
    high = np.maximum.reduceat(heights, cells.offsets[:-1])
    y = (low.min() + high.max()) / 2
    if not np.any((low <= y) & (y < high)):  # the middle lies in a gap between two pieces
        y = low[low > y].min()
    polygons, owners = [], []
    for kind, edges in _EDGES.items():
        shapes = np.flatnonzero((cells.types == kind) & (low <= y) & (y < high))
        ends = cells.connectivity[cells.offsets[shapes, None] + np.array(edges)[:, None]]
        start, end = cells.points[ends]
        crosses = (start[..., 1] <= y) != (end[..., 1] <= y)
        share = (y - start[..., 1]) / np.where(crosses, end[..., 1] - start[..., 1], 1)
        corners = (start + share[..., None] * (end - start))[..., ::2]
        # The cut of a convex shape is convex, so its corners are in order of their angle.
        offset = corners - corners.mean(axis=1, where=crosses[..., None], keepdims=True)
        angle = np.where(crosses, np.arctan2(offset[..., 1], offset[..., 0]), np.inf)
        slots = np.minimum(np.arange(6), crosses.sum(axis=1, keepdims=True) - 1)
        order = np.take_along_axis(angle.argsort(axis=1), slots, axis=1)
        polygons.append(np.take_along_axis(corners, order[..., None], axis=1))
        owners.append(cells.cell[shapes])
    return np.concatenate(polygons), np.concatenate(owners), y


def _colour_map(cmap: str | list[str] | Colormap) -> Colormap:
    try:
        if isinstance(cmap, list):
            return LinearSegmentedColormap.from_list("blend", cmap)
        return mpl.colormaps.get_cmap(cmap)
    except (ValueError, TypeError):
        raise InputError(f"Matplotlib has no colours called {cmap!r}. Try 'viridis'.") from None


def _scale(values: Array, limits: tuple[float, float] | None) -> Normalize:
    """One scale for all times, bent if a tall peak would leave other states without colour."""
    if limits is not None:
        ends = [finite("Each of limits", limit) for limit in np.ravel(limits).tolist()]
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise InputError(f"limits must be a lower and a higher value, not {limits!r}.")
        return Normalize(ends[0], ends[1])
    low, high = float(values.min()), float(values.max())
    if low < 0.05 * high or high - low <= 1e-9 * high:
        low, high = 0.0, high or 1.0
    faintest = (values.max(axis=1).min() - low) / (high - low)
    if 0 < faintest < _FAINTEST / 2:
        return PowerNorm(max(np.log(_FAINTEST) / np.log(faintest), 0.15), low, high)
    return Normalize(low, high)
