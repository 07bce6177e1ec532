"""End a run whose steps keep being cut back while nothing happens."""

from dataclasses import replace

from .._base.errors import ConvergenceError
from .control import Pace

_PATIENCE = 200


def check_progress(pace: Pace, t: float, t_end: float, tolerance: float) -> Pace:
    """The pace with its last milestone. Raises `ConvergenceError` if that is too long ago.

    It is a milestone to cover a thousandth of the remaining time, to take twice as long as for the
    last milestone, or to move the mass by far more than the steps' errors.
    """
    since, span, moved = pace.milestone or (t, 0.0, 0.0)
    covered = t - since
    if covered >= min(1e-3 * (t_end - since), 2 * span) or (
        pace.moved - moved >= min(1e3 * tolerance, 0.1)
    ):
        return replace(
            pace, milestone=(t, max(covered, pace.proposal or 0), pace.moved), hindered=0
        )
    if pace.hindered >= _PATIENCE:
        raise ConvergenceError(
            f"The run makes no progress at t = {t:g}: {pace.hindered} steps were cut back "
            f"while it covered only {covered:.3g} of the remaining {t_end - t:.3g}. Try "
            'scheme="implicit" or a larger tol. If the flow is at rest, stop it with steady.',
            t=t,
        )
    return pace
