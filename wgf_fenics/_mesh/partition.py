"""Split a whole finite-volume mesh into one part for each rank."""

from dataclasses import dataclass

import dolfinx
import numpy as np
from dolfinx.cpp.graph import AdjacencyList_int64
from mpi4py import MPI

from .._base.arrays import Array, Indices, Mask
from .cells import Cells
from .elements import Regions


@dataclass(frozen=True)
class Faces:
    """All inner faces that touch one of a rank's own cells.

    Attributes:
        left: The local index of the cell on one side, which is always an own cell.
        right: That of the cell on the other side, own or ghost.
        area: The area of the face.
        distance: The distance between the two centres.
        left_share: The part of that distance on the left of the face, in [0, 1].
        owned: True on exactly one of the ranks that have the face.
    """

    left: Indices
    right: Indices
    area: Array
    distance: Array
    left_share: Array
    owned: Mask


@dataclass(frozen=True)
class Part:
    """One rank's cells. `ghosts` are numbered as in a DOLFINx index map: rank after rank."""

    ids: Indices
    centers: Array
    volumes: Array
    pieces: Indices
    regions: Regions
    faces: Faces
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
    number = np.empty(len(owners), dtype=np.int32)
    number[np.concatenate(ids)] = np.arange(len(owners))
    cut = np.flatnonzero(owners[cells.left] != owners[cells.right])
    by_left, by_right = grouped(owners[cells.left], ranks), grouped(owners[cells.right[cut]], ranks)
    parts, start = [], 0
    for own, kept, turned in zip(ids, by_left, (cut[k] for k in by_right), strict=True):
        left = number[np.r_[cells.left[kept], cells.right[turned]]] - start
        right = number[np.r_[cells.right[kept], cells.left[turned]]] - start
        foreign = (right < 0) | (right >= len(own))
        ghosts, position = np.unique(right[foreign], return_inverse=True)
        right[foreign] = len(own) + position
        both = np.r_[kept, turned]
        share = np.r_[cells.left_share[kept], 1 - cells.left_share[turned]]
        owned = np.arange(len(both)) < len(kept)
        parts.append(
            Part(
                own,
                np.ascontiguousarray(cells.centers[own].T),
                cells.volumes[own],
                pieces[own],
                {name: mask[own] for name, mask in cells.regions.items()},
                Faces(left, right, cells.area[both], cells.distance[both], share, owned),
                ghosts.astype(np.int64) + start,
            )
        )
        start += len(own)
    return parts
