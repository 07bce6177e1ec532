"""Exact solutions, to start runs from and to measure their errors.

Each takes positions `x` of shape `(dim, n)` and returns `n` densities.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._base.arrays import Array
from ._base.checks import finite, positive
from ._base.errors import InputError

__all__ = ["barenblatt", "fokker_planck", "hourglass_at_rest"]


def fokker_planck(t: float, x: ArrayLike, *, g: ArrayLike = 1.0) -> Array:
    """A solution of the Fokker-Planck equation on the closed unit interval, square or cube.

    Its energy is `Entropy() + Potential(V)` with `V = -g[0] x[0] - g[1] x[1] - ...`.

    Args:
        t: The time, from 0 on.
        x: The positions.
        g: The drift. A number gives the paper's solution, which varies along the first axis
            only. A vector gives the product of one such solution for each of its entries.

    Example:
        >>> wgf.exact.fokker_planck(10, [[0.5]]).round(4)
        array([3.1416])
    """
    points, drifts = _positions(x), _numbers("g", g)
    if finite("t", t) < 0:
        raise InputError(f"The Fokker-Planck solution starts at t = 0, not at t = {t:g}.")
    if len(drifts) > len(points):
        raise InputError(f"g has {len(drifts)} entries, but x has only {len(points)} coordinates.")
    density = np.ones(points.shape[1])
    for drift, y in zip(drifts, points, strict=False):
        wave = np.pi * np.cos(np.pi * y) + drift / 2 * np.sin(np.pi * y)
        decay = np.exp(-(np.pi**2 + drift**2 / 4) * t + drift / 2 * y)
        # At t = 0 the two terms cancel on the face y = 1, where round-off may leave either sign.
        density *= np.maximum(decay * wave + np.pi * np.exp(drift * (y - 0.5)), 0)
    return density


def barenblatt(
    t: float, x: ArrayLike, *, exponent: float, mass: float = 1.0, center: ArrayLike = 0.5
) -> Array:
    """The solution of `d rho/dt = Laplacian(rho**exponent)` that spreads from a point at t = 0.

    It holds in the whole space, and so on a mesh for as long as it stays off the boundary.

    Args:
        t: The time, above 0.
        x: The positions, in any dimension.
        exponent: Above 1 for a porous medium. Between `max(0, 1 - 2/dim)` and 1 for fast
            diffusion, whose profile is positive everywhere.
        mass: The integral of the density.
        center: The point, or one number for all its coordinates.

    Example:
        >>> mesh = wgf.interval(100)
        >>> density = wgf.exact.barenblatt(1e-3, mesh.centers, exponent=2)
        >>> print(round(mesh.integrate(density), 2))
        1.0
    """
    points, origin = _positions(x), _numbers("center", center)
    dim, m, t = len(points), positive("exponent", exponent), positive("t", t)
    if m == 1 or m <= 1 - 2 / dim:
        raise InputError(
            f"In {dim}D, Barenblatt's solution needs an exponent above {max(0, 1 - 2 / dim):g} "
            f"and other than 1, not {m:g}."
        )
    if len(origin) not in (1, dim):
        raise InputError(f"center has {len(origin)} coordinates, but x has {dim}.")
    spreading, power, half = 1 / (dim * (m - 1) + 2), 1 / (m - 1), dim / 2
    curvature = spreading * (m - 1) / (2 * m)
    # The profile is (height - curvature * radius**2)**power, whose mass is a beta function.
    gamma_argument = power + 1 if m > 1 else -power - half
    gamma_ratio = math.exp(math.lgamma(gamma_argument) - math.lgamma(gamma_argument + half))
    mass_at_unit_height = (math.pi / abs(curvature)) ** half * gamma_ratio
    height = (positive("mass", mass) / mass_at_unit_height) ** (1 / (power + half))
    squared_radius = ((points - origin[:, None]) ** 2).sum(axis=0) / t ** (2 * spreading)
    return np.maximum(height - curvature * squared_radius, 0) ** power / t ** (dim * spreading)


def hourglass_at_rest(
    x: ArrayLike,
    *,
    volume: float,
    entry_pressure: float = 0.05,
    density_difference: float = 0.13,
    gravity: float = 9.81,
) -> Array:
    """The water's saturation in `hourglass()` once water and oil have come to rest.

    Args:
        x: The positions, in 2D.
        volume: The water's volume, below the hourglass's 0.6.
        entry_pressure: That of the Brooks-Corey law.
        density_difference: The water's density less the oil's.
        gravity: The acceleration.

    Example:
        >>> wgf.exact.hourglass_at_rest([[0.5, 0.5], [0.05, 0.95]], volume=0.2).round(1)
        array([1., 0.])
    """
    from scipy.integrate import quad
    from scipy.optimize import brentq

    points = _positions(x)
    if len(points) != 2 or not positive("volume", volume) < 0.6:
        raise InputError("The hourglass needs x in 2D and a water volume below its own, 0.6.")
    buoyancy = positive("density_difference", density_difference) * positive("gravity", gravity)
    fringe = positive("entry_pressure", entry_pressure) / buoyancy

    def saturation(y: Array | float, table: float) -> Array:
        """The pores are full up to the height `table`."""
        return (fringe / (fringe + np.maximum(y - table, 0))) ** 2

    def excess(table: float) -> float:
        def water(y: float) -> Array:
            return (0.2 + 1.6 * abs(y - 0.5)) * saturation(y, table)

        return quad(water, 0, 1, points=[0.5, max(table, 0)], epsabs=0, limit=200)[0] - volume

    return saturation(points[1], brentq(excess, -fringe / math.sqrt(volume), 1, xtol=1e-14))


def _positions(x: ArrayLike) -> Array:
    points = np.asarray(x, dtype=float)
    if points.ndim != 2:
        raise InputError(f"x must have the shape (dim, n), not {points.shape}.")
    return points


def _numbers(name: str, value: ArrayLike) -> Array:
    return np.array([finite(name, entry) for entry in np.atleast_1d(value).tolist()])
