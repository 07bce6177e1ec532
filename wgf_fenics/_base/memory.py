"""Say what to do when a problem does not fit in memory."""

import inspect
from collections.abc import Callable, Generator, Iterable
from functools import wraps
from typing import Any

from mpi4py import MPI

from .errors import InputError

_PETSC_ERR_MEM = 55


class TooLargeError(InputError, MemoryError):
    """A problem does not fit in memory. Like any `InputError`, it is raised on every rank."""


def explained(error: Exception, doing: str, *, on_every_rank: bool) -> Exception:
    """The error itself, or a clear one in its place if it comes from a failed allocation."""
    cause: BaseException | None = error
    # PETSc wraps what its Python callbacks raise.
    while hasattr(cause, "ierr") and not _is_allocation(cause):
        cause = cause and (cause.__cause__ or cause.__context__)
    if isinstance(error, InputError) or hasattr(error, "doing") or not _is_allocation(cause):
        return error
    detail = "" if hasattr(cause, "ierr") else str(cause).rstrip(".")
    clear: Any = (TooLargeError if on_every_rank else MemoryError)(
        f"{doing} needs more memory than there is{f' ({detail})' * bool(detail)}. Use fewer cells, "
        "species, points or times, give solve an output folder so that it keeps no states in "
        "memory, or run with more memory."
    )
    clear.doing, clear.__cause__ = doing, error
    return clear


def explain_failed_allocations(namespace: dict[str, Any], classes: Iterable[type]) -> None:
    """Apply `explained` to the public functions of a namespace, and to those of some classes."""
    for name in namespace["__all__"]:
        if inspect.isfunction(namespace[name]):
            namespace[name] = _explaining(namespace[name], name)
    for each in classes:
        for name, member in list(vars(each).items()):
            if inspect.isfunction(member) and (name == "__init__" or name[0] != "_"):
                setattr(each, name, _explaining(member, each.__name__ if name[0] == "_" else name))


def _is_allocation(error: BaseException | None) -> bool:
    too_big = isinstance(error, ValueError) and str(error).startswith("array is too big")
    return too_big or isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_ERR_MEM


def _explaining(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    def reraise(error: Exception) -> None:
        # Other ranks may not have failed. A handler of InputError would leave them waiting.
        clear = explained(error, f"{name}()", on_every_rank=MPI.COMM_WORLD.size == 1)
        if clear is not error:
            raise clear

    def items(generator: Iterable[Any]) -> Generator[Any, None, None]:
        try:
            yield from generator
        except Exception as error:
            reraise(error)
            raise

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        try:
            result = function(*args, **kwargs)
        except Exception as error:
            reraise(error)
            raise
        return items(result) if inspect.isgenerator(result) else result

    return call
