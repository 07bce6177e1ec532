"""Hand each state to a user's function, and keep the ranks together if it fails."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from .._base.errors import InputError
from .._base.exits import BAD_INPUT
from .._base.parallel import together, users_input

# Seconds that a rank on which the function failed waits for the others to leave it.
_PATIENCE = 60.0


@contextmanager
def calling(comm: MPI.Comm, callback: object) -> Iterator[Callable[[Any], None]]:
    """Collective. A function of a state that calls `callback`, and raises on all ranks or none."""
    if callback is None:
        yield lambda state: None
        return
    if not callable(callback):
        raise InputError(f"callback must be a function of a State, not {callback!r}.")
    own = comm.Dup()  # the function may communicate, and be left half way on some ranks

    def call(state: Any) -> None:
        failure = None
        try:
            with users_input(f"The callback at t = {state.t:g}"):
                callback(state)
        except InputError as error:
            failure = error
        arrived, deadline = own.Ibarrier(), time.monotonic() + _PATIENCE
        while failure and not arrived.Test():
            if time.monotonic() > deadline:
                print(f"error: {failure}", file=sys.stderr, flush=True)
                time.sleep(0.2)  # an abort drops what the launcher has not passed on yet
                comm.Abort(BAD_INPUT)
            time.sleep(0.005)
        arrived.Wait()
        with together(own, "The callback"):
            if failure:
                raise failure

    try:
        yield call
    finally:
        own.Free()
