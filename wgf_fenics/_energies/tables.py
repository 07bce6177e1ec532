"""Laws of a saturation that are given as tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._base.arrays import Array, Mask
from .._base.checks import finite
from .._base.errors import InputError
from .._base.parallel import together
from .._mesh import Field, Mesh, sample
from .capillary import CapillaryLaw
from .curves import Curve, Pair

type _Column = Sequence[Field] | Array


@dataclass(frozen=True)
class Table(CapillaryLaw):
    """A relative permeability or a capillary pressure: linear between rows, and constant beyond.

    Args:
        saturations: Those of the phase itself, or for a capillary pressure of the first phase.
            They are not effective ones. Rising and falling order are both fine.
        values: The law at each of them. Any entry may be a field.

    Example:
        >>> water = wgf.Table([0.2, 0.5, 0.8], [0, 0.1, 0.6])
    """

    saturations: _Column
    values: _Column

    _hooks = ("permeability",)

    def __post_init__(self) -> None:
        columns = self.saturations, self.values
        if not all(isinstance(c, Sequence | np.ndarray) and np.iterable(c) for c in columns):
            raise InputError("Table takes two lists: the saturations, and the value at each.")
        if not 2 <= len(self.saturations) == len(self.values):
            raise InputError(
                "A Table needs two or more saturations and as many values, but has "
                f"{len(self.saturations)} and {len(self.values)}."
            )

    def pressure(self, mesh: Mesh) -> Curve:
        name = "the table of the capillary pressure"
        knots, values = self._columns(mesh, name)
        with together(mesh.comm, "Checking a table"):
            remedy = "It must not rise with the saturation of the first phase, which wets the rock."
            _refuse(np.diff(values, axis=0) > 0, knots, f"{name} is not monotone", remedy)
        areas = np.diff(knots, axis=0) * (values[1:] + values[:-1]) / 2
        return _curve(_pressure, knots, values, np.cumsum([0 * areas[0], *areas], axis=0))

    def permeability(
        self, mesh: Mesh, residual: Array | float, phase: str
    ) -> tuple[Curve, Array | float]:
        """Collective. The relative permeability, and the saturation up to which it is 0."""
        name = f"the table of the relative permeability of {phase!r}"
        knots, values = self._columns(mesh, name)
        with together(mesh.comm, "Checking a table"):
            remedy = "It must not fall as the phase's own saturation rises."
            _refuse(np.diff(values, axis=0) < 0, knots, f"{name} is not monotone", remedy)
            remedy = "Add a row with the value 0, at the saturation where the phase stops flowing."
            _refuse(values[:1] != 0, knots, f"{name} does not begin with 0", remedy)
            lowest = np.where(values[-1] > 0, np.where(values == 0, knots, 0).max(axis=0), 1)
            if np.any(lowest < residual - 1e-12):
                raise InputError(
                    f"T{name[1:]} is positive below the phase's residual saturation. A table is in "
                    "the saturation itself, not the effective one: make it 0 up to the residual."
                )
        return _curve(_permeability, knots, values), lowest

    def _columns(self, mesh: Mesh, name: str) -> tuple[Array, Array]:
        """Collective. In rising order, (rows,) or (rows, n)."""
        entries, what = [*self.saturations, *self.values], f"each entry of {name}"
        uniform = all(isinstance(entry, Real) for entry in entries)
        numbers = [finite(what, e) if uniform else sample(mesh, e, what) for e in entries]
        knots, values = np.split(np.array(numbers), 2)
        falling = knots[0] > knots[-1]
        knots, values = (np.where(falling, column[::-1], column) for column in (knots, values))
        with together(mesh.comm, "Checking a table"):
            problem, remedy = f"{name} is not monotone", "Sort its saturations, and give each once."
            _refuse(np.diff(knots, axis=0) <= 0, knots, problem, remedy)
            outside = np.abs(knots - 0.5) > 0.5 + 1e-12
            _refuse(outside, knots, f"{name} leaves [0, 1]", "Give saturations as fractions.")
        return knots, values


def _refuse(wrong: Mask, knots: Array, problem: str, remedy: str) -> None:
    if wrong.any():
        place = knots[: len(wrong)][wrong][0]
        raise InputError(f"T{problem[1:]} at the saturation {place:g}. {remedy}")


def _curve(function: Callable[..., Any], knots: Array, values: Array, *more: Array) -> Curve:
    slopes = np.diff(values, axis=0) / np.diff(knots, axis=0)
    # The last knot counts as the end of the row before it.
    table = np.array([knots[:-1], knots[1:], values[:-1], slopes, *(each[:-1] for each in more)])
    if knots.ndim == 1:
        return Curve(partial(function, table=table), ())
    return Curve(function, (table,))


def _row(s: Array, table: Array) -> tuple[Array, Array, Array]:
    """The nearest saturation within the table, how far that is into its row, and the row."""
    inside = np.clip(s, table[0, 0], table[1, -1])
    if table.ndim == 2:
        row = table.take(np.searchsorted(table[0], inside, "right") - 1, axis=1)
    else:
        row = table[:, (table[0] <= inside).sum(axis=0) - 1, np.arange(len(s))]
    return inside, inside - row[0], row[2:]


def _permeability(s: Array, table: Array) -> Pair:
    inside, way, (start, slope) = _row(s, table)
    return start + slope * way, slope * (s == inside)


def _pressure(s: Array, residual: Any, span: Any, integrated: bool, table: Array) -> Array:
    inside, way, (start, slope, area) = _row(s, table)
    value = start + slope * way
    if integrated:
        return -(area + way * (start + value) / 2 + value * (s - inside))
    return np.array([value, slope * (s == inside)])
