"""What the rest of the package may know of a mesh, beyond its centres and volumes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI

from ..._base.arrays import Array, Indices
from ..._base.parallel import on_root, together
from ..cells.cells import Cells
from ..geometry.elements import components
from ..geometry.quadrature import boxes_of
from ..geometry.shapes import Shapes
from .bridge import Bridge
from .halo import Halo
from .partition import grouped, partition, split
from .report import MeshReport, describe

SMALL_MESH = 20_000
"""The most cells that one rank solves for faster than several, which wait for each other."""


class Layout:
    """Collective. One rank's cells, faces and ghosts. It is no part of the public API.

    Attributes:
        report: The sizes of the whole mesh.
        kind: "primal" or "voronoi".
        bounds: The lowest and the highest corner of the mesh, (2, dim).
        periods: The length of each axis, or 0 if it is not periodic, (dim,).
        symmetry: None, or "cylindrical" or "spherical" if the first axis is a radius.
        masked_grid: If a mask was applied to a grid, the nodes on each axis of the whole grid.
        ids: Each own cell's place in the gathered order.
        faces: The inner faces that touch an own cell.
        boundary: The faces that the own cells have on the boundary.
        regions: The own cells of each region.
        zones: The shares of the regions in the own cells, or None if no cell lies in several.
        pieces: The connected piece that each own cell is in.
        num_pieces: How many pieces there are.
        index_map: How DOLFINx distributes the cells.
        elements: On rank 0, the elements that the cells come from.
        cell_of_vertex: On rank 0, for periodic Voronoi cells. Otherwise None.
        cells: On the first of several ranks, all of a small mesh. Otherwise None.
        owners: On rank 0, the rank of each cell.
        ids_by_rank: On rank 0, every rank's `ids`.
    """

    def __init__(self, comm: MPI.Comm, doing: str, build: Callable[[], Cells]) -> None:
        parts = report = None
        self.cell_of_vertex: Indices | None = None
        self.cells: Cells | None = None
        with together(comm, doing):
            if comm.rank == 0:
                cells = build()
                pieces = components(len(cells.volumes), cells.left, cells.right)
                report = describe(cells, int(pieces.max()) + 1)
                self.owners = partition(cells, comm.size)
                self.elements, self._make_shapes = cells.elements, cells.shapes
                self.cell_of_vertex = cells.seams.cell_of_vertex if cells.seams else None
                parts = split(cells, pieces, self.owners, comm.size)
                if comm.size > 1 and len(pieces) <= SMALL_MESH:
                    self.cells = cells
                self.ids_by_rank = [part.ids for part in parts]
        self.report: MeshReport = comm.bcast(report)
        self.masked_grid: tuple[Array, ...] = comm.bcast(report and cells.masked_grid)
        part = parts[0] if parts and comm.size == 1 else comm.scatter(parts)

        self._comm = comm
        self.kind, self.bounds = self.report.cells, np.array(self.report.bounds).T
        self.periods, self.symmetry = np.array(self.report.periods), self.report.symmetry
        self.centers, self.volumes = part.centers, part.volumes
        self.ids, self.faces, self.regions = part.ids, part.faces, part.regions
        self.boundary, self.zones = part.boundary, part.zones
        self.pieces, self.num_pieces = part.pieces, self.report.num_pieces
        self._halo = Halo(comm, len(part.ids), part.ghosts)
        self.index_map = self._halo.index_map

    @cached_property
    def numbers(self) -> Indices:
        """The own cells and then the ghosts, numbered rank after rank as PETSc does."""
        own = np.arange(*self.index_map.local_range)
        return np.concatenate([own, self.index_map.ghosts]).astype(np.int32)

    def with_ghosts(self, values: Array) -> Array:
        """Collective. From shape (..., n) to (..., n + ghosts)."""
        return self._halo.extend(values)

    def from_ghosts(self, values: Array) -> Array:
        """Collective. The transpose of `with_ghosts`: a ghost's value is added to its owner's."""
        return self._halo.accumulate(values)

    def shapes(self) -> Shapes | None:
        """Collective. The geometry of all cells on rank 0, and None elsewhere."""
        return on_root(self._comm, "Outlining the cells", lambda: self._make_shapes())

    def boxes(self, centers: Any) -> tuple[Indices, Array]:
        """Collective. The own cells cut up for quadrature: each box's cell, and its corners.

        Args:
            centers: On rank 0, the centres of all cells.
        """

        def cut() -> list[tuple[Indices, Array]]:
            cell, boxes = boxes_of(self._make_shapes(), centers.T, self.periods)
            parts = zip(self.ids_by_rank, grouped(self.owners[cell], self._comm.size), strict=True)
            return [(np.searchsorted(ids, cell[own]), boxes[own]) for ids, own in parts]

        parts = on_root(self._comm, "Outlining the cells", cut)
        return parts[0] if parts and self._comm.size == 1 else self._comm.scatter(parts)

    def function(self, values: Array) -> dolfinx.fem.Function:
        """Collective. Values of shape (n,) or (k, n) as a DOLFINx function."""
        return self.bridge.function(values)

    @cached_property
    def bridge(self) -> Bridge:
        """Collective. Made on first use, as it needs more memory than the cells themselves."""
        elements, owners = (self.elements, self.owners) if self._comm.rank == 0 else (None, None)
        return Bridge.to_new_mesh(
            self._comm, self.kind, len(self.ids), elements, owners, self.cell_of_vertex
        )
