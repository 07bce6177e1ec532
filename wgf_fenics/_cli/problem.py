"""Build the flow that a case file describes."""

from typing import Any

from mpi4py import MPI

from .._energies.base import Energy
from .._energies.classical import BrooksCorey, DensityCap, Entropy, PorousMedium, Potential
from .._energies.interaction import Interaction
from .._flows.gradient_flow import GradientFlow
from .._flows.multiphase import MultiphaseFlow, Phase
from .._mesh import Field, Mesh
from . import meshes
from .casefile import CaseFile
from .fields import build_field
from .inputs import Inputs
from .schema import FieldTerm, InteractionTerm, MeshFile, PorousMediumTerm, SpatialField, Term
from .values import Key


class Problem:
    """A case's mesh and flow. Building them is collective, and reads the case's other files."""

    def __init__(self, file: CaseFile, inputs: Inputs, comm: MPI.Comm) -> None:
        self._file, self._case, self._inputs = file, file.case, inputs
        self.mesh = self._mesh(comm)
        self.flow = self._multiphase_flow() if self._case.phase else self._gradient_flow()

    def _mesh(self, comm: MPI.Comm) -> Mesh:
        section = self._case.mesh
        with self._file.at("mesh"):
            if isinstance(section, MeshFile):
                return meshes.read(section, self._inputs, comm)
            return meshes.generate(section)

    def _gradient_flow(self) -> GradientFlow:
        assert self._case.energy and self._case.initial
        first, *others = (self._energy(term, i) for i, term in enumerate(self._case.energy))
        initial, medium = self._field(self._case.initial, "initial"), self._medium()
        with self._file.at():
            return GradientFlow(self.mesh, sum(others, first), initial=initial, **medium)

    def _energy(self, term: Term, index: int) -> Energy:
        energy: Energy
        if isinstance(term, FieldTerm):
            field = self._field(term, "energy", index)
            energy = Potential(field) if term.kind == "potential" else DensityCap(field)
        elif isinstance(term, PorousMediumTerm):
            with self._file.at("energy", index, "exponent"):
                energy = PorousMedium(term.exponent)
        else:
            energy = (
                Interaction(term.expression) if isinstance(term, InteractionTerm) else Entropy()
            )
        return energy if term.weight == 1 else term.weight * energy

    def _multiphase_flow(self) -> MultiphaseFlow:
        case, options, phases = self._case, self._medium(), []
        for index, phase in enumerate(case.phase or []):
            properties = phase.given()
            if phase.initial:
                place = ("phase", index, "initial")
                properties["initial"] = self._field(phase.initial, *place, phase=phase.name)
            with self._file.at("phase", index):
                phases.append(Phase(**properties))
        if case.capillary:
            pressure = self._field(case.capillary.entry_pressure, "capillary", "entry_pressure")
            options["capillary"] = BrooksCorey(pressure)
        if case.gravity:
            options["gravity"] = case.gravity.acceleration
        with self._file.at():
            return MultiphaseFlow(self.mesh, phases=phases, **options)

    def _medium(self) -> dict[str, Any]:
        fields = self._case.medium.given()
        return {key: self._field(field, "medium", key) for key, field in fields.items()}

    def _field(self, field: SpatialField, *path: Key, phase: str | None = None) -> Field:
        with self._file.at(*path, field.source):
            return build_field(self.mesh, field, self._inputs, ".".join(map(str, path)), phase)
