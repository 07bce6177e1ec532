"""End a program with one message and an exit code that a batch script can act on."""

import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from .errors import ConvergenceError, InputError, RangeWarning

BAD_INPUT = 2
FAILED_SOLVE = 3
CTRL_C = 128 + signal.SIGINT


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Turn the package's errors into one message from rank 0 and an exit code.

    The code is 2 for an `InputError`, 3 for a `ConvergenceError`, 75 for `Interrupted`, and 130
    for Ctrl-C outside a run that keeps checkpoints. Any other exception keeps its traceback.
    A `RangeWarning` becomes one line too.

    Example:
        >>> with wgf.exit_on_error():
        ...     wgf.interval(0)
        Traceback (most recent call last):
        SystemExit: 2
    """
    world, usual = MPI.COMM_WORLD, warnings.formatwarning

    def brief(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> str:
        ours = category is RangeWarning
        return f"warning: {message}\n" if ours else usual(message, category, *place, **more)

    warnings.formatwarning = brief
    try:
        yield
    except (InputError, ConvergenceError) as error:
        if world.rank == 0:
            print(f"error: {error}", file=sys.stderr, flush=True)
        raise SystemExit(BAD_INPUT if isinstance(error, InputError) else FAILED_SOLVE) from None
    except KeyboardInterrupt:
        if world.size > 1:
            world.Abort(CTRL_C)
        raise SystemExit(CTRL_C) from None
    finally:
        warnings.formatwarning = usual
