"""Keep what lies on one side of a thin layer out of the cells on its other side.

Where a layer is much thinner than its elements are long, Voronoi cells reach through it from both
sides. Mass that is given by region would then start beyond the layer. So the cells trade such
parts for their own zones, which keeps the volume of each cell and of each zone.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._base.arrays import Array, Indices

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RELUCTANCE = 1e-12
"""The weight of a part from beyond a layer. It stays only where the volumes leave no choice."""

_ITERATIONS = 200


def kept_apart(
    shares: "csr_array", volumes: Array, at_vertex: Indices
) -> tuple["csr_array", Array]:
    """The shares after the trade, and the volume of each zone that is still beyond a layer.

    Args:
        shares: The true share of each zone in each cell, (cells, zones).
        volumes: The volumes of the cells.
        at_vertex: `cell * zones + zone` for the zones that touch each cell's vertex.
    """
    zones, lengths = shares.shape[1], np.diff(shares.indptr)
    cell, zone = np.arange(len(lengths)).repeat(lengths), shares.indices
    beyond = lengths[cell] > 2
    beyond[beyond] = ~np.isin((cell * zones + zone)[beyond], at_vertex)
    if not beyond.any():
        return shares, np.zeros(zones)
    mixed, traded = np.flatnonzero(lengths > 1), shares.copy()
    traded.data[beyond] *= _RELUCTANCE
    scaled = _scaled(traded[mixed], volumes[mixed], volumes[mixed] @ shares[mixed])
    traded.data[lengths[cell] > 1] = (shares[mixed] if scaled is None else scaled).data
    traded.data[beyond & (traded.data < 1e3 * _RELUCTANCE)] = 0
    astray = np.bincount(zone[beyond], (volumes[cell] * traded.data)[beyond], zones)
    traded.eliminate_zeros()
    return traded, astray


def _scaled(weights: "csr_array", volumes: Array, wanted: Array) -> "csr_array | None":
    """Sinkhorn's scaling, by Newton's method: rows that sum to 1, and give the zones' volumes."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spsolve

    shares, cell = weights.copy(), np.arange(len(volumes)).repeat(np.diff(weights.indptr))
    scale = np.where(wanted > 0, wanted, wanted.max())
    for _ in range(_ITERATIONS):
        shares.data /= np.bincount(cell, shares.data)[cell]
        found = volumes @ shares
        if (np.abs(found - wanted) <= 1e-11 * scale).all():
            return shares
        # The shift fixes the factor that is common to all zones.
        hessian = diags_array(found + 1e-12 * scale) - shares.T @ diags_array(volumes) @ shares
        step = spsolve(hessian.tocsc(), wanted - found)
        shares.data *= np.exp(step / max(1, np.ptp(step)))[shares.indices]
    return None
