"""Monotone two-point fluxes of second order, as formulas of a face's two sides.

The `drop` is the potential on the left less that on the right. Every flux has the sign of the
whole drop, so it dissipates and keeps the equilibria.
"""

from typing import NamedTuple

import numpy as np

from .._symbolic import ZERO, Expr, clip, expm1, frozen, log, maximum, minimum, where

TINY = 1e-300
"""Keeps 0 / 0 from being NaN."""

ROUND_OFF = 4 * np.finfo(float).eps
"""What a short formula can miss, relative to its terms."""

REST = 30
"""A flux counts as round-off up to this many times its blur. No solve gets closer."""

EMPTY = 1e-100
"""As `TINY`, but arithmetic near the underflow is thirty times slower."""


NEVER = ZERO + 1e100
"""The `Side.clearance` of a mobility without jumps."""


class Side(NamedTuple):
    """One species in a cell or on a wall.

    Attributes:
        density: ρ.
        potential: δE/δρ and the pressure, without the external potential and the entropy.
        mobility: The factor m of the mobility that rises from 0 with ρ, over the viscosity.
        rest: Its other factor, such as the room that is left.
        clearance: How far ρ is from where the rest jumps, or `NEVER`.
        scale: m E'' / m', the drop of the potential that diffusion holds across one cell.
        rest_scale: The same for the rest. It is negative where that falls with ρ.
        size: What the potential's round-off is relative to.
    """

    density: Expr
    potential: Expr
    mobility: Expr
    rest: Expr
    clearance: Expr
    scale: Expr
    rest_scale: Expr
    size: Expr


class Blend(NamedTuple):
    """Which flux a species has on a face.

    Attributes:
        theta: How far the mobility is centred.
        fitted: Whether the flux is Scharfetter and Gummel's instead.
        falling: If the mobility has a rest, whether that falls with ρ, and so counts downstream.
    """

    theta: Expr
    fitted: Expr | bool
    falling: Expr | None


type Face = tuple[Side, Side, Expr]
"""The left side, the right side and the drop."""


def centring(left: Side, right: Side, drop: Expr) -> Expr:
    """θ = min(1, 2 / Pe): how much of the centred mobility keeps the flux monotone."""
    share = (left.mobility + EMPTY) / (left.mobility + right.mobility + 2 * EMPTY)
    return within(2 * maximum(share * left.scale + (1 - share) * right.scale, 0), drop)


def within(held: Expr, drop: Expr) -> Expr:
    """min(1, held / |drop|), with finite slopes."""
    return held / (maximum(held, abs(drop)) + EMPTY)


def falls(left: Side, right: Side) -> Expr:
    """Whether the rest falls with the density. Across a hump or a threshold, the chord decides."""
    alike = ~((left.rest_scale < 0) & (right.rest_scale > 0))
    alike &= ~((left.rest_scale > 0) & (right.rest_scale < 0))
    chord = (left.rest - right.rest) * (left.density - right.density)
    return (left.rest_scale < 0) & alike | ~alike & (chord < 0)


def limited_mean(left: Expr, right: Expr, from_left: Expr, theta: Expr) -> Expr:
    """A mean that vanishes with the upstream side.

    It goes the share θ from the upstream value to the arithmetic mean if that side is the larger,
    and to the harmonic mean if not.
    """
    up, both = where(from_left, left, right), left + right
    # Between two empty cells, too, nothing may depend on the one downstream.
    share = 2 * up / (both + EMPTY)
    return up + theta * where(share < 1, up * (1 - share), both / 2 - up)


def rests(left: Side, right: Side, drop: Expr) -> tuple[Expr, Expr]:
    """Those of the two sides, but continuous across a jump, as far as diffusion drives the flux.

    Each counts by the part of the way between the densities that is on its side of the jump.
    Otherwise a cell could neither stay below the jump nor pass it, and a step had no solution.
    """
    if left.clearance is NEVER:
        return left.rest, right.rest
    gap = abs(left.density - right.density)
    weights = [within(side.clearance, gap) for side in (left, right)]
    mean = (weights[0] * left.rest + weights[1] * right.rest) / (weights[0] + weights[1] + EMPTY)
    spread = 4 * gap * maximum(left.scale, right.scale) / (left.density + right.density + EMPTY)
    shares = (within(spread, drop) * (1 - weight) for weight in weights)
    return left.rest + next(shares) * (mean - left.rest), right.rest + next(shares) * (
        mean - right.rest
    )


def limited_flux(left: Expr, right: Expr, drop: Expr, theta: Expr, entropy: Expr = ZERO) -> Expr:
    """The limited mean times the drop, to which `entropy` times that of ln m is added."""
    if entropy is not ZERO:
        left, right = left + EMPTY, right + EMPTY
        drop = drop + entropy * log(left / right)
    return limited_mean(left, right, drop > 0, theta) * drop


def fitted_flux(left: Expr, right: Expr, drop: Expr, entropy: Expr) -> Expr:
    """The flux of Scharfetter and Gummel (1969), for diffusion by `entropy` times ρ ln ρ.

    It is linear in the mobilities, and exact for a steady flux between the two centres.
    """
    diffusion = entropy * bernoulli(drop / entropy)
    return diffusion * (left - right) + drop * where(drop < 0, right, left)


def bernoulli(peclet: Expr) -> Expr:
    """X / (eˣ - 1) of its absolute value, with the slope from the right at 0."""
    size = where(peclet < 0, -peclet, peclet)
    # Below these bounds the series is exact to round-off, and above them the function is 0.
    inner = clip(size, 1e-4, 300)
    return where(size < 1e-4, 1 - size * (0.5 - size / 12), inner / expm1(inner))


def steeper(left: Side, right: Side, drop: Expr, ease: Expr, theta: Expr) -> Expr:
    """What takes a flux's slope to the steeper side of its kink, at a drop of zero.

    A pool that is slowly fed at its neighbour's entry pressure lies on that kink. Seen from the
    empty side, nothing would keep its pressure from rising, and Newton's method would cycle.
    """
    level = abs(drop) <= 25 * ROUND_OFF * (left.size + right.size)
    mobile = limited_mean(left.mobility, right.mobility, left.mobility > right.mobility, theta)
    return frozen(where(level, maximum(mobile - ease, 0), 0))


def minmod(left: Side, right: Side, trends: tuple[Expr, Expr], drop: Expr) -> Expr:
    """The θ with which a face continues the trend of the mobility that enters its upstream cell.

    That is of second order in a smooth flood. It fades towards a shock, to leave no wiggles.
    """
    jump = right.mobility - left.mobility
    ratio = where(drop > 0, trends[0], -trends[1]) * jump / (jump * jump + EMPTY)
    contrast = abs(jump) / (left.mobility + right.mobility + EMPTY)
    return clip(ratio, 0, 1) * (1 - minimum(contrast, 1))


def blur(left: Side, right: Side, value: Expr, by_drop: Expr) -> Expr:
    """How much of a flux may be round-off."""
    return ROUND_OFF * (abs(by_drop) * (left.size + right.size) + abs(value))
