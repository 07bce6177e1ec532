"""Immiscible, incompressible phases in a porous medium."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.checks import finite, positive
from .._base.errors import InputError
from .._energies.base import Energy
from .._energies.discrete import DiscreteEnergy
from .._energies.terms import terms
from .._mesh import Field, Mesh
from .._output import Result
from .._stepping import State
from .flow import Flow
from .initial import check_mesh, checked_names, initial_density, refuse_cells
from .species import phase_of

_SUM_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Phase:
    """A fluid.

    Attributes:
        name: Its name in the output.
        density: Its mass per unit volume.
        viscosity: Its dynamic viscosity.
        initial: Its initial saturation. One phase may leave it out, and then fills the rest.
            A `Result` gives the phase of the same name, and a `State` that in the same place.
    """

    name: str
    _: KW_ONLY
    density: float = 1.0
    viscosity: float = 1.0
    initial: Field | State | Result | None = None

    def __post_init__(self) -> None:
        if finite(f"The density of {self.name!r}", self.density) < 0:
            raise InputError(f"The density of {self.name!r} must not be negative.")
        positive(f"The viscosity of {self.name!r}", self.viscosity)


class MultiphaseFlow(Flow):
    """Darcy flow of phases whose saturations sum to 1.

    Relative permeability is linear, and boundaries are closed.

    Args:
        mesh: The mesh.
        phases: Two or more. The first one wets the medium.
        capillary: `BrooksCorey`, or any convex energy Π(s, x) of the saturations.
        gravity: Its strength, down the last axis, or its vector.
        porosity: A number, a function of position, an array, or a mapping from regions.
        permeability: Likewise.
    """

    def __init__(
        self,
        mesh: Mesh,
        phases: Sequence[Phase],
        *,
        capillary: Energy | None = None,
        gravity: float | Sequence[float] = 0.0,
        porosity: Field = 1.0,
        permeability: Field = 1.0,
    ) -> None:
        check_mesh(mesh)
        phases = list(phases) if np.iterable(phases) else []
        if len(phases) < 2 or not all(isinstance(phase, Phase) for phase in phases):
            raise InputError("phases must be a list of two or more Phase objects.")
        if not isinstance(capillary, Energy | None):
            raise InputError(
                f"capillary must be an energy such as BrooksCorey(p), not {capillary!r}."
            )
        names = checked_names(phase.name for phase in phases)
        densities = np.array([phase.density for phase in phases], dtype=float)
        pull = _vector(gravity, mesh.dim)
        if (pull * mesh.layout.periods).any():
            raise InputError(
                "Gravity acts along a periodic axis, where it has no potential. Close that axis, "
                "as periodic=(True, False) does, or turn gravity."
            )
        if mesh.layout.symmetry and pull[0]:
            raise InputError(
                "Gravity acts along the radius, so the flow cannot have the mesh's symmetry. Use a "
                "cylindrical grid with the height as its second axis, or leave gravity out."
            )
        energy = DiscreteEnergy(potential=-np.outer(densities, pull @ mesh.centers))
        self._summands = {"gravity": energy, **({} if capillary is None else terms(capillary))}
        if capillary is not None:
            energy += capillary.among(names).discretize(mesh, len(phases))
        viscosities = np.array([[float(phase.viscosity)] for phase in phases])
        super().__init__(
            mesh,
            energy,
            _saturations(mesh, phases, porosity),
            names,
            porosity,
            permeability,
            {"phases": phases, "capillary": capillary, "gravity": gravity},
            lambda model: replace(model, viscosities=viscosities, saturated=True),
        )


def _vector(gravity: float | Sequence[float], dim: int) -> Array:
    if not isinstance(gravity, Sequence | np.ndarray) or isinstance(gravity, str):
        return -finite("gravity", gravity) * np.eye(dim)[-1]
    if len(gravity) != dim:
        raise InputError(f"gravity must be a number or have {dim} components, not {len(gravity)}.")
    return np.array([finite("Each component of gravity", component) for component in gravity])


def _saturations(mesh: Mesh, phases: list[Phase], porosity: Field) -> Array:
    saturations = np.zeros((len(phases), len(mesh.volumes)))
    fillers = [index for index, phase in enumerate(phases) if phase.initial is None]
    if len(fillers) > 1:
        listed = " and ".join(repr(phases[index].name) for index in fillers)
        raise InputError(f"Only one phase may leave out its initial saturation, but {listed} do.")
    for index, phase in enumerate(phases):
        if phase.initial is not None:
            what = f"the initial saturation of {phase.name!r}"
            initial = phase_of(mesh, phase.initial, phase.name, index, len(phases))
            saturations[index] = initial_density(mesh, initial, what, porosity)
    given = saturations.sum(axis=0)
    if not fillers:
        remedy = (
            "Correct them, or leave out one phase's initial saturation so that it fills the rest."
        )
        wrong = np.abs(given - 1) > _SUM_TOLERANCE
        refuse_cells(mesh, wrong, given, "The initial saturations do not sum to 1", remedy)
        return saturations
    wrong = given > 1 + _SUM_TOLERANCE
    refuse_cells(mesh, wrong, given, "The initial saturations sum to more than 1", "Lower them.")
    saturations[fillers[0]] = np.maximum(1 - given, 0)
    return saturations
