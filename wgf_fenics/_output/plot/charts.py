"""Draw columns of the history against time."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._base.checks import one_of
from ..._base.errors import InputError
from ..store.files import printable
from ..store.history import History, Row
from .panels import AS_TYPED, legend, stacked


def chosen_columns(history: History, columns: str | Iterable[str] | None) -> list[str]:
    """The keys of `history` that the user means, who may spell them as the CSV file does."""
    balances = [name for name in history if name not in Row._fields[:-1]]
    if columns is None:
        return ["energy", "mass", "dt", *balances]
    keys = {f"balance_{name}": name for name in balances}
    keys |= {name: name for name, values in history.items() if values.dtype.kind in "if"}
    wanted = list(columns) if np.iterable(columns) and not isinstance(columns, str) else [columns]
    if not wanted:
        raise InputError("columns is empty. Give at least one, or leave it out.")
    return [keys[one_of("column", name, keys)] for name in wanted]


def draw_history(
    figure: Figure,
    given: list[Axes],
    history: History,
    columns: list[str],
    names: Sequence[str],
    log: bool,
    log_time: bool,
) -> None:
    """One panel for each column."""
    start = history["t"][0] if log_time and history["t"][0] < 0 else 0
    times = history["t"] - start
    for name, axes in zip(columns, stacked(figure, given, len(columns), 1.4), strict=True):
        first = int(name == "dt" or (log_time and times[0] == 0))  # no step led to the first row
        values = history[name][first:]
        lines = axes.plot(times[first:], values)
        if log_time:
            axes.set_xscale("log")
        if len(lines) > 1:
            legend(axes, list(zip(lines, map(printable, names))), beside=not given)
        axes.set_ylabel(printable(name), **AS_TYPED)
        if (log or name == "dt") and (values > 0).any() and not (values < 0).any():
            axes.set_yscale("log")
        elif name == "mass" and values.max(initial=0) > 0:
            axes.set_ylim(0, 1.1 * values.max())  # or round-off would fill the panel
        if given or name == columns[-1]:
            axes.set_xlabel(f"t + {-start:g}" if start else "t")
