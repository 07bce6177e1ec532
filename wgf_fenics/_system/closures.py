"""What is solved for in each cell: as many numbers as there are species.

Any values of these keep the sum of the saturations, or the cap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._model import Model
from .._model.faces import ROUND_OFF
from .._symbolic import (
    ONE,
    ZERO,
    Expr,
    data,
    floored,
    maximum,
    minimum,
    scalar,
    sloped,
    total,
    where,
)

# A cell whose pressure is gone starts this far below the cap, to be told from a jammed one.
_RELEASE = 1e-14


@dataclass(frozen=True)
class Free:
    """The unknowns are the densities. The other closures change what they must of this.

    Attributes:
        unit: That of a pressure among the unknowns, if it needs one.
        limit: The largest sum of the densities, if there is one.
        full: Whether that is their sum everywhere, so that the last unknown is the pressure.
    """

    unit: float = 1.0
    full = False

    @property
    def limit(self) -> Array | float | None:
        """As above."""
        return None

    def decode(self, unknowns: Sequence[Expr]) -> tuple[list[Expr], Expr]:
        """The densities and the pressure."""
        return list(unknowns), ZERO

    def encode(self, density: Array, pressure: Array) -> Array:
        """The unknowns of this state."""
        return density

    def bounded(self, density: Array, pressure: Array, floor: Array | float) -> tuple[Array, Array]:
        """The state within bounds that an update stands for. Its densities are not negative."""
        return density, pressure

    def fitted(self, density: Array) -> Array:
        """These densities within the `limit`, which they miss by little."""
        return density

    def in_units(self, unit: float) -> "Free":
        """The same with another unit of the pressure."""
        return self


@dataclass(frozen=True)
class Saturated(Free):
    """All saturations but the last, which fills the rest, and then the pressure."""

    full = True

    @property
    def limit(self) -> float:
        return 1.0

    def decode(self, unknowns: Sequence[Expr]) -> tuple[list[Expr], Expr]:
        rest = 1 - total(unknowns[:-1])
        return [*unknowns[:-1], sloped(where(abs(rest) < ROUND_OFF, 0, rest), rest, ONE)], unknowns[
            -1
        ]

    def encode(self, density: Array, pressure: Array) -> Array:
        return np.vstack([density[:-1], pressure])

    def bounded(self, density: Array, pressure: Array, floor: Array | float) -> tuple[Array, Array]:
        free = np.maximum(density - floor, 0)
        room = 1 - np.sum(floor, axis=0) if np.ndim(floor) else 1
        return floor + free / (free.sum(axis=0) / room), pressure

    def fitted(self, density: Array) -> Array:
        return density / density.sum(axis=0)


@dataclass(frozen=True, kw_only=True)
class Capped(Free):
    """The densities where there is room. What exceeds the cap stands for the pressure.

    Attributes:
        cap: The largest sum of the densities.
        resistance: Times the `unit`, the pressure that an excess of one cap stands for.
    """

    cap: Array
    resistance: Array

    @property
    def limit(self) -> Array:
        return self.cap

    def decode(self, unknowns: Sequence[Expr]) -> tuple[list[Expr], Expr]:
        cap = data(self.cap)
        filling = total(unknowns) / cap
        # A full cell counts as jammed, so that one iteration finds the pressure in a full block.
        filling = where(filling > 1 - ROUND_OFF, floored(filling, 1), 1)
        shares = [each / filling for each in unknowns]
        pressure = scalar("unit") * data(self.resistance) * (filling - 1)
        return [sloped(minimum(each, cap), each, ONE) for each in shares], maximum(pressure, 0)

    def encode(self, density: Array, pressure: Array) -> Array:
        return density * (1 + pressure / (self.unit * self.resistance))

    def bounded(self, density: Array, pressure: Array, floor: Array | float) -> tuple[Array, Array]:
        filling = density.sum(axis=0) / self.cap
        aim = np.where(pressure > 0, 1, np.minimum(filling, 1 - _RELEASE * (pressure < 0)))
        return density * (aim / np.where(filling > 0, filling, 1)), np.maximum(pressure, 0)

    def fitted(self, density: Array) -> Array:
        return density / np.maximum(density.sum(axis=0) / self.cap, 1)

    def in_units(self, unit: float) -> "Capped":
        return replace(self, unit=unit)


type Closure = Free | Saturated | Capped


def closure_of(model: Model) -> Closure:
    """The one that a model needs."""
    if model.saturated:
        return Saturated()
    if model.energy.cap is None:
        return Free()
    return Capped(cap=model.energy.cap, resistance=model.operators.capacity / conductance(model))


def conductance(model: Model) -> Array:
    """What a unit of pressure drives out of each cell, for each unit of density. It is positive."""
    operators = model.operators
    sums = operators.coupling * operators.capacity / model.viscosities.min()
    return np.where(sums > 0, sums, 1)
