"""What enters and leaves: sources, reactions and open boundaries, as data on a rank's cells."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from .._base.arrays import Array, Indices, Mask
from .._base.schedules import Varying
from .._energies.formula import Formula


@dataclass(frozen=True, kw_only=True)
class Forcing:
    """Acts at k places, each of which belongs to a cell and counts towards one account.

    Attributes:
        cells: The cell of each place, (k,).
        labels: The number of its account.
        accounts: For each account, the history's name for each species, or None if it has none.
        faces: Each place's number among the boundary faces, if it is one.
    """

    cells: Indices
    labels: Indices
    accounts: tuple[tuple[str | None, ...], ...]
    faces: Indices | None = None

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        """Its values that may vary in time."""
        return ()


@dataclass(frozen=True, kw_only=True)
class Supply(Forcing):
    """Prescribed amounts in unit time, (species, k): a source, or an inflow."""

    rate: Varying[Array]

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        return (self.rate,)


@dataclass(frozen=True, kw_only=True)
class Reaction(Forcing):
    """A rate of change for each species in each cell, and whether it takes the time."""

    formula: Formula
    timed: bool


class Wall(IntEnum):
    """What holds for a species on a face of an `Opening`."""

    CLOSED = 0
    DIRICHLET = 1
    ROBIN = 2


@dataclass(frozen=True, kw_only=True)
class Opening(Forcing):
    """Boundary faces with a density beyond them.

    Attributes:
        kinds: A `Wall` for each species and face.
        values: The density outside and Robin's coefficient, (2, species, k).
    """

    kinds: Indices
    values: Varying[Array]

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        return (self.values,)


@dataclass(frozen=True, kw_only=True)
class Outlet(Forcing):
    """Boundary faces through which the drift carries some species out, (species, k)."""

    species: Mask
