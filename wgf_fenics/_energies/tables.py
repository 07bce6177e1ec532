"""Laws of a saturation that are given as tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from .._base.arrays import Array, Mask
from .._base.checks import finite
from .._base.errors import InputError
from .._base.parallel import together
from .._mesh import Field, Mesh, sample
from .._symbolic import Expr, apply, clip, data, table
from .capillary import CapillaryLaw, Pressure
from .curves import Curve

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

    def pressure(self, mesh: Mesh) -> Pressure:
        name = "the table of the capillary pressure"
        knots, values = self._columns(mesh, name)
        with together(mesh.comm, "Checking a table"):
            remedy = "It must not rise with the saturation of the first phase, which wets the rock."
            _refuse(np.diff(values, axis=0) > 0, knots, f"{name} is not monotone", remedy)

        def law(s: Expr, residual: Expr, span: Expr) -> tuple[Expr, Expr]:
            pressure, area = _interpolated(s, knots, values)
            return pressure, -area

        return law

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
        return (lambda s: _interpolated(s, knots, values)[0]), lowest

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


def _interpolated(s: Expr, knots: Array, values: Array) -> tuple[Expr, Expr]:
    """The law, and its integral from the first knot."""
    widths = np.diff(knots, axis=0)
    areas = np.cumsum(widths * (values[1:] + values[:-1]) / 2, axis=0)
    inside = clip(s, data(knots[0]), data(knots[-1]))
    # The last knot counts as the end of the row before it.
    row = apply("row", inside, table(knots[:-1]))
    columns = knots[:-1], values[:-1], np.diff(values, axis=0) / widths, np.r_[0 * areas[:1], areas]
    knot, start, rise, area = (apply("entry", row, table(column)) for column in columns)
    value = start + rise * (inside - knot)
    return value, area + (inside - knot) * (start + value) / 2 + value * (s - inside)
