"""What a step needs of each kind of forcing, and the two kinds that act within cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._model import Model
from .._model.couplings import Coupled
from .._model.forcing import Forcing, Reaction, Supply
from .material import Cells, Material

# A sink takes at most this many times a cell's content in a step. So once the cell has run dry, it
# takes only what arrives.
_DRY = 1e8


@dataclass(frozen=True)
class Remote:
    """A linear map of rank one within each group of places, such as a well's perforations.

    Attributes:
        causes: The derivatives of each group's one number, (arguments, k).
        effects: The derivatives by that number, (results, k).
        pooled: Collective. For each place, the sum of some values over its group.
    """

    causes: Array
    effects: Array
    pooled: Callable[[Array], Array]

    def __call__(self, changes: Array) -> Array:
        """Collective. The results' answer to these changes of the arguments."""
        return self.effects * self.pooled((self.causes * changes).sum(axis=0))


@dataclass(frozen=True)
class Rates:
    """What enters in unit time at the k places of a forcing, and the derivatives of that.

    Attributes:
        inflow: Shape (species, k).
        by_density: By each density in the place's cell, (species, species, k).
        by_pressure: By the pressure there, (species, k).
        noise: How much of each species' sum may be round-off.
        by_rise: By whatever `Exchange.rise` gives, (species, k).
        remote: From changes of the densities and then the pressure, what that of the inflow has
            beyond the derivatives above.
    """

    inflow: Array
    by_density: Array
    by_pressure: Array | float = 0.0
    noise: Array | float = 0.0
    by_rise: Array | None = None
    remote: Remote | None = None


class Exchange[F: Forcing]:
    """The discrete form of a forcing. All methods are collective.

    Attributes:
        forcing: Its data.
        coupled: Whether its species' rates at one place stand or fall together.
        holds_pressure: Whether it, or each place, fixes the level of the pressure in its piece.
        reaches: Whether its rates have a `remote` part.
    """

    coupled = False
    holds_pressure: Mask | bool = False
    reaches = False

    def __init__(self, forcing: F, model: Model, material: Material) -> None:
        self.forcing, self._model, self._material = forcing, model, material

    def begin(self, model: Model, tau: float) -> None:
        """Prepare for a solve at the model's moment. The next state is its guess."""
        self._model, self._tau = model, tau

    def rates(self, density: Array, pressure: Array, cells: Cells) -> Rates:
        """At this state."""
        raise NotImplementedError

    def rise(self, field: Array) -> Array:
        """What it takes from a potential, (species, n), in other cells than each place's own."""
        raise NotImplementedError

    def loss(self, coupling: Coupled) -> Array | float:
        """The share of a coupling's field that each place's `rise` takes away."""
        return 0.0

    def level(self, model: Model) -> float:
        """The highest pressure that it prescribes at the model's moment, as a first guess."""
        return -np.inf

    def readings(self) -> dict[str, float]:
        """Values for the history, as of the last `rates`."""
        return {}

    def per_cell(self, values: Array) -> Array:
        """The sums of (rows, k) values in each cell."""
        return _sums(self.forcing.cells, values, len(self._model.operators.capacity))

    def per_account(self, values: Array) -> Array:
        """This rank's sums of (species, k) values for each account, (accounts, species)."""
        return _sums(self.forcing.labels, values, len(self.forcing.accounts)).T

    def _until_dry(self, inflow: Array, slopes: Array, density: Array) -> Rates:
        """These rates, but for the sinks that would go on in an empty cell."""
        cells, own = self.forcing.cells, np.einsum("iin->in", slopes)
        if (inflow >= 0).all():
            return Rates(inflow, slopes)
        # A rate that vanishes with the density is no such sink, however stiff it is.
        most = _DRY / self._tau * self._model.operators.capacity[cells] + 2 * np.abs(own)
        dry = inflow < -most * density
        if dry.any():
            inflow, slopes = np.where(dry, -most * density, inflow), slopes * ~dry[:, None]
            np.einsum("iin->in", slopes)[dry] = -most[dry]
        return Rates(inflow, slopes)


class Supplied(Exchange[Supply]):
    """Prescribed rates."""

    def rates(self, density: Array, pressure: Array, cells: Cells) -> Rates:
        inflow = self.forcing.rate(self._model.moment)
        slopes = np.zeros((len(inflow), *inflow.shape))
        return self._until_dry(inflow, slopes, density[:, self.forcing.cells])


class Reacting(Exchange[Reaction]):
    """Rates that depend on the densities in the cell."""

    coupled = True

    def __init__(self, forcing: Reaction, model: Model, material: Material) -> None:
        super().__init__(forcing, model, material)
        operators = model.operators
        self._points = operators.mesh.centers[:, forcing.cells]
        self._capacity = operators.capacity[forcing.cells]

    def rates(self, density: Array, pressure: Array, cells: Cells) -> Rates:
        density = density[:, self.forcing.cells]
        value, slopes = self.forcing.formula(density, self._points, self._model.moment.t)
        # In a vacuum, ρ ln ρ and the slope of √ρ are only limits.
        if not np.isfinite(value.sum() + slopes.sum()):
            near = self.forcing.formula(density + 1e-50, self._points, self._model.moment.t)
            value, slopes = np.where(np.isnan(value), density * 0, value), near[1]
            value[~np.isfinite(near[0])] = np.nan
        rates = self._until_dry(value * self._capacity, slopes * self._capacity, density)
        size = np.einsum("ijn,jn->i", np.abs(rates.by_density), density)
        return Rates(rates.inflow, rates.by_density, noise=4 * np.finfo(float).eps * size)


def _sums(bins: Indices, values: Array, count: int) -> Array:
    return np.array([np.bincount(bins, row, count) for row in values], dtype=float)
