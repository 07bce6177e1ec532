"""Results, output folders, checkpoints, plots and progress."""

from .record import versions
from .result import Result, load

__all__ = ["Result", "load", "versions"]
