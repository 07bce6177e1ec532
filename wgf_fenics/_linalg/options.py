"""PETSc options that give way to the user's own."""

from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc


@contextmanager
def default_options(prefix: str, **defaults: object) -> Iterator[None]:
    """Within the block, set those of these options that the user has not set."""
    options = PETSc.Options(prefix)
    ours = [name for name in defaults if not options.hasName(name)]
    for name in ours:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in ours:
            del options[name]
