"""Step control for any method."""

from .state import State
from .stepper import Stepper

__all__ = ["State", "Stepper"]
