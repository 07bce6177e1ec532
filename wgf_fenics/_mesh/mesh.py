"""The distributed finite-volume mesh."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import Array, Mask
from .._base.checks import suggestion
from .._base.errors import InputError
from .._base.parallel import on_root, together, users_input
from .cells.cells import Cells
from .parts.layout import Layout
from .parts.report import MeshReport
from .sampling.fields import Field, cell_averages, integral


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
        boundaries: The names of the parts of the boundary, and the tags of those without a name.

    Example:
        >>> mesh = wgf.interval(2)
        >>> mesh.centers, mesh.volumes
        (array([[0.25, 0.75]]), array([0.5, 0.5]))
    """

    def __init__(self, comm: MPI.Comm, doing: str, build: Callable[[], Cells]) -> None:
        if not isinstance(comm, MPI.Intracomm):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
        self.layout = layout = Layout(comm, doing, build)
        self.comm = comm
        self.dim = layout.report.dim
        self.num_cells = layout.report.num_cells
        self.centers: Array = layout.centers
        self.volumes: Array = layout.volumes
        self.boundaries = layout.report.boundaries
        # A user's function of position must not be able to move the cells.
        self.centers.flags.writeable = self.volumes.flags.writeable = False

    def gather(self, values: ArrayLike) -> NDArray | None:
        """Collect `values` of the own cells, shape (..., n), on rank 0. All ranks must call it.

        Returns:
            On rank 0 an array of shape (..., num_cells), in an order that does not depend on the
            number of ranks. None on the others.

        Example:
            >>> mesh = wgf.interval(2)
            >>> mesh.gather(mesh.centers[0])
            array([0.25, 0.75])
        """
        with together(self.comm, "Gathering"):
            own = _along_cells(values, len(self.layout.ids), "gather() takes this rank's own cells")
        parts = [own] if self.comm.size == 1 else self.comm.gather(own)
        if parts is None:
            return None
        filled = [
            (ids, p) for ids, p in zip(self.layout.ids_by_rank, parts, strict=True) if len(ids)
        ]
        dtype = np.result_type(*{part.dtype for _, part in filled})
        whole = np.empty((*filled[0][1].shape[:-1], self.num_cells), dtype=dtype)
        for ids, part in filled:
            whole[..., ids] = part
        return whole

    def scatter(self, values: ArrayLike | None) -> NDArray:
        """Hand out rank 0's `values` of all cells: the inverse of `gather`. All ranks call it.

        Example:
            >>> wgf.interval(3).scatter([5, 6, 7])  # on one rank
            array([5, 6, 7])
        """

        def cut() -> list[NDArray]:
            whole = _along_cells(values, self.num_cells, "scatter() takes all cells on rank 0")
            return [whole.take(ids, axis=-1) for ids in self.layout.ids_by_rank]

        return self.comm.scatter(on_root(self.comm, "Scattering", cut))

    def region(self, name: str | int) -> Mask:
        """Which own cells are in a region, given by the `name` or tag of its physical group.

        A Voronoi cell on an interface counts as a whole for the smallest region at its vertex.
        `integrate` and values by region use its true shares instead.

        Example:
            >>> mesh = wgf.read_mesh("rooms.msh")  # made from meshes/two_rooms.geo
            >>> density = np.where(mesh.region("left"), 1, 0.1)
        """
        if isinstance(name, str | int | np.integer) and name in self.layout.regions:
            return self.layout.regions[name].copy()
        if not self.layout.regions:
            raise InputError(
                f"The mesh has no regions, so none is called {name!r}. Give its elements "
                "physical groups in Gmsh, or use a function of position instead."
            )
        names = [key for key in self.layout.regions if isinstance(key, str)]
        tags = [str(key) for key in self.layout.regions if isinstance(key, int)]
        raise InputError(
            f"The mesh has no region {name!r}."
            + (f" {suggestion(name, names)}" if names else "")
            + (f" Its tags are the numbers {', '.join(tags)}." if tags else "")
        )

    def integrate(self, values: Field, region: str | int | None = None) -> float | Array:
        """The integral over all ranks' cells, or over a region. All ranks must call it.

        Args:
            values: Values of the own cells, shape (n,) or (..., n), or any other field.
            region: The name or the tag of a region.

        Example:
            >>> print(wgf.interval(4).integrate(lambda x: x[0]))
            0.5
        """
        return integral(self, values, region)

    def average(self, f: Field) -> Array:
        """The mean of `f`, a function of position, over each own cell. All ranks must call it.

        The quadrature refines itself at jumps, so data such as `lambda x: x[0] < 0.3` get their
        true mass, which values at the centres miss at first order.

        Example:
            >>> wgf.interval(2).average(lambda x: x[0] < 0.3).round(6)
            array([0.6, 0. ])
        """
        return cell_averages(self, f)

    def report(self) -> MeshReport:
        """The sizes and the admissibility of the whole mesh, and what was done to reach it.

        Example:
            >>> report = wgf.grid((3, 2)).report()
            >>> report.num_cells, report.num_faces
            (6, 7)
        """
        return self.layout.report

    def __repr__(self) -> str:
        return f"<Mesh of {self.num_cells:,} {self.layout.kind} cells in {self.dim}D>"


def _along_cells(values: ArrayLike | None, count: int, expectation: str) -> NDArray:
    with users_input("Reading the values"):
        array = np.asarray(values)
    if array.shape[-1:] != (count,):
        raise InputError(
            f"{expectation}: the last axis must have length {count}, but the shape is "
            f"{array.shape}."
        )
    return array
