"""The equation after discretisation in space: d/dt storage(u) + outflow(u, t) = 0."""

from .closures import Capped, Closure, Free, Saturated
from .linearization import Linearization
from .properties import Cells
from .system import System

__all__ = ["Capped", "Cells", "Closure", "Free", "Linearization", "Saturated", "System"]
