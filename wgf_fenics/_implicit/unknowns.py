"""What Newton's method solves for in each cell. Any values of these keep sums and caps."""

from typing import NamedTuple, Protocol

import numpy as np

from .._base.arrays import Array, Indices

# What a sum of a few numbers near 1 can miss.
_ROUND_OFF = 4 * np.finfo(float).eps


class Slopes(NamedTuple):
    """By each unknown: (species, unknowns, n) and (unknowns, n), where n may be 1."""

    density: Array
    pressure: Array

    def of(self, by_density: Array) -> Array:
        """From derivatives by the densities, (rows, species, n), to those by the unknowns."""
        return np.einsum("ijn,jkn->ikn", by_density, self.density)

    def within(self, cells: Indices) -> "Slopes":
        """Those of these cells."""
        uniform = self.density.shape[-1] == 1
        return self if uniform else Slopes(self.density[..., cells], self.pressure[:, cells])


class Unknowns(Protocol):
    """As many numbers in each cell as there are species."""

    def encode(self, density: Array, pressure: Array) -> Array:
        """The unknowns of this state."""

    def decode(self, unknowns: Array) -> tuple[Array, Array]:
        """The densities and the pressure."""

    def slopes(self, unknowns: Array) -> Slopes:
        """The derivatives of `decode`."""


class Densities:
    """The densities themselves."""

    def encode(self, density: Array, pressure: Array) -> Array:
        return density

    def decode(self, unknowns: Array) -> tuple[Array, Array]:
        return unknowns, np.zeros(unknowns.shape[1])

    def slopes(self, unknowns: Array) -> Slopes:
        return Slopes(np.eye(len(unknowns))[..., None], np.zeros((len(unknowns), 1)))


class Saturations:
    """All saturations but the last, which fills the rest, and then the pressure."""

    def encode(self, density: Array, pressure: Array) -> Array:
        return np.vstack([density[:-1], pressure])

    def decode(self, unknowns: Array) -> tuple[Array, Array]:
        rest = 1 - unknowns[:-1].sum(axis=0)
        rest[np.abs(rest) < _ROUND_OFF] = 0
        return np.vstack([unknowns[:-1], rest]), unknowns[-1]

    def slopes(self, unknowns: Array) -> Slopes:
        density = np.eye(len(unknowns))
        pressure = density[-1].copy()
        density[-1] = pressure - 1
        return Slopes(density[..., None], pressure[:, None])


class Capped:
    """The densities where there is room. What exceeds the cap stands for the pressure.

    Args:
        cap: The largest sum of the densities.
        unit: The pressure that an excess of one cap stands for.
    """

    def __init__(self, cap: Array, unit: Array) -> None:
        self._cap, self._unit = cap, unit

    def encode(self, density: Array, pressure: Array) -> Array:
        return density * (1 + pressure / self._unit)

    def decode(self, unknowns: Array) -> tuple[Array, Array]:
        filling = np.maximum(unknowns.sum(axis=0) / self._cap, 1)
        return np.minimum(unknowns / filling, self._cap), self._unit * (filling - 1)

    def slopes(self, unknowns: Array) -> Slopes:
        filling = unknowns.sum(axis=0) / self._cap
        # A full cell counts as jammed, so that one iteration finds the pressure in a full block.
        jammed, filling = filling > 1 - _ROUND_OFF, np.maximum(filling, 1)
        shares = jammed * unknowns / (filling * self._cap)
        density = (np.eye(len(unknowns))[..., None] - shares[:, None]) / filling
        return Slopes(density, np.broadcast_to(jammed * self._unit / self._cap, unknowns.shape))
