"""Where a potential jumps at a face, as that of a solubility does between two materials.

A flux that took the jump for a slope would join one side's permeability to the other's density.
So there the two half cells are resistances in series.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.schedules import Moment
from .._energies.discrete import DiscreteEnergy
from .._mesh import is_function, values_at
from .._symbolic import Expr, clip, exp, maximum, minimum, where
from .._tpfa import Operators
from .faces import EMPTY, Side, bernoulli

# A smooth potential's slope differs by less than this factor from one face to the next.
_SMOOTH = 4
_NOTICEABLE = 0.01


class Jump(NamedTuple):
    """On one face.

    Attributes:
        height: The part of the drop that lies on the face itself.
        share: The left half cell's share of the resistance.
        counts: Whether it makes the two densities differ noticeably.
        filled: How far the upstream side fills the half cell downstream, which may be empty.
    """

    height: Expr
    share: Expr
    counts: Expr
    filled: Expr


def heights(operators: Operators, drops: Array) -> Array:
    """Collective. The part of each drop, (species, faces), that no slope beside it explains."""
    layout, jumps = operators.mesh.layout, np.zeros_like(drops)
    faces, count = layout.faces, len(layout.volumes)
    for drop, jump in zip(drops * (operators.conductance > 0), jumps, strict=True):
        high, low = np.where(drop > 0, [faces.left, faces.right], [faces.right, faces.left])
        slopes, steepest = np.abs(drop) / faces.distance, np.zeros((2, len(layout.numbers)))
        np.maximum.at(steepest[0], low, slopes)
        np.maximum.at(steepest[1], high, slopes)
        into, out_of = layout.with_ghosts(steepest[:, :count])
        smooth = _SMOOTH * np.maximum(into[high], out_of[low]) * faces.distance
        jump[:] = drop - np.clip(drop, -smooth, smooth)
    return jumps


def sloping(operators: Operators, energy: DiscreteEnergy, moment: Moment) -> Array | float:
    """Collective. The drops of potentials that are functions, where a face's value is in between.

    From the cells alone, a hill that is too narrow for the mesh looks like two jumps.
    """
    mesh, drops = operators.mesh, np.zeros(())
    faces = mesh.layout.faces
    for weight, source in energy.sources:
        if is_function(function := source.frozen(moment)):
            left, right = mesh.layout.with_ghosts(source(moment))[[faces.left, faces.right],]
            middle = values_at(mesh, faces.centers, function, "the potential")
            apart = np.minimum(np.abs(middle - left), np.abs(middle - right))
            drops = drops + weight * (left - right) * (apart > np.abs(left - right) / (5 * _SMOOTH))
    return drops


def shares(operators: Operators) -> Array:
    """Collective. `Jump.share` for each face. A centre on the face still has some resistance."""
    (left, right), share = operators.resistances(), operators.mesh.layout.faces.left_share
    share = np.clip(share, 1e-4, 1 - 1e-4)
    return share * left / (share * left + (1 - share) * right)


def fitted_flux(left: Expr, right: Expr, drop: Expr, entropy: Expr, jump: Jump) -> Expr:
    """Scharfetter and Gummel's in each half cell, with Boltzmann's ratio across the face."""
    rest, ratio = (drop - jump.height) / entropy, clip(jump.height / entropy, -300, 300)
    halves = [rest * jump.share, rest * (1 - jump.share)]
    along, against = ([bernoulli(x) + part(x) for x in halves] for part in (_positive, _negative))
    forward, back = along[1] * exp(minimum(ratio, 0)), against[0] * exp(-maximum(ratio, 0))
    resistance = jump.share * forward + (1 - jump.share) * back
    return entropy * (forward * along[0] * left - back * against[1] * right) / resistance


def _positive(x: Expr) -> Expr:
    return where(x < 0, 0, x)


def _negative(x: Expr) -> Expr:
    return where(x < 0, -x, 0)


def mobility(left: Expr, right: Expr, drop: Expr, jump: Jump, theta: Expr) -> Expr:
    """As `faces.limited_mean`, but towards their mean in series."""
    share = where(drop > 0, jump.share, 1 - jump.share)
    up, down = where(drop > 0, left, right), where(drop > 0, right, left)
    down = down + jump.filled * maximum(up - down, 0) + EMPTY
    return up + theta * up * (down / (share * down + (1 - share) * up) - 1)


def on_face(left: Side, right: Side, drop: Expr, height: Expr, share: Expr) -> Jump:
    """As it suits these sides, which may be lagged."""
    counts = abs(height) > _NOTICEABLE * maximum(left.scale, right.scale)
    held = 2 * maximum(where(drop > 0, left.scale, right.scale), EMPTY)
    return Jump(height, share, counts, minimum(abs(drop) / held, 1))
