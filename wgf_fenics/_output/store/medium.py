"""The porosity and the regions of a whole mesh, for sums and outlines."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.checks import suggestion
from ..._base.errors import InputError
from ..._mesh import Field, Mesh, sample, share
from .files import replacing

FILE = "medium.wgf"


@dataclass(frozen=True, eq=False)
class Medium:
    """Arrays over all cells, in gathered order.

    Attributes:
        porosity: That of each cell.
        regions: By name and by tag, the cells of a region and its share of their pores, (2, cells).
    """

    porosity: Array
    regions: dict[str | int, Array]

    @classmethod
    def gather(cls, mesh: Mesh, porosity: Field) -> Self | None:
        """The medium on rank 0, and None elsewhere. Collective."""
        regions = {}
        for key in mesh.layout.regions:
            if (part := mesh.gather(share(mesh, key, porosity))) is not None:
                regions[key] = np.array([np.flatnonzero(part), part[part > 0]], dtype=float)
        whole = mesh.gather(sample(mesh, porosity, "the porosity"))
        return None if whole is None else cls(whole, regions)

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """The medium in a file, which older folders lack."""
        if not path.exists():
            return None
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            keys = json.loads(arrays["regions"].item())
            return cls(arrays["porosity"], {key: arrays[f"arr_{i}"] for i, key in enumerate(keys)})

    def write(self, path: Path) -> None:
        """Replace a file with the medium."""
        keys = json.dumps(list(self.regions), default=int)
        with replacing(path) as file:
            np.savez_compressed(file, *self.regions.values(), porosity=self.porosity, regions=keys)

    def zones(self) -> Indices:
        """A number for each cell, the same where cells lie mostly in the same regions."""
        if not self.regions:
            raise InputError("The mesh has no regions to outline.")
        inside = np.array([self.share(region) > 0.5 for region in self.regions])
        return np.unique(inside, axis=1, return_inverse=True)[1].ravel()

    def share(self, region: object) -> Array:
        """The part of each cell that is in a region."""
        if not isinstance(region, str | int | np.integer) or region not in self.regions:
            known = suggestion(region, map(str, self.regions)) if self.regions else "It has none."
            raise InputError(f"The mesh has no region {region!r}. {known} Tags are numbers.")
        cells, shares = self.regions[region]  # type: ignore[index]
        return np.bincount(cells.astype(int), shares, len(self.porosity))
