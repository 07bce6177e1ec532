"""Two-point flux operators, as PETSc matrices."""

from .operators import FACE_WEIGHTS, Operators

__all__ = ["FACE_WEIGHTS", "Operators"]
