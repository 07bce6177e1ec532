"""Meshes: from generators and files to distributed cells and faces."""

from .fields import Field, sample
from .generators import hourglass, polygon, rectangle
from .mesh import Mesh
from .reading import read_mesh
from .shapes import Shapes
from .structured import grid, interval

__all__ = [
    "Field",
    "Mesh",
    "Shapes",
    "grid",
    "hourglass",
    "interval",
    "polygon",
    "read_mesh",
    "rectangle",
    "sample",
]
