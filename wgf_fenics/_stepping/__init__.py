"""Time schemes and step control."""

from .moves import Moves
from .schemes import SCHEMES
from .state import State
from .stepper import Stepper

__all__ = ["SCHEMES", "Moves", "State", "Stepper"]
