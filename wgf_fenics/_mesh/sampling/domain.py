"""What sampling needs of a mesh, whose own methods rest on sampling."""

from typing import Any, Protocol

from mpi4py import MPI

from ..._base.arrays import Array, Mask
from ..parts.layout import Layout
from ..parts.report import MeshReport


class Domain(Protocol):
    """The members of `Mesh` of the same names."""

    comm: MPI.Intracomm
    dim: int
    centers: Array
    volumes: Array
    layout: Layout

    def gather(self, values: Any) -> Any:
        """As in `Mesh`."""

    def scatter(self, values: Any) -> Array:
        """As in `Mesh`."""

    def region(self, name: str | int) -> Mask:
        """As in `Mesh`."""

    def report(self) -> MeshReport:
        """As in `Mesh`."""
