"""Show how far a run is: a bar on a terminal, and a few plain lines in a log."""

import math
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from .store.history import Row

_LAUNCHERS = ("mpirun", "mpiexec", "hydra_pmi_proxy", "prterun", "orterun")
_SHORTEST_GAP, _LONGEST_GAP = 2.0, 300.0  # seconds between the lines of a log


def say(message: str) -> None:
    """Print a line for the user. A log that cannot be written must not end a run."""
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)


class Progress:
    """Shows nothing: the progress of the other ranks, and of a quiet run."""

    def update(self, row: Row) -> None:
        """Take note of a step."""

    def close(self) -> None:
        """Show the last step, and free the line."""


def display(t_start: float, t_end: float, first: Row) -> Progress:
    """The display that suits where the standard error stream goes."""
    progress = _Bar(t_start, t_end, first) if _on_terminal() else _Lines(t_start, t_end)
    progress.update(first)
    return progress


class _Bar(Progress):
    def __init__(self, t_start: float, t_end: float, first: Row) -> None:
        from tqdm import tqdm

        self._span = t_start, t_end
        self._bar = tqdm(
            desc=_status(first, t_end),
            total=1.0,
            initial=_fraction(first, *self._span),
            miniters=0,
            ncols=None if sys.stderr.isatty() else 79,
            bar_format="{percentage:3.0f}%|{bar}| {elapsed}<{remaining}  {desc}",
        )

    def update(self, row: Row) -> None:
        self._bar.set_description_str(f"{_status(row, self._span[1]):32}", refresh=False)
        self._bar.update(_fraction(row, *self._span) - self._bar.n)

    def close(self) -> None:
        self._bar.close()


class _Lines(Progress):
    """A line for each tenth of the way, but neither a flood nor a long silence."""

    def __init__(self, t_start: float, t_end: float) -> None:
        self._span = t_start, t_end
        self._began = time.monotonic()
        self._shown_at, self._shown_tenth = -math.inf, -1
        self._unshown: Row | None = None

    def update(self, row: Row) -> None:
        self._unshown = row
        tenth = int(10 * _fraction(row, *self._span))
        gap = _SHORTEST_GAP if tenth > self._shown_tenth else _LONGEST_GAP
        if time.monotonic() - self._shown_at >= gap:
            self._shown_at, self._shown_tenth = time.monotonic(), tenth
            self._show()

    def close(self) -> None:
        self._show()

    def _show(self) -> None:
        if row := self._unshown:
            say(
                f"{_fraction(row, *self._span):4.0%}  {_status(row, self._span[1])}, "
                f"energy {row.energy:.6g}, {time.monotonic() - self._began:.1f} s"
            )
        self._unshown = None


def _fraction(row: Row, t_start: float, t_end: float) -> float:
    return (row.t - t_start) / (t_end - t_start) if row.t < t_end else 1.0


def _status(row: Row, t_end: float) -> str:
    return f"t = {row.t:.4g} of {t_end:g}, step {row.step}"


def _on_terminal() -> bool:
    if sys.stderr is None or os.environ.get("TERM") == "dumb":
        return False
    if sys.stderr.isatty():
        return True
    # A launcher hands its ranks pipes. On Linux we can see where its own stream goes.
    with suppress(OSError, ValueError):
        stream, parent = os.readlink(f"/proc/self/fd/{sys.stderr.fileno()}"), os.getppid()
        while stream.startswith(("pipe:", "socket:")):
            process = Path(f"/proc/{parent}")
            if not (process / "comm").read_text().startswith(_LAUNCHERS):
                return False
            stream = os.readlink(process / "fd/2")
            parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
        return stream.startswith(("/dev/pts/", "/dev/tty"))
    return False
