"""Keep the ranks together, also when only one of them meets an error."""

import pickle
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .arrays import Array
from .errors import ConvergenceError, InputError
from .memory import explained

_WAKE_UP = 27_183  # a message tag that users are unlikely to have in flight


@contextmanager
def users_input(doing: str, kind: type[Exception] = Exception) -> Iterator[None]:
    """Report an exception as `InputError`. For a user's function or file, never for our own code.

    Args:
        doing: What the block does, to open the message.
        kind: The exceptions that the input is to blame for.
    """
    try:
        yield
    except InputError:
        raise
    except kind as error:
        place = f" on rank {MPI.COMM_WORLD.rank}" if MPI.COMM_WORLD.size > 1 else ""
        raise InputError(f"{doing} failed{place}: {type(error).__name__}: {error}") from error


@contextmanager
def together(comm: MPI.Comm, doing: str) -> Iterator[None]:
    """Raise on all ranks what the lowest failing rank raised. An `OSError` becomes `InputError`.

    The block must not communicate: a rank that has failed would never answer.

    Args:
        comm: The ranks that all run the block.
        doing: What the block does, for messages.
    """
    own: Exception | None = None
    try:
        with users_input(doing, OSError):
            yield
    except Exception as error:
        own = explained(error, doing, on_every_rank=True)
    copy = None if own is None else _portable(own, f"{doing} failed on rank {comm.rank}")
    for error_there in comm.allgather(copy):
        if error_there is not None:
            raise own if own is not None and repr(copy) == repr(error_there) else error_there


def _portable(error: Exception, origin: str) -> Exception:
    """A copy for the other ranks, which tells where a bug is."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:  # not every exception can be rebuilt from its arguments
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, InputError | ConvergenceError):
        copy.add_note(f"{origin}:\n{''.join(traceback.format_tb(error.__traceback__))}")
    return copy


def on_root[T](comm: MPI.Comm, doing: str, work: Callable[[], T]) -> T | None:
    """Run `work` on rank 0 alone and share its failure. The other ranks get None."""
    with together(comm, doing):
        try:
            return work() if comm.rank == 0 else None
        finally:
            wait_for_root(comm)


def wait_for_root(comm: MPI.Comm) -> None:
    """Sleep until rank 0 gets here. MPI's own waits poll, and take the cores that it needs."""
    if comm.rank == 0:
        MPI.Request.Waitall([comm.Isend(b"", rank, _WAKE_UP) for rank in range(1, comm.size)])
        return
    request, start = comm.Irecv(bytearray(), 0, _WAKE_UP), time.monotonic()
    while not request.Test():
        time.sleep(min(3e-4 + (time.monotonic() - start) / 10, 0.02))


def total(comm: MPI.Comm, values: ArrayLike) -> Array:
    """The sum over the ranks, entry by entry."""
    return _reduced(comm, values, MPI.SUM)


def largest(comm: MPI.Comm, values: ArrayLike) -> Array:
    """The maximum over the ranks, entry by entry."""
    return _reduced(comm, values, MPI.MAX)


def _reduced(comm: MPI.Comm, values: ArrayLike, operation: MPI.Op) -> Array:
    result = np.array(values, dtype=np.float64, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result
