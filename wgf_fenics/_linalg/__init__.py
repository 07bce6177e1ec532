"""Stencil matrices, Krylov methods, and preconditioners that are reused while that pays."""

from .callbacks import own_exceptions, weakly
from .constant import ConstantSolver
from .elliptic import LINEAR_SOLVERS, EllipticInverse, uses_multigrid
from .general import GeneralSolver
from .krylov import Krylov
from .laplacian import LaplacianSolver
from .options import default_options
from .saddle import SaddleSolver
from .stencil import Stencil, StencilMatrix, sparse_matrix
from .telescope import Telescope
from .upwind import UpwindSolver
from .work import Work

__all__ = [
    "LINEAR_SOLVERS",
    "ConstantSolver",
    "EllipticInverse",
    "GeneralSolver",
    "Krylov",
    "LaplacianSolver",
    "SaddleSolver",
    "Stencil",
    "StencilMatrix",
    "Telescope",
    "UpwindSolver",
    "Work",
    "default_options",
    "own_exceptions",
    "sparse_matrix",
    "uses_multigrid",
    "weakly",
]
