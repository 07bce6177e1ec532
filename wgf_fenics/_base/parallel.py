"""Keep the ranks together, also when only one of them meets an error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .arrays import Array
from .errors import InputError

_WAKE_UP = 27_183  # a message tag that users are unlikely to have in flight


@contextmanager
def together(comm: MPI.Comm, doing: str) -> Iterator[None]:
    """Turn an exception on any rank into the same `InputError` on all of them.

    The block must not communicate: a rank that has failed would never answer.

    Args:
        comm: The ranks that all run the block.
        doing: What the block does, to open the message of a foreign exception.
    """
    cause: Exception | None = None
    message = None
    try:
        yield
    except InputError as error:
        cause, message = error, str(error)
    except Exception as error:
        place = f" on rank {comm.rank}" if comm.size > 1 else ""
        cause, message = error, f"{doing} failed{place}: {type(error).__name__}: {error}"
    messages = [text for text in comm.allgather(message) if text is not None]
    if isinstance(cause, InputError) and message == messages[0]:
        raise cause
    if messages:
        raise InputError(messages[0]) from cause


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
    comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result
