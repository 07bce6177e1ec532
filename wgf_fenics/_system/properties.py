"""What is worked out once in each cell, for all its faces to read."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._base.arrays import Array, Indices
from .._model import Model
from .._model.faces import Side
from .._model.mobility import VACUUM
from .._symbolic import (
    Expr,
    Kernel,
    Store,
    data,
    evaluate,
    gradient,
    load,
    mapped,
    total,
    uniform,
)
from .closures import Closure


class Properties:
    """Collective. The formulas of a cell's unknowns, and a kernel that tabulates them.

    It runs over the ghosts too, so that only the unknowns have to be exchanged.

    Args:
        model: The equation.
        closure: Its closure.
        blended: Whether to have the derivatives of what only the blend of fluxes reads.
    """

    def __init__(self, model: Model, closure: Closure, blended: bool) -> None:
        self.model, self.species = model, len(model.viscosities)
        self.block = self.species + len(model.couplings)
        unknowns = [load("unknowns", row) for row in range(self.block)]
        density, pressure = closure.decode(unknowns[: self.species])
        self.fields, self.pressure = unknowns[self.species :], pressure
        outside = [
            pressure
            + total(data(c.weights[i, 0]) * w for c, w in zip(model.couplings, self.fields))
            + (load("unknowns", self.block + i) if model.energy.convolutions else 0)
            for i in range(self.species)
        ]
        self.sides = model.material.sides(density, outside)
        moving = Side._fields[: -1 if blended else 5 if model.saturated else 6]
        varied = [getattr(side, name) for side in self.sides for name in moving]
        self.slopes = {each: gradient(each, unknowns) for each in [*varied, pressure, *self.fields]}
        # Each of these has a row for each species, in this order. The others share theirs.
        fixed = [getattr(side, name) for name in ("density", "mobility") for side in self.sides]
        rest = [*(x for side in self.sides for x in side), *self.slopes]
        rest += [x for slopes in self.slopes.values() for x in slopes]
        known = set(fixed)
        rows = fixed + [
            each for each in dict.fromkeys(rest) if not (each in known or uniform(each))
        ]
        self._rows, self.count = {each: row for row, each in enumerate(rows)}, len(rows)
        extended = mapped(rows, model.operators.mesh.layout.with_ghosts)
        self.kernel = Kernel([Store("table", row, each) for row, each in enumerate(extended)])

    def read(self, formula: Expr, via: str | None, table: str = "table") -> Expr:
        """One of these formulas, for a kernel that has the table."""
        if formula in self._rows and formula.op != "literal":
            return load(table, self._rows[formula], via)
        return formula

    def values(self, formulas: Sequence[Expr], table: Array) -> Array:
        """The same in numbers. If all are uniform, there is one column."""
        rows = [table[self._rows[f]] if f in self._rows else evaluate(f)[None] for f in formulas]
        return np.array(np.broadcast_arrays(*rows))

    @cached_property
    def uniform_slopes(self) -> Array | None:
        """`Cells.slopes`, if they are the same for all states."""
        entries = self.closure_slopes()
        if any(each in self._rows for each in entries):
            return None
        return self.values(entries, np.zeros(0)).reshape(self.species + 1, self.species, 1)

    def closure_slopes(self) -> list[Expr]:
        """Those of the densities and then the pressure, by the closure's unknowns."""
        formulas = [*(side.density for side in self.sides), self.pressure]
        return [slope for each in formulas for slope in self.slopes[each][: self.species]]


class Cells:
    """Collective. A state's properties. Each array has this rank's cells last.

    Attributes:
        unknowns: Those of the closure, and then the fields of the couplings.
        density: Shape (species, n).
        mobility: Its own factor over the viscosity, likewise.
        fields: Shape (couplings, n).
        convolved: The potential of the convolutions, (species, n), if there are any.
        table: All that the faces read, with the ghosts.
    """

    def __init__(
        self, properties: Properties, unknowns: Array, convolved: Array | None, unit: float
    ) -> None:
        self.properties, species, count = properties, properties.species, unknowns.shape[1]
        self.unknowns, self.fields, self.convolved = unknowns, unknowns[species:], convolved
        inputs = unknowns if convolved is None else np.vstack([unknowns, convolved])
        inputs = properties.model.operators.mesh.layout.with_ghosts(inputs)
        self.table = np.empty((properties.count, inputs.shape[1]))
        properties.kernel(inputs.shape[1], unknowns=inputs, table=self.table, unit=unit)
        self.density = self.table[:species, :count]
        self.mobility = self.table[species : 2 * species, :count]

    @cached_property
    def pressure(self) -> Array:
        """Shape (n,)."""
        return self.quantity("pressure")[0]

    @property
    def slopes(self) -> Array:
        """Those of the densities and the pressure, (species + 1, species, n), where n may be 1."""
        if (slopes := self.properties.uniform_slopes) is not None:
            return slopes
        species, count = self.density.shape
        entries = self.properties.values(self.properties.closure_slopes(), self.table[:, :count])
        return entries.reshape(species + 1, species, count)

    def potential(self, cells: Indices | slice = slice(None)) -> Array:
        """δE/δρ with the pressure, but not the external potential: in all cells, or in these."""
        values, entropy = self.quantity("potential", cells), self.properties.model.material.entropy
        if not entropy.any():
            return values
        return values + entropy[:, None] * (np.log(np.maximum(self.density[:, cells], VACUUM)) + 1)

    def quantity(self, name: str, cells: Indices | slice = slice(None)) -> Array:
        """The pressure, or a member of `Side` for each species."""
        known, table = self.properties, self.table[:, : self.density.shape[1]][:, cells]
        formulas = (
            [known.pressure] if name == "pressure" else [getattr(s, name) for s in known.sides]
        )
        return known.values(formulas, table) + np.zeros(table.shape[1])
