"""The state from which a BDF2 step starts, kept from being negative."""

import numpy as np
from mpi4py import MPI

from .._base.arrays import Array
from .._base.parallel import total
from .._model import Model
from .faces import Faces
from .fluxes import Fluxes
from .stopping import accuracy

# A lack moves one cell in a sweep. One that must go further belongs to a step that is too long.
_SWEEPS = 100


def extrapolated(
    model: Model,
    fluxes: Fluxes,
    densities: tuple[Array, ...],
    pressure: Array,
    beta: float,
    tolerance: float | None,
) -> Array | None:
    """Collective. ρ₀ + β (ρ₀ - ρ₋₁), or None if that cannot be kept from being negative."""
    operators, (last, before) = model.operators, densities[:2]
    masses = operators.capacity * (last + beta * (last - before))
    sums = [np.maximum(-masses, 0), operators.capacity * np.abs(last - before), masses]
    lacks, changes, wholes = total(operators.comm, np.sum(sums, axis=-1))
    negligible = 0.1 * wholes * accuracy(tolerance, changes / wholes)
    if overdrawn := np.flatnonzero(lacks > negligible).tolist():
        # A trace of the earlier state lets a cell that has just emptied show its outflows.
        cells = fluxes.cells(last + 1e-6 * (before - last), pressure)
    for i in overdrawn:
        flux = fluxes.faces.transmissibility * fluxes.flux(cells, i, fluxes.blend(cells, i)).value
        if (
            mended := _limited(operators.comm, fluxes.faces, masses[i], flux, negligible[i])
        ) is None:
            return None
        masses[i] = mended
    # What lack is left is within the error of the last solve, and all cells share it.
    base = np.maximum(masses / operators.capacity, 0)
    wanted, present = operators.masses(np.array([last, base]))
    return base * operators.spread(wanted / np.where(present > 0, present, 1))


def _limited(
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
        negligible: The lack that may remain in all.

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
