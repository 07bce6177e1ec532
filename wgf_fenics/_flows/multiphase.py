"""Immiscible, incompressible phases in a porous medium."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import finite, positive
from .._base.errors import InputError
from .._base.public import Public
from .._base.schedules import ANY_TIME, Moment
from .._energies.base import Energy
from .._energies.capillary import CapillaryLaw, Regional, with_residuals
from .._energies.curves import parameter
from .._energies.discrete import DiscreteEnergy
from .._energies.terms import terms
from .._mesh import Field, Mesh
from .._model import Model
from .._model.permeabilities import Corey, Law, RelativePermeabilities, discretized
from .._model.solvability import require_balance
from .._model.wells import Wells
from .._output import Result
from .._stepping import State, Stepper
from .flow import Flow
from .initial import check_mesh, checked_names, initial_density, refuse_cells
from .medium import Diagonal
from .options import Settings
from .species import phase_of
from .supplies import boundaries_of, source_of
from .wells import Well, wells_of

_SUM_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Phase(metaclass=Public):
    """A fluid.

    Attributes:
        name: Its name in the output.
        density: Its mass per unit volume.
        viscosity: Its dynamic viscosity.
        initial: Its initial saturation. One phase may leave it out, and then fills the rest.
            A `Result` gives the phase of the same name, and a `State` that in the same place.
        residual: The saturation up to which it cannot flow, as a field.
        relative_permeability: `Corey`, `Burdine`, `Mualem`, `Table`, or a dict of those by region.
            By default it is the effective saturation.

    Example:
        >>> oil = wgf.Phase("oil", density=850, viscosity=5e-3, residual=0.15)
    """

    name: str
    _: KW_ONLY
    density: float = 1.0
    viscosity: float = 1.0
    initial: Field | State | Result | None = None
    residual: Field = 0.0
    relative_permeability: Law = None

    def __post_init__(self) -> None:
        if finite(f"The density of {self.name!r}", self.density) < 0:
            raise InputError(f"The density of {self.name!r} must not be negative.")
        positive(f"The viscosity of {self.name!r}", self.viscosity)


class MultiphaseFlow(Flow):
    """Darcy flow of phases whose saturations sum to 1.

    With linear relative permeabilities, no residuals and nothing that enters, it is a Wasserstein
    gradient flow, and the paper's schemes apply. All else takes the implicit step.

    Args:
        mesh: The mesh.
        phases: Two or more. The first one wets the medium.
        capillary: `BrooksCorey`, `VanGenuchten`, `Table`, a dict of those by region, or any convex
            energy Π(s, x) of the saturations.
        gravity: Its strength, down the last axis, or its vector.
        porosity: A number, a function of position, an array, or a mapping from regions.
        permeability: Likewise, or `Diagonal`.
        boundaries: A dict from parts of the boundary to `Pressure` or `Inflow`. The rest is closed.
        source: The volumes that enter per pore volume and unit time, as a dict of fields by phase.
            One field alone injects the first phase, and where it is negative takes all phases.
        wells: A list of `Well`.

    Example:
        >>> water = wgf.Phase("water", initial=lambda x: x[0] > 0.5)
        >>> oil = wgf.Phase("oil", density=0.8)
        >>> flow = wgf.MultiphaseFlow(wgf.interval(10), [water, oil], gravity=9.81)
        >>> flow.solve(0.1, tol=1e-2).mass()[-1]
        array([0.5, 0.5])
    """

    def __init__(
        self,
        mesh: Mesh,
        phases: Sequence[Phase],
        *,
        capillary: Energy | Mapping[Any, CapillaryLaw] | None = None,
        gravity: float | Sequence[float] = 0.0,
        porosity: Field = 1.0,
        permeability: Field | Diagonal = 1.0,
        boundaries: Mapping[Any, Any] | None = None,
        source: Any = None,
        wells: Sequence[Well] | None = None,
    ) -> None:
        check_mesh(mesh)
        phases = list(phases) if np.iterable(phases) else []
        if len(phases) < 2 or not all(isinstance(phase, Phase) for phase in phases):
            raise InputError("phases must be a list of two or more Phase objects.")
        given = {"boundaries": boundaries, "source": source, "wells": wells}
        given = {key: value for key, value in given.items() if value is not None}
        description = {"phases": phases, "capillary": capillary, "gravity": gravity, **given}
        capillary = _capillary(capillary)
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
        weights, initial = np.outer(densities, pull), _saturations(mesh, phases, porosity)
        law, residual, span = _permeabilities(mesh, phases)
        is_open = source is not None or bool(boundaries) or bool(wells)

        def discrete(part: Energy) -> DiscreteEnergy:
            energy = part.among(names).discretize(mesh, len(phases))
            return energy if law is None and not is_open else with_residuals(energy, residual, span)

        def completed(model: Model) -> Model:
            exchanges = (
                *boundaries_of(model, names, initial, weights, boundaries),
                *source_of(model.operators, names, source),
                *wells_of(model.operators, names, densities, pull, wells),
            )
            viscosities = np.array([[float(phase.viscosity)] for phase in phases])
            return replace(model, viscosities=viscosities, saturated=True, law=law, terms=exchanges)

        energy = DiscreteEnergy(potential=-np.outer(densities, pull @ mesh.centers))
        self._summands = {"gravity": energy}
        if capillary is not None:
            parts = {name: discrete(part) for name, part in terms(capillary).items()}
            self._summands = {"gravity": energy, **parts}
            energy = sum(parts.values(), energy)
        super().__init__(
            mesh, energy, initial, names, porosity, permeability, description, completed
        )
        _require_names(self._model)
        if self._model.terms and self._model.autonomous:
            require_balance(self._model.at(ANY_TIME))

    def _stepper(self, settings: Settings) -> Stepper:
        model, start = self._model, settings.t_start
        if model.terms:
            for t in [start, *(t for t in model.jumps if start < t < settings.t_end)]:
                require_balance(model.at(Moment(t, t)))
        return super()._stepper(settings)


def _capillary(given: object) -> Energy | None:
    laws = list(given.values()) if isinstance(given, Mapping) else []
    if isinstance(given, Mapping) and laws and all(isinstance(law, CapillaryLaw) for law in laws):
        return Regional(given)
    if not isinstance(given, Energy | None):
        raise InputError(
            f"capillary must be an energy such as BrooksCorey(p), not {given!r}. A dict by region "
            "takes BrooksCorey, VanGenuchten and Table."
        )
    return given


def _permeabilities(
    mesh: Mesh, phases: list[Phase]
) -> tuple[RelativePermeabilities | None, Array | float, Array | float]:
    """Collective. None if they are linear; the first phase's residual; and 1 less all residuals."""
    residuals = [
        parameter(mesh, phase.residual, f"the residual of {phase.name!r}", strict=False)
        for phase in phases
    ]

    def require_room(least: Sequence[Array | float]) -> Array:
        rows = np.array([np.broadcast_to(each, mesh.volumes.shape) for each in least])
        sums, problem = rows.sum(axis=0), "The residual saturations leave no room to flow"
        remedy = "Lower them, and the ends of the tables' zeros, until they sum to less than 1."
        refuse_cells(mesh, sums > 1 - _SUM_TOLERANCE, sums, problem, remedy)
        return rows

    require_room(residuals)
    span = 1 - sum(residuals)
    if not np.ndim(span) and span == 1 and all(map(_is_linear, phases)):
        return None, 0.0, 1.0
    laws = [
        discretized(mesh, phase.relative_permeability, phase.name, i == 0, residual, span)
        for i, (phase, residual) in enumerate(zip(phases, residuals, strict=True))
    ]
    curves, lowest = zip(*laws, strict=True)
    return RelativePermeabilities(curves, require_room(lowest)), residuals[0], span


def _is_linear(phase: Phase) -> bool:
    law = phase.relative_permeability
    if isinstance(law, Corey):
        return all(np.isscalar(value) and value == 1 for value in (law.exponent, law.endpoint))
    return law is None


def _require_names(model: Model) -> None:
    names = [name for each in model.terms for row in each.accounts for name in row]
    for each in model.terms:
        if isinstance(each, Wells):
            names += [f"{bore.name}_pressure" for bore in each.bores]
            names += [f"{name}_rate" for row in each.accounts for name in row]
    if len(set(names)) < len(names):
        raise InputError(
            f"The history would have two columns called {max(names, key=names.count)!r}. Rename "
            "the well or the phase."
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
