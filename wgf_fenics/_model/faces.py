"""Monotone two-point fluxes of second order, as pure functions of a face's two sides.

`left` and `right` are the mobilities there, and `drop` is the potential on the left less that on
the right. Every flux has the sign of the whole drop, so it dissipates and keeps the equilibria.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Mask

TINY = 1e-300
"""Keeps 0 / 0 from being NaN."""

# The same for arrays over faces. Arithmetic near the underflow is thirty times slower.
_EMPTY = 1e-100


class Flux(NamedTuple):
    """A flux from left to right for a transmissibility of 1, and its partial derivatives.

    The last two are those by a second factor of the mobility, if it has one.
    """

    value: Array
    by_drop: Array
    by_left: Array
    by_right: Array
    by_rest_left: Array | None = None
    by_rest_right: Array | None = None


def centring(left: Array, right: Array, scales: tuple[Array, Array], drop: Array) -> Array:
    """θ = min(1, 2 / Pe): how much of the centred mobility keeps the flux monotone.

    Args:
        left: The mobility on the left, which weighs its scale.
        right: Likewise.
        scales: On each side m E'' / m', the drop that diffusion holds across one cell.
        drop: The drop of the potential.
    """
    share = (left + _EMPTY) / (left + right + 2 * _EMPTY)
    held = 2 * np.maximum(share * scales[0] + (1 - share) * scales[1], 0)
    return held / np.maximum(np.abs(drop), held + _EMPTY**2)


def limited_mean(
    left: Array, right: Array, from_left: Mask, theta: Array | float
) -> tuple[Array, Array]:
    """The weights of the two sides in a mean that vanishes with the upstream one.

    It goes the share θ from the upstream value to the arithmetic mean if that side is the larger,
    and to the harmonic mean if not. Being homogeneous, it has these weights as its derivatives.
    """
    # Between two empty cells, too, nothing may depend on the one downstream.
    share = np.minimum(2 * np.where(from_left, left, right) / (left + right + _EMPTY), 1)
    downstream = theta / 2 * share**2
    upstream = 1 + theta * (1 - 2 * share) + downstream
    return np.where(from_left, upstream, downstream), np.where(from_left, downstream, upstream)


def limited_flux(
    left: Array, right: Array, drop: Array, theta: Array | float, entropy: float = 0.0
) -> Flux:
    """The limited mean times the drop, to which `entropy` times that of ln m is added."""
    if entropy:
        left, right = left + _EMPTY, right + _EMPTY
        drop = drop + entropy * np.log(left / right)
    on_left, on_right = limited_mean(left, right, drop > 0, theta)
    mean = on_left * left + on_right * right
    by_left, by_right = on_left * drop, on_right * drop
    if entropy:
        by_left, by_right = by_left + entropy * mean / left, by_right - entropy * mean / right
    return Flux(mean * drop, mean, by_left, by_right)


def fitted_flux(left: Array, right: Array, drop: Array, entropy: float) -> Flux:
    """The flux of Scharfetter and Gummel (1969), for diffusion by `entropy` times ρ ln ρ.

    It is linear in the mobilities, and exact for a steady flux between the two centres.
    """
    # Below the first bound Bernoulli's function is 1 to round-off, and above the second it is 0.
    peclet = np.clip(np.abs(drop) / entropy, 1e-8, 600)
    bernoulli = peclet / np.expm1(peclet)
    slope = bernoulli * ((1 - bernoulli) / peclet - 1)
    diffusion, from_left = entropy * bernoulli, drop > 0
    by_drop = np.where(from_left, left + slope * (left - right), right + slope * (right - left))
    value = diffusion * (left - right) + drop * np.where(from_left, left, right)
    return Flux(value, by_drop, diffusion + np.maximum(drop, 0), np.minimum(drop, 0) - diffusion)
