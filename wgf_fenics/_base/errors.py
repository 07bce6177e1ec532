"""The errors that the package raises, always on every rank together."""

LONGEST_MESSAGE = 900


def brief(message: str) -> str:
    """A message without its middle if it is too long: the cause is first, and the remedy last."""
    if len(message) <= LONGEST_MESSAGE:
        return message
    return f"{message[:520]} [... {len(message) - 840:,} characters ...] {message[-320:]}"


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy.

    It is a `ValueError`.

    Example:
        >>> try:
        ...     wgf.PorousMedium(1)
        ... except wgf.InputError as error:
        ...     print(error)
        PorousMedium(1) is undefined. For linear diffusion use Entropy().
    """

    def __init__(self, message: object = "") -> None:
        super().__init__(brief(str(message)))


class ConvergenceError(RuntimeError):
    """A solve failed.

    It is a `RuntimeError`.

    Attributes:
        t: The time at which the failed step began, or None outside a time step.
        residual: The relative residual that the solver was left with.

    Example:
        >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.PorousMedium(2), lambda x: x[0] < 0.3)
        >>> try:
        ...     flow.solve(0.02, dt=0.01, scheme="bdf2")  # has no solution next to a vacuum
        ... except wgf.ConvergenceError as error:
        ...     print(error.t)
        0.01
    """

    def __init__(
        self, message: str, *, t: float | None = None, residual: float = float("nan")
    ) -> None:
        super().__init__(brief(message))
        self.t = t
        self.residual = residual


class RangeWarning(UserWarning):
    """The chosen scheme or step is out of its range. The message names the cause and the remedy.

    Rank 0 shows it. A filter that makes it an error raises it on all ranks.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=wgf.RangeWarning):
        ...     result = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), 1).solve(1, dt=0.5)
    """


class Interrupted(SystemExit):
    """A run wrote a checkpoint and stopped, on a signal or at the end of its wall time.

    Left uncaught, it ends the script with exit code 75 ("try again later") and no traceback.

    Attributes:
        t: The time that the run had reached.

    Example:
        >>> flow = wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 2 * x[0])
        >>> try:
        ...     result = flow.solve(1, dt=0.5, output="heat", wall_time=1e-6)
        ... except wgf.Interrupted:
        ...     result = flow.solve(1, dt=0.5, output="heat", resume=True)
    """

    def __init__(self, message: str, *, t: float | None = None) -> None:
        super().__init__(message)
        self.code = 75
        self.t = t
