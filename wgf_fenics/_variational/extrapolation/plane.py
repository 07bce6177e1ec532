"""The free-flow and metric extrapolations on a plane mesh.

Both find where the mass of ν came from, move ν's triangles on by β times that displacement, and
deposit them. A smooth map serves near densities, whose displacement is a fraction of a cell and
so escapes a plan between cells. Such a plan serves the others, where the smooth map fails.
"""

import numpy as np
from scipy.sparse import csr_array

from ..._base.arrays import Array, Indices
from .barycentres import metric_origins
from .plans import optimal_plan
from .triangles import PlaneCells

# Errors in the place of the mass that moves, in cell widths:
_MAP_ERROR = 0.5  # of a smooth map, before its correction
_METRIC_ERROR = 0.25  # of the metric extrapolation's minimiser

_SAME_STREAM = 3  # in diameters: neighbours whose displacements differ by more have separated
_SMOOTHINGS = 3  # with none, a plan's jumps leave a speckle of 10 % on regular cells
_NEGLIGIBLE = 1e-10  # of the fullest cell: less mass takes no part in a plan, and stays


def extrapolate_in_plane(
    cells: PlaneCells, mu: Array, nu: Array, alpha: float, *, sticky: bool
) -> Array:
    """The extrapolated mass of each cell. `sticky` chooses the metric extrapolation."""
    beta, loads, y = alpha - 1, cells.loads(nu), cells.centroids
    a, b = (np.where(masses > _NEGLIGIBLE * masses.max(), masses, 0) for masses in (mu, nu))

    if (moves := _smooth_map(cells, mu, nu, loads)) is not None:
        steps = cells.means @ moves.mean(axis=1)
        allowed = _METRIC_ERROR * _resolution(cells, b, steps)
        # Mass that goes on for less than a cell cannot cross in a way that the mesh would show.
        beyond_cell = np.maximum(beta * np.linalg.norm(steps, axis=1) - np.sqrt(cells.areas), 0)
        if sticky and np.average(beyond_cell**2, weights=b) > allowed**2:
            held_back = y - steps - metric_origins(y - steps, b, y, b, alpha, allowed)
            moves += _at_corners(cells, np.arange(b.size), b, held_back)[2]
        return cells.deposit(cells.corners + beta * moves, loads)

    plan = optimal_plan(y, a, y, b)
    if sticky:
        allowed = _METRIC_ERROR * _resolution(cells, b, y - plan.barycentres(y, y))
        cell, masses = np.arange(b.size), b
        steps = y - metric_origins(y, a, y, b, alpha, allowed)
    else:
        left_out = np.setdiff1d(np.arange(b.size), plan.target)
        cell, masses = np.append(plan.target, left_out), np.append(plan.share, 0 * left_out)
        steps = y[cell] - y[np.append(plan.source, left_out)]
    triangle, share, moves = _at_corners(cells, cell, masses, steps)
    return cells.deposit(cells.corners[triangle] + beta * moves, share[:, None] * loads[triangle])


def _smooth_map(cells: PlaneCells, mu: Array, nu: Array, loads: Array) -> Array | None:
    """The displacement from μ at the corners of ν's triangles, or None if it is not accurate.

    The linearised transport is right halfway between the densities. Taking ν back along it and
    transporting what still differs from μ measures its error, and removes the leading term.
    """
    moves = _tamed(cells, cells.linearized_displacement(mu, nu)[0])
    taken_back = cells.deposit(cells.corners - moves, loads)
    correction, missed = cells.linearized_displacement(mu, taken_back)
    allowed = _MAP_ERROR * _resolution(cells, nu, cells.means @ moves.mean(axis=1))
    if missed > nu.sum() * allowed**2:
        return None
    return _tamed(cells, moves + correction)


def _tamed(cells: PlaneCells, moves: Array) -> Array:
    """Stretch no triangle by more than its cell's diameter, as a near-vacuum would ask for."""
    mean = moves.mean(axis=1, keepdims=True)
    stretch = np.linalg.norm(moves - mean, axis=2).max(axis=1) / cells.diameters[cells.cell]
    return mean + (moves - mean) / np.maximum(stretch, 1)[:, None, None]


def _resolution(cells: PlaneCells, masses: Array, steps: Array) -> float:
    """The root mean square, over all the mass, of an error of one cell in the mass that moves."""
    lengths, weights = np.linalg.norm(steps, axis=1), masses / masses.sum()
    widths = np.sqrt(cells.areas)
    # Where nothing moves at all, everything counts alike.
    lengths = np.maximum(lengths, 1e-9 * widths)
    return float(weights @ (lengths * widths) / np.sqrt(weights @ lengths**2))


def _at_corners(
    cells: PlaneCells, cell: Indices, masses: Array, steps: Array
) -> tuple[Indices, Array, Array]:
    """Spread the displacements `steps` of parcels to the corners of their cells' triangles.

    A corner takes the mean of the parcels around it that are in the same stream. That smooths a
    plan's jumps from cell to cell, and keeps the tear where two streams part.

    Returns:
        For each parcel and each triangle of its cell: the triangle, the parcel's share of the
        cell, and the displacement of the three corners. The parcels of a cell share all of it.
    """
    count = len(cells.areas)
    masses = masses + np.finfo(float).tiny
    parcels = csr_array((np.ones(cell.size), (cell, np.arange(cell.size))), (count, cell.size))
    triangle, parcel = parcels[cells.cell].tocoo().coords
    around = (cells.around_point @ parcels)[cells.triangles[triangle].ravel()]
    corner, other = around.tocoo().coords
    own = parcel[corner // 3]
    apart = np.linalg.norm(steps[other] - steps[own], axis=1) / cells.diameters[cell[own]]
    weights = masses[other] * (apart <= _SAME_STREAM)
    weights /= np.bincount(corner, weights)[corner]
    to_corners = csr_array((weights, (corner, other)), around.shape)
    thirds = np.repeat(cells.shares[triangle] / 3, 3)
    to_parcels = csr_array((thirds, (np.repeat(parcel, 3), np.arange(thirds.size))))

    def smoothed(values: Array) -> Array:
        for _ in range(_SMOOTHINGS):
            values = to_parcels @ (to_corners @ values)
        return values

    # Smoothing flattens the displacement at the rim of a stream. A second go restores that.
    smooth = smoothed(steps)
    smooth += smoothed(steps - to_parcels @ (to_corners @ smooth))
    shares = masses / np.bincount(cell, masses)[cell]
    return triangle, shares[parcel], (to_corners @ smooth).reshape(-1, 3, 2)
