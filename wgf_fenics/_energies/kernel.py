"""An interaction kernel: its checked values, a smooth stand-in for it, and a cell's own share."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import users_input


class Kernel:
    """A user's function of the distance, which is never asked for its value at zero."""

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        self._function = function

    def __call__(self, distance: Array) -> Array:
        """The kernel's values, which must be finite."""
        if distance.size == 0:
            return np.zeros(distance.shape)
        with users_input("Evaluating Interaction's W"), np.errstate(all="ignore"):
            values = np.asarray(self._function(distance.flatten()))
        if values.dtype.kind not in "biuf" or values.shape not in ((), (distance.size,)):
            raise InputError(
                "Interaction's W must take a NumPy array of distances and return a real number "
                f"for each, not {values.dtype} values of shape {values.shape}."
            )
        values = np.broadcast_to(values, distance.size).astype(float).reshape(distance.shape)
        if not np.isfinite(values).all():
            raise InputError(
                f"Interaction's W is not finite at the distance "
                f"{distance[~np.isfinite(values)].max():.3g}. It may be singular only at 0, and "
                "must be defined somewhat beyond the size of the domain."
            )
        return values

    def softened(self, distance: Array, radius: float) -> Array:
        """The kernel beyond `radius`, continued smoothly through the origin."""
        # A polynomial in the squared distance is smooth in space, and leaves r**2 as it is.
        squares = np.array([0.7, 0.8, 0.9, 1.0])
        core = Polynomial.fit(squares, self(radius * np.sqrt(squares)), len(squares) - 1)
        values = self(np.maximum(distance, radius))
        inside = distance < radius
        values[inside] = core((distance[inside] / radius) ** 2)
        return values

    def own(self, widths: Array, dim: int) -> Array:
        """What takes the place of W(0) for cells of these widths."""
        from scipy.interpolate import CubicSpline

        table = np.geomspace(widths.min() / 1.1, widths.max() * 1.1, 128)
        return CubicSpline(np.log(table), self._lattice_defect(table, dim))(np.log(widths))

    def _lattice_defect(self, widths: Array, dim: int) -> Array:
        """The kernel's integral about the origin, less its sum over a lattice's other points.

        This is W(0) for a smooth kernel. For a singular one it cancels the leading error of the
        sum. A mean over the cell alone would not: that leaves log r at first order in 1D.
        """

        def windowed(steps: Array) -> Array:
            about_one_step = self(np.multiply.outer(widths, steps)) - self(widths)[:, None]
            return about_one_step * np.exp(-((steps / 4) ** 4))

        squares = ((np.indices((21,) * dim) - 10) ** 2).sum(axis=0)
        distinct, counts = np.unique(squares[squares > 0], return_counts=True)
        lattice_sum = windowed(np.sqrt(distinct)) @ counts

        # Gauss's rule on shells that halve towards the origin, then on shells of equal thickness.
        edges = np.concatenate([2.0 ** np.arange(-30, 0), np.linspace(1, 10, 73)])
        nodes, weights = np.polynomial.legendre.leggauss(8)
        halves = np.diff(edges)[:, None] / 2
        steps = edges[:-1, None] + halves * (nodes + 1)
        measure = (2, 2 * np.pi, 4 * np.pi)[dim - 1] * steps ** (dim - 1) * halves * weights
        shells = (windowed(steps.ravel()).reshape(-1, *steps.shape) * measure).sum(axis=2)
        return self(widths) + _innermost(shells, dim) + shells.sum(axis=1) - lattice_sum


def _innermost(shells: Array, dim: int) -> Array:
    """The integral inside the first of the halving shells, as a geometric series."""
    first, second = shells[:, 0], shells[:, 1]
    matters = np.abs(first) > 1e-6 * np.abs(shells).max(axis=1)
    ratio = np.divide(first, second, out=np.zeros_like(first), where=matters & (second != 0))
    if (ratio > 0.999).any():
        raise InputError(
            f"Interaction's W is not integrable at 0, so the energy is infinite. In {dim}D it "
            f"must grow more slowly than 1/r**{dim}."
        )
    return first * ratio / (1 - ratio)
