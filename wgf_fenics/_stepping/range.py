"""What to do about a method's `Strain`: shorten the step, hand over to another method, or warn."""

import math
from dataclasses import dataclass, replace

from mpi4py import MPI

from .._base.warning import warn
from .._method import STRAIN_LIMIT, Past, Strain
from .accuracy import NOISE
from .control import Control, Pace, Step
from .state import State

# The strain in space from which most of the motion is doubtful.
_FALSE = 0.75
# The share of the mass that may move by jumps, and by a doubtful mobility, without a warning. Less
# does when the last traces of a flow drain, or a front meets a wall.
_JUMPED, _MISPLACED = 1e-5, 0.02
# A run crawls once the range has held back this many steps, and ten times as many are to come.
_CRAWL = 30


class Unfit(Exception):
    """A method should not take this step, nor any later one.

    Attributes:
        setbacks: Why each attempt before the last was thrown away.
    """

    def __init__(self, reason: str, setbacks: list[str]) -> None:
        super().__init__(reason)
        self.setbacks = setbacks


def room(strain: Strain, change: float) -> float:
    """How many times as long a step could be before it jumps. `change` is what it moves."""
    return math.inf if change < NOISE else _room(strain, change)


def _room(strain: Strain, change: float) -> float:
    """A step that moves much is strained by its ordinary error too, which is no jump."""
    return min(STRAIN_LIMIT + 3 * change, 1) / max(strain.jump, 1e-300)


def reason_to_leave(strain: Strain, change: float) -> str:
    """Why a method without a range would do better, or an empty string."""
    if change < NOISE or not strain.out_of_range:
        return ""
    return f"is out of range in {'time' if strain.in_time > strain.in_space else 'space'}"


@dataclass
class Watched:
    """A control that keeps its method whatever the strain, and so warns once if that matters."""

    control: Control
    comm: MPI.Comm
    warned: bool = False

    @property
    def scheme(self) -> str:
        """The method's name."""
        return self.control.scheme

    @property
    def stops(self) -> list[float]:
        """Those of the control."""
        return self.control.stops

    def step(self, state: State, past: Past, pace: Pace) -> Step:
        """Collective. The control's step."""
        step = self.control.step(state, past, pace)
        strain, change = step.trial.strain, step.pace.moved - pace.moved
        # What passes for noise in one step adds up if it is a steady leak.
        jumps, doubtful = _room(strain, change) < 1, change >= NOISE and strain.in_space > _FALSE
        pace = replace(
            step.pace,
            jumped=pace.jumped + jumps * change,
            misplaced=pace.misplaced + doubtful * change,
        )
        step = replace(step, pace=pace)
        if not self.warned and (complaint := self._complaint(step)):
            self.warned = True
            warn(self.comm, f"At t = {state.t:g}, {complaint}")
        return step

    def _complaint(self, step: Step) -> str:
        pace, remedy = step.pace, 'scheme="implicit"'
        if pace.jumped > max(min(_JUMPED, pace.moved / 2), 3 * NOISE):
            return (
                f"a step of {step.dt:.3g} is too long for {step.scheme}: mass may jump barriers "
                f"that the equation does not cross. Use {remedy}, or shorter steps."
            )
        if pace.misplaced > min(_MISPLACED, pace.moved / 2):
            return (
                f"the mesh is too coarse for {step.scheme}: the density may oscillate, or cross a "
                f"thin layer at the wrong rate. Use {remedy}, or refine where the density jumps."
            )
        remaining = (self.stops[-1] - step.t) / step.dt
        if pace.held >= _CRAWL and pace.hindered and remaining > 10 * _CRAWL:
            return (
                f"{step.scheme} needs steps as short as {step.dt:.2g} to jump no barrier, "
                f'about {remaining:.2g} more of them. Use {remedy} or "auto", which need far fewer.'
            )
        return ""
