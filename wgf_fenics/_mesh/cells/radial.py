"""Grids whose first axis is a radius."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, Mask
from ..._base.checks import one_of
from ..._base.errors import InputError
from .cells import Cells

POWERS = {None: 0, "cylindrical": 1, "spherical": 2}
"""The power of the radius in the volume element."""


def check_symmetry(symmetry: object, axes: list[Array], periodic: Mask) -> None:
    """Refuse a grid that cannot have this symmetry."""
    if symmetry is None:
        return
    name = one_of("symmetry", symmetry, ("cylindrical", "spherical"))
    if len(axes) + POWERS[name] > 3:
        allowed = "r or (r, z)" if name == "cylindrical" else "r alone"
        raise InputError(f"A {name} mesh has the axes {allowed}, but this one has {len(axes)}.")
    if axes[0][0] < 0:
        raise InputError(
            f"The first axis of a {name} mesh is the radius, which cannot start at "
            f"{axes[0][0]:g}. Start it at 0 or above."
        )
    if periodic[0]:
        raise InputError(
            f"The first axis of a {name} mesh is the radius, which cannot be periodic. "
            + ("Pass periodic=(False, True)." if len(axes) > 1 else "Leave out periodic.")
        )


def revolved(cells: Cells, radii: Array, symmetry: str | None) -> Cells:
    """The rings or shells that a grid's cells sweep out. The axis is no boundary."""
    if symmetry is None:
        return cells
    power, boundary = POWERS[symmetry], cells.boundary
    ring = np.arange(len(cells.volumes)) // (len(cells.volumes) // (len(radii) - 1))
    inner, outer = radii[:-1], radii[1:]
    at_node = 2 * np.pi * power * radii**power
    # The mean of that over a ring, in a form that does not cancel far from the axis.
    products = np.sum([inner**k * outer ** (power - k) for k in range(power + 1)], axis=0)
    mean = 2 * np.pi * power * products / (power + 1)
    left, right = ring[cells.left], ring[cells.right]
    own, outward = ring[boundary.cells], boundary.normals[0]
    area = boundary.area * np.where(outward == 0, mean[own], at_node[own + (outward > 0)])
    return replace(
        cells,
        volumes=cells.volumes * mean[ring],
        area=cells.area * np.where(left == right, mean[left], at_node[right]),
        boundary=replace(boundary, area=area).take(np.flatnonzero(area)).without_empty_names(),
        symmetry=symmetry,
    )
