"""Meshes: from generators and files to distributed cells and faces."""

from .adopt import from_dolfinx
from .by_region import Pick
from .elements import components
from .fields import Field, between_centres, least, sample, share, with_whole_cells
from .generators import box, disk, hourglass, polygon, rectangle
from .layout import SMALL_MESH
from .mesh import Mesh
from .points import is_function, sample_at, values_at
from .reading import read_mesh
from .report import MeshReport
from .segments import Planes, cells_along
from .shapes import Shapes
from .structured import grid, interval
from .writing import write_mesh
from .xdmf import heavy_data

__all__ = [
    "SMALL_MESH",
    "Field",
    "Mesh",
    "MeshReport",
    "Pick",
    "Planes",
    "Shapes",
    "between_centres",
    "box",
    "cells_along",
    "components",
    "disk",
    "from_dolfinx",
    "grid",
    "heavy_data",
    "hourglass",
    "interval",
    "is_function",
    "least",
    "polygon",
    "read_mesh",
    "rectangle",
    "sample",
    "sample_at",
    "share",
    "values_at",
    "with_whole_cells",
    "write_mesh",
]
