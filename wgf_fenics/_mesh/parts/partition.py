"""Split a whole finite-volume mesh into one part for each rank."""

from dataclasses import dataclass, replace
from functools import cached_property

import dolfinx
import numpy as np
from dolfinx.cpp.graph import AdjacencyList_int64
from mpi4py import MPI

from ..._base.arrays import Array, Indices, Mask
from ..cells.cells import Cells, Seams
from ..cells.zones import Zones
from ..geometry.boundary import BoundaryFaces
from ..geometry.elements import Regions


@dataclass(frozen=True)
class Faces:
    """All inner faces that touch one of a rank's own cells.

    Attributes:
        left: The local index of the cell on one side, which is always an own cell.
        right: That of the cell on the other side, own or ghost.
        area: The area of the face.
        distance: The distance between the two centres.
        crossing: Where the face's plane is, from 0 at the left centre to 1 at the right one.
        owned: True on exactly one of the ranks that have the face.
        cell_centers: The centres of the own cells and then of the ghosts, shape (dim, n + ghosts).
        seams: None unless the mesh is periodic.
    """

    left: Indices
    right: Indices
    area: Array
    distance: Array
    crossing: Array
    owned: Mask
    cell_centers: Array
    seams: Seams | None

    @cached_property
    def left_share(self) -> Array:
        """The part of the distance on the left of the face, in [0, 1]."""
        inside = ((self.crossing >= 0) & (self.crossing <= 1)).all()
        return self.crossing if inside else np.clip(self.crossing, 0, 1)

    @cached_property
    def normals(self) -> Array:
        """The unit normals from left to right, shape (dim, faces)."""
        steps = self._steps()
        return steps / np.linalg.norm(steps, axis=0)

    @cached_property
    def centers(self) -> Array:
        """Where the line through the two centres meets each face's plane, shape (dim, faces).

        On a periodic mesh it is the image inside the box, and a seam lies on the low side.
        """
        x = self.cell_centers[:, self.left] + self.crossing * self._steps()
        if self.seams is not None:
            for axis in np.flatnonzero(self.seams.periods):
                period, low = self.seams.periods[axis], self.seams.origin[axis]
                x[axis] -= period * np.floor((x[axis] - low) / period + 1e-9)
                x[axis] = np.maximum(x[axis], low)
        return x

    def _steps(self) -> Array:
        steps = self.cell_centers[:, self.right] - self.cell_centers[:, self.left]
        return steps if self.seams is None else steps + (self.seams.wraps * self.seams.periods).T


@dataclass(frozen=True)
class Part:
    """One rank's cells. `ghosts` are numbered as in a DOLFINx index map: rank after rank."""

    ids: Indices
    centers: Array
    volumes: Array
    pieces: Indices
    regions: Regions
    zones: Zones | None
    faces: Faces
    boundary: BoundaryFaces
    ghosts: Indices


def partition(cells: Cells, ranks: int) -> Indices:
    """The rank of each cell, from DOLFINx's graph partitioner."""
    count = len(cells.volumes)
    # Graph partitioners leave ranks empty, or fail, on graphs this small.
    if ranks == 1 or cells.elements.type.dim == 1 or len(cells.left) < 16 * ranks:
        return (np.arange(count) * min(ranks, count) // count).astype(np.int32)
    from scipy.sparse import csr_array

    links = np.r_[cells.left, cells.right], np.r_[cells.right, cells.left]
    graph = csr_array((np.ones(len(links[0]), dtype=bool), links), shape=(count, count))
    adjacency = AdjacencyList_int64(graph.indices.astype(np.int64), graph.indptr.astype(np.int32))
    return np.array(dolfinx.graph.partitioner()(MPI.COMM_SELF, ranks, adjacency, False).array)


def grouped(owners: Indices, ranks: int) -> list[Indices]:
    """For each rank, the ascending indices of the entries that it owns."""
    ends = np.bincount(owners, minlength=ranks).cumsum()
    return np.split(np.argsort(owners, kind="stable"), ends[:-1])


def split(cells: Cells, pieces: Indices, owners: Indices, ranks: int) -> list[Part]:
    """Each rank's cells, faces and ghosts."""
    ids = grouped(owners, ranks)
    number = np.empty(len(owners), dtype=np.intp)  # NumPy converts narrower indices at each use
    by_number = np.concatenate(ids)
    number[by_number] = np.arange(len(owners))
    outer = grouped(owners[cells.boundary.cells], ranks)
    cut = np.flatnonzero(owners[cells.left] != owners[cells.right])
    by_left, by_right = grouped(owners[cells.left], ranks), grouped(owners[cells.right[cut]], ranks)
    parts, start = [], 0
    for rank, own in enumerate(ids):
        kept, turned = by_left[rank], cut[by_right[rank]]
        left = number[np.r_[cells.left[kept], cells.right[turned]]] - start
        right = number[np.r_[cells.right[kept], cells.left[turned]]] - start
        foreign = (right < 0) | (right >= len(own))
        ghosts, position = np.unique(right[foreign], return_inverse=True)
        right[foreign] = len(own) + position
        both = np.r_[kept, turned]
        share = np.r_[cells.crossing[kept], 1 - cells.crossing[turned]]
        owned = np.arange(len(both)) < len(kept)
        centers = np.ascontiguousarray(cells.centers[np.r_[own, by_number[ghosts + start]]].T)
        boundary = cells.boundary.take(outer[rank])
        if seams := cells.seams:
            wraps = np.r_[seams.wraps[kept], -seams.wraps[turned]]
            seams = Seams(seams.periods, seams.origin, wraps)
        parts.append(
            Part(
                own,
                np.ascontiguousarray(centers[:, : len(own)]),
                cells.volumes[own],
                pieces[own],
                {name: mask[own] for name, mask in cells.regions.items()},
                cells.zones and cells.zones.take(own, both),
                Faces(
                    left,
                    right,
                    cells.area[both],
                    cells.distance[both],
                    share,
                    owned,
                    centers,
                    seams,
                ),
                replace(boundary, cells=number[boundary.cells] - start),
                ghosts.astype(np.int64) + start,
            )
        )
        start += len(own)
    return parts
