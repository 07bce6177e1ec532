"""The distributed finite-volume mesh."""

from collections.abc import Callable
from functools import cached_property

import dolfinx
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import Array, Mask
from .._base.checks import suggestion
from .._base.errors import InputError
from .._base.parallel import on_root, together
from .bridge import Bridge
from .cells import Cells
from .elements import components
from .halo import Halo
from .partition import partition, split
from .report import MeshReport, describe
from .shapes import Shapes


class Mesh:
    """Cells with centres, such that the line between two neighbours is orthogonal to their face.

    Get one from `interval`, `grid`, `rectangle`, `box`, `disk`, `polygon`, `hourglass`,
    `read_mesh` or `from_dolfinx`. Each rank holds its own cells, in gathered order.

    Attributes:
        comm: The ranks that share the mesh.
        dim: The dimension.
        num_cells: The number of cells on all ranks together.
        centers: The centres of this rank's own cells, shape (dim, n).
        volumes: Their volumes, shape (n,).
    """

    def __init__(self, comm: MPI.Comm, doing: str, build: Callable[[], Cells]) -> None:
        if not isinstance(comm, MPI.Intracomm):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
        parts = report = None
        with together(comm, doing):
            if comm.rank == 0:
                cells = build()
                pieces = components(len(cells.volumes), cells.left, cells.right)
                report = describe(cells, int(pieces.max()) + 1)
                # Only rank 0 has these, for gathering and for output.
                self._owners = partition(cells, comm.size)
                self._elements, self._make_shapes = cells.elements, cells.shapes
                parts = split(cells, pieces, self._owners, comm.size)
                self._ids_by_rank = [part.ids for part in parts]
        self._report: MeshReport = comm.bcast(report)
        part = parts[0] if parts and comm.size == 1 else comm.scatter(parts)

        self.comm = comm
        self.dim = self._report.dim
        self.num_cells = self._report.num_cells
        self.centers: Array = part.centers
        self.volumes: Array = part.volumes
        # A user's function of position must not be able to move the cells.
        self.centers.flags.writeable = self.volumes.flags.writeable = False
        self._kind = self._report.cells
        self._bounds = np.array(self._report.bounds).T
        self._ids, self._faces, self._regions = part.ids, part.faces, part.regions
        self._pieces, self._num_pieces = part.pieces, self._report.num_pieces
        self._halo = Halo(comm, len(part.ids), part.ghosts)
        self._index_map = self._halo.index_map

    def gather(self, values: ArrayLike) -> NDArray | None:
        """Collect values of the own cells, shape (..., n), on rank 0. All ranks must call it.

        Returns:
            On rank 0 an array of shape (..., num_cells), in an order that does not depend on the
            number of ranks. None on the others.
        """
        with together(self.comm, "Gathering"):
            own = _along_cells(values, len(self._ids), "gather() takes this rank's own cells")
        parts = [own] if self.comm.size == 1 else self.comm.gather(own)
        if parts is None:
            return None
        filled = [(ids, p) for ids, p in zip(self._ids_by_rank, parts, strict=True) if len(ids)]
        dtype = np.result_type(*{part.dtype for _, part in filled})
        whole = np.empty((*filled[0][1].shape[:-1], self.num_cells), dtype=dtype)
        for ids, part in filled:
            whole[..., ids] = part
        return whole

    def scatter(self, values: ArrayLike | None) -> NDArray:
        """Hand out rank 0's values of all cells: the inverse of `gather`. All ranks call it."""

        def cut() -> list[NDArray]:
            whole = _along_cells(values, self.num_cells, "scatter() takes all cells on rank 0")
            return [whole.take(ids, axis=-1) for ids in self._ids_by_rank]

        return self.comm.scatter(on_root(self.comm, "Scattering", cut))

    def region(self, name: str | int) -> Mask:
        """Which own cells are in a region, given by the name or the tag of its physical group."""
        if isinstance(name, str | int | np.integer) and name in self._regions:
            return self._regions[name].copy()
        if not self._regions:
            raise InputError(
                f"The mesh has no regions, so none is called {name!r}. Give its elements "
                "physical groups in Gmsh, or use a function of position instead."
            )
        names = [key for key in self._regions if isinstance(key, str)]
        tags = [str(key) for key in self._regions if isinstance(key, int)]
        raise InputError(
            f"The mesh has no region {name!r}."
            + (f" {suggestion(name, names)}" if names else "")
            + (f" Its tags are the numbers {', '.join(tags)}." if tags else "")
        )

    def report(self) -> MeshReport:
        """The sizes and the admissibility of the whole mesh, and what was done to reach it."""
        return self._report

    def __repr__(self) -> str:
        return f"<Mesh of {self.num_cells:,} {self._kind} cells in {self.dim}D>"

    def _with_ghosts(self, values: Array) -> Array:
        """Collective. From shape (..., n) to (..., n + ghosts)."""
        return self._halo.extend(values)

    def _shapes(self) -> Shapes | None:
        """Collective. The geometry of all cells on rank 0, and None elsewhere."""
        return on_root(self.comm, "Outlining the cells", lambda: self._make_shapes())

    def _function(self, values: Array) -> dolfinx.fem.Function:
        """Collective. Values of shape (n,) or (k, n) as a DOLFINx function."""
        return self._bridge.function(values)

    @cached_property
    def _bridge(self) -> Bridge:
        """Collective. Made on first use, as it needs more memory than the cells themselves."""
        elements, owners = (self._elements, self._owners) if self.comm.rank == 0 else (None, None)
        return Bridge.to_new_mesh(self.comm, self._kind, len(self._ids), elements, owners)


def _along_cells(values: ArrayLike | None, count: int, expectation: str) -> NDArray:
    array = np.asarray(values)
    if array.shape[-1:] != (count,):
        raise InputError(
            f"{expectation}: the last axis must have length {count}, but the shape is "
            f"{array.shape}."
        )
    return array
