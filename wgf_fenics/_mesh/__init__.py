"""Meshes: from generators and files to distributed cells and faces."""

from .generate.generators import box, disk, hourglass, polygon, rectangle
from .generate.structured import grid, interval
from .geometry.elements import components
from .geometry.shapes import Shapes
from .io.adopt import from_dolfinx
from .io.reading import read_mesh
from .io.writing import write_mesh
from .io.xdmf import heavy_data
from .mesh import Mesh
from .parts.layout import SMALL_MESH
from .parts.report import MeshReport
from .sampling.by_region import Pick
from .sampling.fields import (
    Field,
    NotScalarError,
    between_centres,
    least,
    sample,
    share,
    with_whole_cells,
)
from .sampling.points import is_function, sample_at, values_at
from .sampling.segments import Planes, cells_along, in_box

__all__ = [
    "SMALL_MESH",
    "Field",
    "Mesh",
    "MeshReport",
    "NotScalarError",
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
    "in_box",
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
