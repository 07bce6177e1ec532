"""Domains that Gmsh meshes."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .._base.checks import positive
from .choose import admissible_cells, check_kind
from .elements import check_count
from .mesh import Mesh
from .mesher import generate
from .structured import checked_bounds


def polygon(points, h, *, cells="auto", comm=MPI.COMM_WORLD) -> Mesh:
    """A polygon."""

    def draw(geo):
        tags = [geo.addPoint(x, y, 0) for x, y in points]
        lines = [geo.addLine(a, b) for a, b in zip(tags, tags[1:] + tags[:1])]
        geo.addPlaneSurface([geo.addCurveLoop(lines)])

    def build():
        check_count(2.3 * np.ptp(points, axis=0).prod() / positive("h", h) ** 2, "Increase h.")
        elements = generate(draw, 2, h)
        flip = elements.volumes() < 0
        corners = np.where(flip[:, None], elements.corners[:, ::-1], elements.corners)
        return admissible_cells(replace(elements, corners=corners), check_kind(cells))

    return Mesh(comm, "Meshing", build)


def rectangle(h, *, bounds=None, cells="auto", comm=MPI.COMM_WORLD) -> Mesh:
    """A rectangle."""
    (a, b), (c, d) = checked_bounds(bounds, 2)
    return polygon([(a, c), (b, c), (b, d), (a, d)], h, cells=cells, comm=comm)


def hourglass(h=0.0205, *, cells="auto", comm=MPI.COMM_WORLD) -> Mesh:
    """The hourglass."""
    points = [(0, 0), (1, 0), (0.6, 0.5), (1, 1), (0, 1), (0.4, 0.5)]
    return polygon(points, h, cells=cells, comm=comm)
