"""Build the flow that a case file describes."""

from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from .._base.checks import one_of
from .._base.errors import InputError
from .._base.schedules import Schedule, varies
from .._energies.base import Energy
from .._energies.classical import Potential
from .._energies.symbolic import LocalEnergy
from .._flows.gradient_flow import GradientFlow
from .._flows.medium import Diagonal
from .._flows.multiphase import MultiphaseFlow
from .._mesh import Mesh, sample
from . import meshes
from .casefile import CaseFile
from .expressions import Expression
from .fields import build_field, by_region
from .formulas import of_density
from .inputs import Inputs
from .physics import (
    Boundary,
    ByRegion,
    LocalTerm,
    PoissonTerm,
    Recipe,
    Reference,
    SpatialField,
    Species,
    Term,
    TimedField,
)
from .schema import MeshFile
from .text import spelled
from .values import Key


class Problem:
    """A case's mesh and flow. Building them is collective, and reads the case's other files."""

    def __init__(self, file: CaseFile, inputs: Inputs, comm: MPI.Comm) -> None:
        self._file, self._case, self._inputs = file, file.case, inputs
        self.mesh = self._mesh(comm)
        members: Sequence[Any] = self._case.phase or self._case.species or [Species()]
        self._names: list[str] = [
            each.name or "density" + f"_{i}" * (len(members) > 1) for i, each in enumerate(members)
        ]
        self.flow = self._multiphase_flow() if self._case.phase else self._gradient_flow()

    def _mesh(self, comm: MPI.Comm) -> Mesh:
        section = self._case.mesh
        with self._file.at("mesh"):
            if isinstance(section, MeshFile):
                return meshes.read(section, self._inputs, comm)
            return meshes.generate(section)

    def _gradient_flow(self) -> GradientFlow:
        case, names = self._case, self._names
        assert case.energy
        energy, options = self._sum(case.energy, "energy"), self._medium()
        tables = [self._species(each, i) for i, each in enumerate(case.species or [])]
        for key in dict.fromkeys(key for table in tables for key in table):
            values = [table.get(key) for table in tables]
            options[key] = values if len(names) > 1 or key == "initial" else values[0]
        if case.initial:
            options["initial"] = self._field(case.initial, "initial")
        if case.boundary:
            options["boundaries"] = self._boundaries(case.boundary, "boundary", names=names)
        with self._file.at():
            return GradientFlow(self.mesh, energy, names=names, **options)

    def _species(self, species: Species, index: int) -> dict[str, Any]:
        options, places = {}, {name: i for i, name in enumerate(self._names)}
        for key, value in species.given(without=["name"]).items():
            path = "species", index, key
            if key in ("mobility", "reaction"):
                with self._file.at(*path):
                    timed = key == "reaction"
                    options[key] = of_density(value, self.mesh.dim, places, index, timed=timed)
            else:
                options[key] = self._value(value, *path)
        return options

    def _multiphase_flow(self) -> MultiphaseFlow:
        case, options = self._case, self._medium()
        phases = self._value(case.phase, "phase")
        if case.capillary:
            options["capillary"] = self._sum(case.capillary, "capillary")
        if case.source:
            options["source"] = self._value(case.source, "source")
        if case.well:
            options["wells"] = self._value(case.well, "well")
        if case.gravity:
            options["gravity"] = case.gravity.acceleration
        if case.boundary:
            options["boundaries"] = self._boundaries(case.boundary, "boundary")
        with self._file.at():
            return MultiphaseFlow(self.mesh, phases=phases, **options)

    def _medium(self) -> dict[str, Any]:
        fields = self._case.medium.given()
        medium = {key: self._value(field, "medium", key) for key, field in fields.items()}
        if isinstance(medium.get("permeability"), list):
            medium["permeability"] = Diagonal(*medium["permeability"])
        return medium

    def _sum(self, terms: list[Term], key: str) -> Energy:
        first, *others = (self._term(term, key, i) for i, term in enumerate(terms))
        return sum(others, first)

    def _term(self, term: Term, *path: Key) -> Energy:
        on = self._chosen(term.on, *path, "on")
        if isinstance(term, LocalTerm):
            energy = self._local_energy(term, on, *path)
        elif isinstance(term, SpatialField):
            energy = type(term).make(self._field(term, *path))
        else:
            further: dict[str, Any] = {}
            if isinstance(term, PoissonTerm) and term.charges is not None:
                further["charges"] = self._value(term.charges, *path, "charges")
            if isinstance(term, PoissonTerm) and term.boundary:
                further["boundaries"] = self._boundaries(term.boundary, *path, "boundary")
            energy = self._made(term, *path, **further)
        energy = energy.on(*on) if term.on else energy
        return energy if term.weight == 1 else term.weight * energy

    def _local_energy(self, term: LocalTerm, on: list[str], *path: Key) -> Energy:
        places, given = {name: self._names.index(name) for name in on}, term.coefficients
        with self._file.at(*path, "expression"):
            own = 0 if len(places) == 1 else None
            f = of_density(term.expression, self.mesh.dim, places, own, coefficients=list(given))
            if not callable(f):
                raise InputError("A local energy must depend on a density.")
        fields = [self._field(given[name], *path, "coefficients", name) for name in given]
        return LocalEnergy(f, **{f"c{i}": field for i, field in enumerate(fields)})

    def _boundaries(self, entries: list[Boundary], *path: Key, names: Sequence[str] = ()) -> Any:
        """A dict of conditions, or one for each of the species `names`."""
        tables: dict[str, dict[Any, Any]] = {name: {} for name in names or [""]}
        for index, entry in enumerate(entries):
            place = (*path, index)
            key, condition = self._part(entry, *place), self._made(entry, *place)
            with self._file.at(*place, "on"):
                if entry.on and not names:
                    raise InputError("This key only goes with the boundaries of species.")
            for name in self._chosen(entry.on, *place, "on") if names else [""]:
                with self._file.at(*place, "name"):
                    if key in tables[name]:
                        raise InputError(f"{key!r} has a condition already, and can have only one.")
                tables[name][key] = condition
        first, *others = tables.values()
        return [first, *others] if others else first

    def _part(self, entry: Boundary, *path: Key) -> Any:
        """The name of a part of the boundary, or the function that selects it."""
        if entry.where is None:
            known = self.mesh.layout.boundary.names
            key = spelled(entry.name or "", known)
            with self._file.at(*path, "name"):
                one_of("boundary", str(key), map(str, known))
            return key
        with self._file.at(*path, "where"):
            entry.where.require_axes(self.mesh.dim)
        return _Selection(entry.name or f"boundary_{int(path[-1]) + 1}", entry.where)

    def _chosen(self, written: list[str] | None, *path: Key) -> list[str]:
        """The species that the names spell, by default all."""
        with self._file.at(*path):
            names, kind = self._names, "phase" if self._case.phase else "species"
            chosen = [one_of(kind, spelled(each, names), names) for each in written or names]
            return list(dict.fromkeys(chosen))

    def _made(self, recipe: Recipe, *path: Key, **further: Any) -> Any:
        if isinstance(recipe, ByRegion):
            laws = {k: self._made(law, *path, "regions", k) for k, law in recipe.regions.items()}
            with self._file.at(*path, "regions"):
                return type(recipe).make(by_region(self.mesh, laws))
        given = recipe.given(without=recipe.aside)
        arguments = {key: self._value(value, *path, key) for key, value in given.items()}
        with self._file.at(*path, *(given if len(given) == 1 else [])):
            return type(recipe).make(**arguments, **further)

    def _value(self, value: Any, *path: Key) -> Any:
        """Any entry, as the Python interface takes it."""
        if isinstance(value, SpatialField):
            return self._field(value, *path)
        if isinstance(value, Recipe):
            return self._made(value, *path)
        if isinstance(value, Reference):
            return self._chosen([value], *path)[0]
        if isinstance(value, list):
            return [self._value(part, *path, i) for i, part in enumerate(value)]
        if isinstance(value, dict):
            names = [self._chosen([key], *path, key)[0] for key in value]
            with self._file.at(*path):
                if len(set(names)) < len(names):
                    raise InputError("A name is given twice, in different spellings.")
            return {n: self._value(value[k], *path, k) for n, k in zip(names, value, strict=True)}
        return value

    def _field(self, field: SpatialField, *path: Key) -> Any:
        if isinstance(field, TimedField) and field.schedule:
            rows = enumerate(field.schedule)
            return Schedule({t: self._field(f, *path, "schedule", i, 1) for i, (t, f) in rows})
        # Stored copies have the files of the first capillary term under a name without its number.
        label = ".".join(map(str, path)).replace("capillary.0.", "capillary.")
        owner = self._names[int(path[1])] if path[0] in ("phase", "species") else None
        with self._file.at(*path, field.source):
            value = build_field(self.mesh, field, self._inputs, label, owner)
            if not {"boundary", "well"} & set(path) and not varies(value):
                walls = getattr(field, "make", None) is Potential
                sample(self.mesh, value, "The field", walls)  # while a mistake can get its place
            return value


class _Selection:
    """A function that selects faces, and lends them a name."""

    def __init__(self, name: str, where: Expression) -> None:
        self.__name__, self._where = name, where

    def __call__(self, x: Any) -> Any:
        return self._where(*x)

    def __repr__(self) -> str:
        return repr(self._where)
