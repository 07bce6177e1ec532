"""Results, output folders, checkpoints, plots and progress."""

from .results.result import Result, load
from .store.record import versions

__all__ = ["Result", "load", "versions"]
