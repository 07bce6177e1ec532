"""The errors that the package raises, always on every rank together."""

LONGEST_MESSAGE = 900


def brief(message: str) -> str:
    """A message without its middle if it is too long: the cause is first, and the remedy last."""
    if len(message) <= LONGEST_MESSAGE:
        return message
    return f"{message[:520]} [... {len(message) - 840:,} characters ...] {message[-320:]}"


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy."""

    def __init__(self, message: object = "") -> None:
        super().__init__(brief(str(message)))


class ConvergenceError(RuntimeError):
    """A solve failed.

    Attributes:
        t: The time at which the failed step began, or None outside a time step.
        residual: The relative residual that the solver was left with.
    """

    def __init__(
        self, message: str, *, t: float | None = None, residual: float = float("nan")
    ) -> None:
        super().__init__(brief(message))
        self.t = t
        self.residual = residual


class RangeWarning(UserWarning):
    """The chosen scheme is out of its range. The message names the cause and the remedy."""


class Interrupted(SystemExit):
    """A run wrote a checkpoint and stopped, on a signal or at the end of its wall time.

    Left uncaught, it ends the script with exit code 75 ("try again later") and no traceback.

    Attributes:
        t: The time that the run had reached.
    """

    def __init__(self, message: str, *, t: float | None = None) -> None:
        super().__init__(message)
        self.code = 75
        self.t = t
