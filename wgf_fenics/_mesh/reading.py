"""Read a mesh file."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .choose import admissible_cells, check_kind
from .elements import TRIANGLE, Elements
from .mesh import Mesh


def read_mesh(path, cells="auto", *, comm=MPI.COMM_WORLD) -> Mesh:
    """Read a mesh."""

    def build():
        import meshio

        data = meshio.gmsh.read(path)
        elements = Elements(TRIANGLE, data.points[:, :2], data.cells_dict["triangle"])
        flip = elements.volumes() < 0
        corners = np.where(flip[:, None], elements.corners[:, ::-1], elements.corners)
        return admissible_cells(replace(elements, corners=corners), check_kind(cells))

    return Mesh(comm, "Reading the mesh", build)
