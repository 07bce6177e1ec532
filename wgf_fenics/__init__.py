"""Wasserstein gradient flows on DOLFINx and PETSc."""

from ._base import startup as _startup  # noqa: F401  (must run before MPI starts)

# isort: split
from . import exact
from ._base.errors import ConvergenceError, InputError, Interrupted
from ._base.exits import exit_on_error
from ._energies.interaction import Interaction
from ._energies.symbolic import LocalEnergy
from ._flows.convergence import ConvergenceStudy, convergence_study
from ._mesh import (
    Mesh,
    box,
    disk,
    from_dolfinx,
    grid,
    hourglass,
    interval,
    polygon,
    read_mesh,
    rectangle,
)
from ._output import Result, load

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "ConvergenceStudy",
    "InputError",
    "Interaction",
    "Interrupted",
    "LocalEnergy",
    "Mesh",
    "Result",
    "box",
    "convergence_study",
    "disk",
    "exact",
    "exit_on_error",
    "from_dolfinx",
    "grid",
    "hourglass",
    "interval",
    "load",
    "polygon",
    "read_mesh",
    "rectangle",
]
