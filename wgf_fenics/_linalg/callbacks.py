"""Callbacks for PETSc."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import MethodType
from typing import Any, cast
from weakref import proxy

from petsc4py import PETSc


def weakly[F: Callable[..., Any]](method: F) -> F:
    """This bound method, without its object. A cycle through PETSc would never be collected."""
    bound = cast(MethodType, method)
    return cast(F, MethodType(bound.__func__, proxy(bound.__self__)))


@contextmanager
def own_exceptions() -> Iterator[None]:
    """Raise what a callback has raised, and not the error code 101 that PETSc makes of it."""
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error) and cause.__cause__ is not None:
            cause = cause.__cause__
        if cause is error:
            raise
        raise cause from cause.__cause__
