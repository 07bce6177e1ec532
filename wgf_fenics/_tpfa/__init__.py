"""Two-point flux operators, as PETSc matrices."""

from .operators import FACE_WEIGHTS, Operators
from .stencil import Stencil, StencilMatrix

__all__ = ["FACE_WEIGHTS", "Operators", "Stencil", "StencilMatrix"]
