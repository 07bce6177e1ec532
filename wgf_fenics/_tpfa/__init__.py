"""Two-point flux operators, as PETSc matrices."""

from .operators import FACE_WEIGHTS, Operators
from .vectors import Extrapolation, cell_vectors, wall_distances

__all__ = ["FACE_WEIGHTS", "Extrapolation", "Operators", "cell_vectors", "wall_distances"]
