"""Keep the ranks together, also when only one of them meets an error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .arrays import Array
from .errors import InputError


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
        return work() if comm.rank == 0 else None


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
