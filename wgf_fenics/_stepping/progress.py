"""End a run that cannot go on: its density blows up, or its steps keep being cut back."""

from dataclasses import replace

import numpy as np

from .._base.errors import ConvergenceError
from .._base.parallel import largest
from .._method import Past
from .._model import Model
from .control import Pace

_PATIENCE = 200
# Growth by the factor e within this share of the time cannot be followed much further.
_INSTANT = 1e-10
# Nor can a density whose square is about to overflow.
_HUGE = 1e140


class BlowUp(ConvergenceError):
    """The density has no bound."""


def check_bounded(model: Model, past: Past) -> None:
    """Collective. Raise `BlowUp` if a peak grows ever faster, and within the clock's round-off."""
    if len(past.steps) < 2 or not model.terms:
        return
    peaks = largest(model.operators.comm, np.max(past.densities, axis=-1, initial=0))
    if past.steps[0] > _INSTANT * abs(past.t) and peaks.max() < _HUGE:
        return
    with np.errstate(all="ignore"):
        now, before = np.log(peaks[:-1] / peaks[1:]) / np.array(past.steps)[:, None]
    runaway = (now > before) & (before * _INSTANT * abs(past.t) > 1) | (peaks[0] > _HUGE)
    if runaway.any():
        species = runaway.argmax()
        place = model.operators.place(past.densities[0][species] == peaks[0, species])
        raise BlowUp(
            f"The density blows up at t = {past.t:.6g} and x = {place}: it has reached "
            f"{peaks[0, species]:.3g}, and grows by the factor e in a time of "
            f"{1 / now[species]:.2g}. End the run before that, or let the reaction saturate.",
            t=past.t,
        )


def check_progress(pace: Pace, t: float, t_end: float, enough: float, scheme: str) -> Pace:
    """The pace with its last milestone. Raises `ConvergenceError` if that is too long ago.

    It is a milestone to cover a thousandth of the remaining time, to take twice as long as for the
    last milestone, or to move a share of the mass that is `enough`.
    """
    since, span, moved = pace.milestone or (t, 0.0, 0.0)
    covered = t - since
    if covered >= min(1e-3 * (t_end - since), 2 * span) or pace.moved - moved >= enough:
        return replace(
            pace, milestone=(t, max(covered, pace.proposal or 0), pace.moved), hindered=0
        )
    if pace.hindered >= _PATIENCE:
        other = "" if scheme == "implicit" else 'scheme="implicit" or '
        raise ConvergenceError(
            f"The run makes no progress at t = {t:g}: {pace.hindered} steps were cut back "
            f"while it covered only {covered:.3g} of the remaining {t_end - t:.3g}. Try "
            f"{other}a larger tol. If the flow is at rest, stop it with steady.",
            t=t,
        )
    return pace
