"""Hold back the signals that would end a run, until it can stop in good order."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_ECHO = 1.0  # seconds within which a second Ctrl-C is the first, passed on by a wrapper

Handler = Callable[[int, FrameType | None], None] | signal.Handlers


@contextmanager
def handling(numbers: Iterable[int], handler: Handler) -> Iterator[None]:
    """Use a handler for a while, if this is the main thread, which alone may set one."""
    allowed = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, handler) for number in numbers if allowed}
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


class StopRequest:
    """A signal handler that only takes note. A second Ctrl-C ends the process at once.

    Attributes:
        number: The first signal that came, or 0.
    """

    def __init__(self) -> None:
        self.number = 0
        self._came_at = 0.0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        """Take note of a signal."""
        if not self.number:
            self.number, self._came_at = number, time.monotonic()
        elif number == self.number == signal.SIGINT and time.monotonic() > self._came_at + _ECHO:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
