"""Choose the saved states to draw. Each function returns their indices."""

from collections.abc import Iterable

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.errors import InputError


def nearest(times: Array, wanted: Iterable[float]) -> Indices:
    """The states nearest to some times."""
    if not len(times):
        raise InputError("There is nothing to draw: the run has not saved a state yet.")
    saved = np.unique([np.abs(times - t).argmin() for t in wanted])
    if not len(saved):
        raise InputError("times is empty. Give at least one, or leave it out.")
    return saved


def spread(times: Array, most: int) -> Indices:
    """At most so many, evenly spread in time."""
    return nearest(times, times if len(times) <= most else np.linspace(times[0], times[-1], most))


def round_ones(times: Array, most: int) -> Indices:
    """The first, the last, and between them those at the roundest times that are evenly spread."""
    if len(times) <= most:
        return nearest(times, times)
    first, last = times[0], times[-1]
    if len(times) > 2 * most and np.quantile(times, 0.75) < first + (last - first) / 10:
        # Nearly all happened at the start, and round times would show only the rest that follows.
        early = np.flatnonzero(times < first + (last - first) / 10)
        return np.r_[early[np.linspace(0, len(early), most)[:-1].astype(int)], len(times) - 1]
    least = (last - first) / (most - 1)
    steps = np.array([1, 2, 2.5, 4, 5, 10, 20]) * 10 ** np.floor(np.log10(least))
    choices = []
    for step in steps[(steps >= 0.999 * least) & (steps < 2.01 * least)]:
        marks = step * np.arange(np.ceil(first / step + 0.5), np.floor(last / step - 0.499) + 1)
        saved = nearest(times, [first, *marks, last])
        missed = any(np.abs(times - mark).min() > 1e-9 * step for mark in marks)
        choices.append((missed, step, saved))
    return min(choices, key=lambda choice: choice[:2])[2]


def counted(times: Array, count: int) -> Indices:
    """Exactly so many if there are enough, ending with the last."""
    if count == 1:
        return nearest(times, times[-1:])
    for saved in (round_ones(times, count), spread(times, count)):
        if len(saved) == count:
            return saved
    return np.unique(np.linspace(0, len(times) - 1, count).round().astype(int))
