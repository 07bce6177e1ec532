"""Callbacks for PETSc. Python cannot collect a cycle of references that runs through it."""

from collections.abc import Callable
from types import MethodType
from typing import Any, cast
from weakref import proxy


def weakly[F: Callable[..., Any]](method: F) -> F:
    """This bound method, without keeping its object alive."""
    bound = cast(MethodType, method)
    return cast(F, MethodType(bound.__func__, proxy(bound.__self__)))
