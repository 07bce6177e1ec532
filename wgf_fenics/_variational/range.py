"""How far a variational step is from the equation, in ways that no error estimate in time sees."""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._method import Strain
from .._model import Model


def strain(model: Model, old: Array, new: Array, potential: Array, length: float) -> Strain:
    """Collective. That of an LJKO step with this potential ψ and this length τ. Takes no solve."""
    operators = model.operators
    mobility, slope = operators.average_and_gradient(model.mobility(old + new) / 2, potential)
    flux = mobility * slope
    # The term q = (τ/4)|∇ψ|² of the optimality conditions drives a flux that the equation lacks.
    q = model.mobility(length / 4 * operators.cell_average(slope**2))
    work = flux * operators.gradient(q)
    on_cells = [
        *operators.cell_average(np.array([flux * slope, np.abs(work), work])),
        *np.abs(operators.divergence(_mobilities(model, new, slope) * slope)),
    ]
    dissipation, gross, net, motion, doubtful = total(operators.comm, on_cells @ operators.capacity)
    # Where q rises and falls again along the way, it has lowered a barrier.
    hump = gross - np.abs(net)
    # Phases displace one another, so one that flows with ease does not set its own rate.
    jump = (hump.sum(), dissipation.sum()) if model.saturated else (hump, dissipation)
    return Strain(_worst(gross, dissipation), _worst(*jump), _worst(doubtful, motion))


def _mobilities(model: Model, density: Array, slope: Array) -> Array:
    """On faces: the centred mobility, and its excess over one that cannot leak.

    The centred mean lets mass leave an empty cell, so that it oscillates and passes a wall of one
    cell. It also ignores on which side of a face the resistance lies. The other mean mends just
    these two faults, so a front that spreads through a uniform medium has no excess on any mesh.
    """
    operators, layout = model.operators, model.operators.mesh.layout
    faces, share = layout.faces, operators.left_share
    around = layout.with_ghosts(np.vstack([model.mobility(density), 1 / operators.permeability]))
    left, right = around.take(faces.left, axis=-1), around.take(faces.right, axis=-1)
    resisting = share * left[-1] / (share * left[-1] + (1 - share) * right[-1])
    left, right = left[:-1], right[:-1]
    centred, safe = (weight * left + (1 - weight) * right for weight in (share, resisting))
    contrast = (right - left) / np.maximum(left + right, 1e-300)
    # Into a fuller cell, this factor turns the arithmetic mean into the harmonic one.
    safe *= 1 - contrast**2 * (contrast * slope < 0)
    return np.array([centred, centred - safe])


def _worst(part: Array, whole: Array) -> float:
    return float(np.max(part / np.maximum(whole, 1e-300)))
