"""The cells of a whole mesh as plain arrays, for files and pictures."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self

import numpy as np

from ..._base.arrays import Array, Indices
from ..._mesh import Mesh
from .files import replacing

FILE = "cells.npz"


@dataclass(frozen=True, eq=False)
class Geometry:
    """Centres and volumes in gathered order, with the arrays of the mesh's `Shapes`."""

    centers: Array
    volumes: Array
    points: Array
    offsets: Indices
    connectivity: Indices
    types: Indices
    cell: Indices

    @classmethod
    def gather(cls, mesh: Mesh) -> Self | None:
        """The geometry on rank 0, and None elsewhere. Collective."""
        centers, volumes = mesh.gather(mesh.centers), mesh.gather(mesh.volumes)
        shapes = mesh.layout.shapes()
        if shapes is None or centers is None or volumes is None:
            return None
        return cls(centers, volumes, *(getattr(shapes, array.name) for array in fields(cls)[2:]))

    @classmethod
    def read(cls, path: Path) -> Self:
        """The geometry in a file."""
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return cls(**arrays)

    def write(self, path: Path) -> None:
        """Replace a file with the geometry."""
        with replacing(path) as file:
            np.savez(file, **vars(self))
