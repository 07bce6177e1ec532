"""Give each cell a value from the rows of a table."""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.errors import InputError
from .tables import Table


def on_cells(table: Table, centers: Array, method: str) -> Array:
    """The table's values at the centres (dim, N) of all cells, "nearest" or "linear"."""
    from scipy.spatial import KDTree

    if table.points is None:
        if len(table.values) != centers.shape[1]:
            raise InputError(
                f"{table.name} has no column x, so it needs one row for each of the "
                f"{centers.shape[1]} cells, but it has {len(table.values)}. "
                "Add the coordinates as columns x, y and z."
            )
        return table.values

    points, values = _distinct(table, table.points)
    cells = centers.T
    outside = _uncovered(points, cells)
    if outside.any():
        raise InputError(
            f"{table.name} does not cover the mesh: {outside.sum()} of {len(cells)} cells lie "
            f"beyond its rows, such as the one at {_point(cells[outside][0])}. "
            f"{_spans(points, cells)} Add rows, or check the units."
        )
    nearest = KDTree(points).query(cells)[1]
    if method == "linear":
        between = _linear(points, values, cells)
        return np.where(np.isnan(between), values[nearest], between)
    if len(cells) > 1 and np.ptp(nearest) == 0:
        raise InputError(
            f"Every cell is nearest to the same row of {table.name}. {_spans(points, cells)} "
            "Check the units."
        )
    return values[nearest]


def _distinct(table: Table, coordinates: Array) -> tuple[Array, Array]:
    """The distinct points (rows, dim) and their values, sorted so that row order cannot matter."""
    points, first, group = np.unique(coordinates.T, axis=0, return_index=True, return_inverse=True)
    original = first[group.ravel()]
    for row in np.flatnonzero(table.values != table.values[original])[:1]:
        raise InputError(
            f"{table.name}: lines {table.lines[original[row]]} and {table.lines[row]} give "
            f"different values at {_point(coordinates[:, row])}. Keep one of them."
        )
    return points, table.values[first]


def _uncovered(points: Array, cells: Array) -> Mask:
    """The cells that lie outside the points' convex hull by more than about their spacing."""
    from scipy.spatial import ConvexHull

    count, dim = points.shape
    widest_gaps = np.diff(np.sort(points, axis=0), axis=0).max(axis=0, initial=0)
    spacing = np.maximum(np.ptp(points, axis=0) / count ** (1 / dim), 0.75 * widest_gaps)
    low, high = points.min(axis=0), points.max(axis=0)
    margin = spacing + 1e-6 * np.ptp(cells, axis=0).max()
    outside = ((cells < low - margin) | (cells > high + margin)).any(axis=1)
    if dim > 1 and spacing.all() and count > dim:
        # Joggling lets Qhull take points that all lie on one line.
        hull = ConvexHull((points - low) / spacing, qhull_options="QJ")
        scaled = (cells - low) / spacing
        for facet in np.unique(hull.equations.round(4), axis=0):
            outside |= scaled @ facet[:-1] + facet[-1] > 1.5
    return outside


def _linear(points: Array, values: Array, cells: Array) -> Array:
    """Linear interpolation, with NaN outside the points' convex hull."""
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    origin = points.mean(axis=0)
    try:
        return griddata(points - origin, values, cells - origin).ravel()
    except QhullError:
        raise InputError(
            'The rows enclose no area or volume to interpolate in. Use interpolation = "nearest".'
        ) from None


def _point(point: Array) -> str:
    return f"({', '.join(f'{x:g}' for x in point)})"


def _spans(points: Array, cells: Array) -> str:
    rows, centers = (f"{_point(p.min(axis=0))} to {_point(p.max(axis=0))}" for p in (points, cells))
    return f"The rows span {rows} and the cell centres {centers}."
