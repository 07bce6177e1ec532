"""Step control for any method."""

from .adaptive import AdaptiveSteps
from .control import Control, coincide
from .given import GivenSteps
from .handover import Handover
from .range import Watched
from .state import State
from .stepper import Stepper

__all__ = [
    "AdaptiveSteps",
    "Control",
    "GivenSteps",
    "Handover",
    "State",
    "Stepper",
    "Watched",
    "coincide",
]
