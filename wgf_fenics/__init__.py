"""Wasserstein gradient flows on DOLFINx and PETSc. Start from `GradientFlow` or `MultiphaseFlow`.

The examples in the docstrings assume `import numpy as np` and `import wgf_fenics as wgf`.
"""

from ._base import startup as _startup  # noqa: F401  (must run before MPI starts)

# isort: split
from . import exact
from ._base.errors import ConvergenceError, InputError, Interrupted, RangeWarning
from ._base.exits import exit_on_error
from ._base.memory import explain_failed_allocations as _explain_failed_allocations
from ._base.public import publish as _publish
from ._base.schedules import Schedule
from ._cli.batch import Batch
from ._cli.eclipse import read_eclipse
from ._energies.base import Energy
from ._energies.capillary import BrooksCorey, VanGenuchten
from ._energies.classical import DensityCap, Entropy, PorousMedium, Potential
from ._energies.couplings import SquaredGradient
from ._energies.interaction import Interaction
from ._energies.symbolic import LocalEnergy
from ._energies.tables import Table
from ._flows.boundaries import Dirichlet, Inflow, Outflow, Pressure, Robin
from ._flows.convergence import ConvergenceStudy, convergence_study
from ._flows.flow import Flow
from ._flows.gradient_flow import GradientFlow
from ._flows.medium import Diagonal
from ._flows.multiphase import MultiphaseFlow, Phase
from ._flows.poisson import Poisson
from ._flows.wells import Well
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
from ._mesh.parts.report import MeshReport
from ._model.permeabilities import Burdine, Corey, Mualem
from ._output import Result, load
from ._stepping import State
from ._variational.extrapolation.api import (
    extrapolate,
    extrapolate_points,
    h_minus_one_distance,
    wasserstein_distance,
)

__version__ = "0.1.0"

__all__ = [
    "Batch",
    "BrooksCorey",
    "Burdine",
    "ConvergenceError",
    "ConvergenceStudy",
    "Corey",
    "DensityCap",
    "Diagonal",
    "Dirichlet",
    "Energy",
    "Entropy",
    "Flow",
    "GradientFlow",
    "Inflow",
    "InputError",
    "Interaction",
    "Interrupted",
    "LocalEnergy",
    "Mesh",
    "MeshReport",
    "Mualem",
    "MultiphaseFlow",
    "Outflow",
    "Phase",
    "Poisson",
    "PorousMedium",
    "Potential",
    "Pressure",
    "RangeWarning",
    "Result",
    "Robin",
    "Schedule",
    "SquaredGradient",
    "State",
    "Table",
    "VanGenuchten",
    "Well",
    "box",
    "convergence_study",
    "disk",
    "exact",
    "exit_on_error",
    "extrapolate",
    "extrapolate_points",
    "from_dolfinx",
    "grid",
    "h_minus_one_distance",
    "hourglass",
    "interval",
    "load",
    "polygon",
    "read_eclipse",
    "read_mesh",
    "rectangle",
    "wasserstein_distance",
]

_explain_failed_allocations(globals(), [Flow, GradientFlow, MultiphaseFlow, Mesh, Result])
_publish(
    [globals()[name] for name in __all__] + [getattr(exact, name) for name in exact.__all__],
    returned=[ConvergenceStudy, Flow, Mesh, MeshReport, Result, State],
)
