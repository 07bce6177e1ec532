"""Step control for any method."""

from .adaptive import AdaptiveSteps
from .control import Control, coincide
from .foresight import Foresight
from .given import GivenSteps
from .handover import Handover
from .range import Watched
from .sampling import Sampling
from .state import State
from .stepper import Stepper

__all__ = [
    "AdaptiveSteps",
    "Control",
    "Foresight",
    "GivenSteps",
    "Handover",
    "Sampling",
    "State",
    "Stepper",
    "Watched",
    "coincide",
]
