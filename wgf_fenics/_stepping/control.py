"""What a step control is asked, and what it answers."""

from dataclasses import dataclass
from typing import Protocol

from .._base.errors import ConvergenceError
from .._method import Method, Past, Trial
from .state import State


@dataclass(frozen=True)
class Step:
    """An accepted step.

    Attributes:
        trial: Its result.
        t: The time that it reaches.
        dt: Its length.
        energy: The energy there.
        proposal: The length to try next, if the control chooses it.
        setbacks: Why each earlier attempt was thrown away.
    """

    trial: Trial
    t: float
    dt: float
    energy: float
    proposal: float | None = None
    setbacks: tuple[str, ...] = ()


class Control(Protocol):
    """Chooses the steps."""

    method: Method

    @property
    def stops(self) -> list[float]:
        """The times to save at, exactly as the steps will reach them, and last the end."""

    def step(self, state: State, past: Past, proposal: float | None) -> Step:
        """Collective. Take the next step, or raise `ConvergenceError`."""


def failure(cause: ConvergenceError, t: float, dt: float, remedy: str) -> ConvergenceError:
    """The error that the user sees when a step cannot be taken."""
    residual = f" (relative residual {cause.residual:.2e})" if cause.residual >= 0 else ""
    return ConvergenceError(
        f"The step from t = {t:g} with dt = {dt:g} failed: {cause}{residual}. {remedy}",
        t=t,
        residual=cause.residual,
    )
