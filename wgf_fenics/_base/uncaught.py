"""What an uncaught exception does: it ends every rank, and is printed once."""

import sys
import time
from types import TracebackType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

# Seconds that a failed rank waits for the others to fail too, before it aborts them.
_GRACE = 5.0


def without_traceback[E: Exception](error: E) -> E:
    """Have `error` print as its message alone if nothing catches it, and return it.

    For a fault of the installation, which `wgf` meets before any handler of its own can run.
    """
    previous = sys.excepthook

    def hook(kind: type[BaseException], raised: BaseException, trace: TracebackType | None) -> None:
        if raised is error:
            sys.stderr.write(f"{kind.__name__}: {error}\n")
        else:
            previous(kind, raised, trace)

    sys.excepthook = hook
    return error


def end_all_ranks_together(world: "MPI.Intracomm") -> None:
    """Keep an uncaught exception on some ranks from leaving the others waiting. Collective."""
    show = sys.excepthook
    comm = world.Dup()  # the other ranks may be inside any collective call on the world

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        from mpi4py import MPI

        if MPI.Is_finalized():
            show(kind, error, trace)
        elif _all_arrive(comm):
            if _speaks_for(comm, error):
                show(kind, error, trace)
                sys.stderr.flush()
            comm.Barrier()  # launchers kill the rest once one rank has exited
        else:
            try:
                sys.stderr.write(f"Rank {comm.rank} of {comm.size} failed; ending all ranks.\n")
                show(kind, error, trace)
                sys.stderr.flush()
                sys.stdout.flush()
                time.sleep(0.2)  # an abort drops what the launcher has not passed on yet
            finally:
                world.Abort(1)

    sys.excepthook = hook


def _all_arrive(comm: "MPI.Intracomm") -> bool:
    barrier = comm.Ibarrier()
    deadline = time.monotonic() + _GRACE
    try:
        while not barrier.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
    except KeyboardInterrupt:
        return False
    return True


def _speaks_for(comm: "MPI.Intracomm", error: BaseException) -> bool:
    """Whether this rank prints, among those with the same error: the first that knows its cause."""
    text = f"{type(error).__name__}: {error}"
    reports = comm.allgather((text, error.__cause__ is None, comm.rank))
    _, _, speaker = min(report for report in reports if report[0] == text)
    return speaker == comm.rank
