"""Functions of one saturation whose parameters differ from cell to cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.errors import InputError
from .._base.parallel import largest
from .._mesh import Field, Mesh, Pick, least, sample

EDGE = 1e-3
"""Within this effective saturation of its ends, a law that turns infinitely steep is replaced.

No core is measured so closely, and Newton's method cannot follow an infinite slope.
"""

type Pair = tuple[Array, Array]
"""Values and their slopes."""


@dataclass(frozen=True)
class Curve:
    """`function(*arguments, *parameters)`. A parameter is a number, or has the cells last."""

    function: Callable[..., Any]
    parameters: tuple[Any, ...]

    def __call__(self, *arguments: Any) -> Any:
        """Evaluate it."""
        return self.function(*arguments, *self.parameters)

    def restricted(self, cells: Indices | slice) -> "Curve":
        """The same for these cells."""
        return Curve(self.function, tuple(within(each, cells) for each in self.parameters))


def within(value: Any, cells: Indices | slice) -> Any:
    """A parameter in these cells."""
    if isinstance(value, Curve):
        return value.restricted(cells)
    return value[..., cells] if np.ndim(value) else value


def parameter(
    mesh: Mesh, field: Field, name: str, above: float = 0, strict: bool = True, pick: Pick = "mean"
) -> Array | float:
    """Collective. A field with a lower bound, as one number if it is uniform, which is faster."""
    values = sample(mesh, field, name, pick=pick)
    ends = np.max([-least(mesh, field, name, values), values], axis=1, initial=-np.inf)
    negated, highest = largest(mesh.comm, ends)
    if (lowest := 0 - negated) < above or (strict and lowest == above):
        bound = f"above {above:g}" if strict else f"at least {above:g}"
        raise InputError(
            f"{name[0].upper()}{name[1:]} must be {bound} in every cell, but its lowest value is "
            f"{lowest:g}."
        )
    return float(highest) if lowest == highest else values


def by_region(mesh: Mesh, curves: Mapping[Any, Curve], name: str) -> Curve:
    """Collective. One curve that is each of these in its region."""
    choice = sample(mesh, {region: i for i, region in enumerate(curves)}, name, pick="whole")
    return Curve(partial(_chosen, len(curves)), (choice, *curves.values()))


def _chosen(count: int, *everything: Any) -> Array:
    arguments, choice, curves = (
        everything[: -count - 1],
        everything[-count - 1],
        everything[-count:],
    )
    return np.select([choice == i for i in range(count)], [curve(*arguments) for curve in curves])


def tamed(law: Callable[[Array], Pair], x: Array, steep: Mask | bool = True) -> Pair:
    """A law that rises from 0 at x = 0. If `steep`, a parabola that joins it smoothly at `EDGE`."""
    near = (x < EDGE) & steep
    value, slope = law(np.where(near, EDGE, x))
    if not near.any():
        return value, slope
    linear, square = 2 * value / EDGE - slope, (slope - value / EDGE) / EDGE
    return (
        np.where(near, x * (linear + square * x), value),
        np.where(near, linear + 2 * square * x, slope),
    )
