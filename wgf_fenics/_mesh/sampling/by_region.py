"""Fields that are given by region, on cells that lie in several."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError
from ..._base.parallel import together, total
from ..._base.warning import warn
from ..geometry.elements import near
from .domain import Domain

if TYPE_CHECKING:
    from scipy.sparse import csr_array

type Pick = Literal["mean", "whole", "largest", "least"]
"""What a cell takes from its regions: the mean, that of `mesh.region`, or an extreme."""

_DISTORTED = 0.1
"""A region whose value fills a volume that is off by more than this gets a warning."""


class ByRegion:
    """A mapping from regions to formulas, on a mesh with zones. Of two regions the later counts."""

    def __init__(
        self,
        mesh: Domain,
        formulas: Mapping[Any, Any],
        name: str,
        at: Callable[[Array, object, str], Array],
    ) -> None:
        """`at` evaluates a formula. The mapping must cover the zone that labels each cell."""
        assert mesh.layout.zones is not None
        self._mesh, self._zones, self._name, self._at = mesh, mesh.layout.zones, name, at
        self._items = list(formulas.items())
        self._item_of_zone = np.full(self._zones.volumes.shape[1], -1)
        for k, region in enumerate(formulas):
            self._item_of_zone[self._zones.regions[region]] = k
        self._cell, zone, self._share = _entries(self._zones.volumes)
        self._item = self._item_of_zone[zone]

    def parts(self, whole: Array) -> Array:
        """The value in each part of each cell. `whole` is that of the cell's label."""
        values = whole[self._cell]
        other = self._item != self._item_of_zone[self._zones.label[self._cell]]
        other &= self._item >= 0
        values[other] = self._values(self._mesh.centers[:, self._cell[other]], self._item[other])
        return values

    def in_cells(self, whole: Array, pick: Pick, weights: Array | float = 1.0) -> Array:
        """Collective. One value for each cell. The mean weighs each part's volume by `weights`."""
        cell, count = self._cell, len(whole)
        starts = self._zones.volumes.indptr[:-1]
        with together(self._mesh.comm, f"Evaluating {self._name}"):
            parts = self.parts(whole)
        least, largest = (extreme.reduceat(parts, starts) for extreme in (np.minimum, np.maximum))
        if pick == "least":
            return least
        if pick == "mean":
            self._warn_of_gaps()
            shares = self._share * weights
            mean = np.bincount(cell, shares * parts, count) / np.bincount(cell, shares, count)
            return np.where(least == largest, least, mean)  # equal values to the last bit
        result = whole if pick == "whole" else largest
        self._warn_of_distortion(parts, result)
        return result

    def on_faces(self, whole: Array) -> Array:
        """Collective. A conductivity: in series along each face's line, but at most its area's.

        The line keeps a thin seal tight. The area keeps a thin channel as narrow as it is.
        """
        around, count = self._mesh.layout.with_ghosts(whole), len(self._zones.parallel)
        with together(self._mesh.comm, f"Evaluating {self._name}"):
            face, share, resistance = self._resistances(self._zones.links, around)
            series = 1 / np.bincount(face, share * resistance, count)
            face, share, resistance = self._resistances(self._zones.areas, around)
        abreast = np.bincount(face, share / resistance, count)
        return np.where(self._zones.parallel, abreast, np.minimum(series, abreast))

    def _resistances(self, shares: "csr_array", around: Array) -> tuple[Indices, Array, Array]:
        """Each entry's face and share, and the mean of its zone's 1 / value at the two centres."""
        faces, (face, zone, share) = self._mesh.layout.faces, _entries(shares)
        item, resistance = self._item_of_zone[zone], np.zeros(len(face))
        for side in (faces.left[face], faces.right[face]):
            values, x = around[side], faces.cell_centers[:, side]
            values[item >= 0] = self._values(x[:, item >= 0], item[item >= 0])
            if (wrong := values <= 0).any():
                raise InputError(
                    f"{self._name.capitalize()} must be positive, but is {values[wrong][0]:g} "
                    f"{near(x.T[wrong])}. Use a small positive value there."
                )
            resistance += 0.5 / values
        return face, share, resistance

    def _values(self, x: Array, item: Indices) -> Array:
        values = np.empty(len(item))
        for k in np.unique(item):
            region, formula = self._items[k]
            name = f"{self._name} in region {region!r}"
            values[item == k] = self._at(x[:, item == k], formula, name)
        if (wrong := np.isnan(values) | np.isneginf(values)).any():
            raise InputError(
                f"{self._name} is not finite {near(x.T[wrong])}. The formula of a region must "
                "also hold at the centres of the cells that lie partly in it."
            )
        return values

    def _warn_of_gaps(self) -> None:
        volumes = self._mesh.volumes[self._cell] * self._share
        missing, whole = total(self._mesh.comm, [volumes[self._item < 0].sum(), volumes.sum()])
        if missing:
            left_out = [
                k for k, z in self._zones.regions.items() if (self._item_of_zone[z] < 0).any()
            ]
            warn(
                self._mesh.comm,
                f"There is no value for {self._name} in {missing / whole:.2g} of the volume, which "
                "takes that of the region beside it. Give one for "
                + (", ".join(map(repr, left_out)) or "it, by putting its elements in a region")
                + ".",
            )

    def _warn_of_distortion(self, parts: Array, result: Array) -> None:
        """Compare the volume that each region's value fills with the region's own."""
        cell, count = self._cell, len(self._items) + 1
        kept = self._share * (parts == result[cell])
        filled = kept / np.maximum(np.bincount(cell, kept, len(result)), 1e-300)[cell]
        volumes = self._mesh.volumes[cell]
        sums = [np.bincount(self._item + 1, volumes * s, count)[1:] for s in (self._share, filled)]
        figures = [
            f"{got / true:.3g} times that of {region!r}"
            for (region, _), true, got in zip(
                self._items, *total(self._mesh.comm, sums), strict=True
            )
            if abs(got - true) > _DISTORTED * true > 0
        ]
        if figures:
            warn(
                self._mesh.comm,
                f"A Voronoi cell in several regions has only one value for {self._name}, so the "
                f"values fill other volumes: {', '.join(figures)}. Refine the mesh at the "
                'interfaces, or use a grid or cells="primal".',
            )


def _entries(shares: "csr_array") -> tuple[Indices, Indices, Array]:
    """The row, the zone and the share of each entry, row by row."""
    return np.arange(shares.shape[0]).repeat(np.diff(shares.indptr)), shares.indices, shares.data
