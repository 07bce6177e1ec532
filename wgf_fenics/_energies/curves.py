"""Functions of one saturation whose parameters differ from cell to cell."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import largest
from .._mesh import Field, Mesh, Pick, least, sample
from .._symbolic import Expr, data, frozen, slope, where

EDGE = 1e-3
"""Within this effective saturation of its ends, a law that turns infinitely steep is replaced.

No core is measured so closely, and Newton's method cannot follow an infinite slope.
"""

type Curve = Callable[[Expr], Expr]
"""A law of one saturation."""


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


def by_region(mesh: Mesh, regions: Iterable[Any], name: str) -> Array:
    """Collective. The number of each cell's region among these."""
    return sample(mesh, {region: i for i, region in enumerate(regions)}, name, pick="whole")


def chosen(choice: Array, options: Sequence[Expr]) -> Expr:
    """In each cell, the option with its number."""
    number, result = data(choice), options[0]
    for i, option in enumerate(options[1:], 1):
        result = where(number > i - 0.5, option, result)
    return result


def tamed(law: Curve, x: Expr, steep: Expr | None = None) -> Expr:
    """A law that rises from 0 at x = 0. If `steep`, a parabola that joins it smoothly at `EDGE`."""
    near = x < EDGE if steep is None else (x < EDGE) & steep
    point = where(near, EDGE, x)
    value = law(point)
    height, rise = frozen(value) / EDGE, frozen(slope(value, point))
    return where(near, x * (2 * height - rise + (rise - height) * x / EDGE), value)
