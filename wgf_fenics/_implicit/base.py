"""The state from which a BDF2 step starts, kept from being negative."""

import numpy as np
from mpi4py import MPI

from .._base.arrays import Array
from .._base.parallel import total
from .faces import Faces

# A lack moves one cell in a sweep. One that must go further belongs to a step that is too long.
_SWEEPS = 100


def limited(
    comm: MPI.Comm, faces: Faces, masses: Array, flux: Array, negligible: float
) -> Array | None:
    """Collective. Make the cells' masses non-negative, and keep their sum.

    The base ρ₀ + β (ρ₀ - ρ₋₁) repeats the last step's fluxes. A cell that they would overdraw
    sends less, so what it lacks is taken from the cells downstream, and so on.

    Args:
        comm: The ranks.
        faces: The faces.
        masses: One species' mass in each cell.
        flux: Its flux in the last step. Only the proportions among a cell's outflows count.
        negligible: The lack that may remain in all, as part of the step's residual.

    Returns:
        The new masses, or None if the lack finds no place.
    """
    rightward, leftward = np.maximum(flux, 0), np.maximum(-flux, 0)
    outflow = faces.sums(rightward, leftward)
    drains = outflow > 0
    outflow = faces.with_ghosts(np.where(drains, outflow, 1))
    rightward, leftward = np.divide((rightward, leftward), faces.sides(outflow))
    for _ in range(_SWEEPS):
        lack = np.maximum(-masses, 0)
        movable, whole = total(comm, [lack @ drains, lack.sum()])
        if whole <= negligible:
            return masses
        if whole - movable > negligible:
            break
        lack *= drains
        left, right = faces.sides(faces.with_ghosts(lack))
        masses = masses + lack - faces.sums(right * leftward, left * rightward)
    return None
