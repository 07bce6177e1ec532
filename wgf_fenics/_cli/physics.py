"""The tables of a case file that state its equation: fields, energies, species and boundaries."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, TypeAdapter, WrapValidator, model_validator

from .._base.errors import InputError
from .._energies.capillary import BrooksCorey, Regional, VanGenuchten
from .._energies.classical import DensityCap, Entropy, PorousMedium, Potential
from .._energies.couplings import SquaredGradient
from .._energies.interaction import Interaction
from .._energies.tables import Table
from .._flows.boundaries import Dirichlet, Inflow, Outflow, Pressure, Robin
from .._flows.multiphase import Phase
from .._flows.poisson import Poisson
from .._flows.wells import Well
from .._model.permeabilities import Burdine, Corey, Mualem
from .text import plain
from .values import (
    FileName,
    Flag,
    MistakeAt,
    Name,
    Number,
    NumberOrNumbers,
    OfDensity,
    OfDistance,
    OfPosition,
    OfPositionAndTime,
    OfPotential,
    Positive,
    Section,
    Words,
    by_key,
    choice,
    one_or_more,
)

# Each source of a field's values, and the keys that only go with it.
_SOURCES = {
    "value": (),
    "expression": (),
    "regions": (),
    "table": ("column", "decimal", "interpolation"),
    "result": ("time", "phase"),
    "eclipse": ("keyword", "top_first"),
    "schedule": (),
}


class SpatialField(Section):
    """A quantity that may vary in space. A bare number or string stands for an expression."""

    value: Number | None = None
    expression: OfPosition | None = None
    regions: dict[str, OfPosition] | None = None
    table: FileName | None = None
    column: Words | None = None
    decimal: Annotated[str, choice(".", ",")] | None = None
    interpolation: Annotated[str, choice("nearest", "linear")] = "nearest"
    result: FileName | None = None
    time: Number | None = None
    phase: Words | None = None
    eclipse: FileName | None = None
    keyword: Words | None = None
    top_first: Flag = True

    @classmethod
    def _prepare(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"expression": value}

    @property
    def source(self) -> str:
        """The key that gives the values."""
        return next(source for source in _SOURCES if source in self.model_fields_set)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [source for source in _SOURCES if source in self.model_fields_set]
        if len(sources) != 1:
            known = [source for source in _SOURCES if source in type(self).model_fields]
            found = f", not {' and '.join(map(repr, sources))}" if sources else ""
            raise InputError(f"Give exactly one of {', '.join(map(repr, known))}{found}.")
        for source, options in _SOURCES.items():
            for option in options:
                if option in self.model_fields_set and source not in sources:
                    raise MistakeAt(option, f"This key only goes with {source!r}.")
        if self.eclipse and not self.keyword:
            raise InputError("Give the 'keyword' to read, such as \"PERMX\".")
        return self


def _pairs(rows: Any) -> Any:
    if not (rows and isinstance(rows, list)) or any(
        not isinstance(row, list) or len(row) != 2 for row in rows
    ):
        raise InputError("Expected pairs of a time and a value, as in [[0, 1], [0.5, 0]].")
    return rows


class TimedField(SpatialField):
    """A field that may vary in time too."""

    expression: OfPositionAndTime | None = None
    regions: dict[str, OfPositionAndTime] | None = None
    schedule: Annotated[list[tuple[Number, "TimedField"]], BeforeValidator(_pairs)] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        times = [t for t, _ in self.schedule or []]
        if times != sorted(set(times)):
            raise MistakeAt("schedule", "The times must rise. Write each pair as [time, value].")
        return self


class Reference(str):
    """The name of a phase, as it is written."""

    __slots__ = ()


def _for_all_or_each(value: Any, by_name: Callable[[Any], Any]) -> Any:
    """A table that has none of a field's keys is one of species or phases."""
    named = isinstance(value, dict) and value
    if named and not TimedField.model_fields.keys() & map(plain, value):
        return by_name(value)
    return TimedField.model_validate(value)


ByPhase = Annotated[dict[str, TimedField], WrapValidator(_for_all_or_each)]
PhaseName = Annotated[Words, AfterValidator(Reference)]
_Names = Annotated[list[Words], one_or_more]


class Recipe(Section):
    """A table whose keys are the arguments of `make`, except for those in `aside`."""

    make: ClassVar[Callable[..., Any]]
    aside: ClassVar[tuple[str, ...]] = ("kind",)


class Boundary(Recipe):
    """One `[[boundary]]`."""

    aside = "kind", "name", "where", "on"
    kind: Name
    name: Annotated[Words, BeforeValidator(lambda v: str(v) if type(v) is int else v)] | None = None
    where: OfPosition | None = None
    on: _Names | None = None

    @model_validator(mode="after")
    def _somewhere(self) -> Self:
        if self.name is None and self.where is None:
            raise InputError("Give the boundary's 'name', or an expression 'where' it is.")
        return self


class _Dirichlet(Boundary):
    make = Dirichlet
    value: TimedField


class _Inflow(Boundary):
    make = Inflow
    rate: ByPhase


class _Robin(Boundary):
    make = Robin
    coefficient: TimedField
    outside: TimedField | None = None


class _Outflow(Boundary):
    make = Outflow


class _Pressure(Boundary):
    make = Pressure
    value: TimedField
    phase: PhaseName | None = None
    saturations: dict[str, TimedField] | None = None


CONDITIONS: dict[str, type[Section]] = {
    "dirichlet": _Dirichlet,
    "inflow": _Inflow,
    "robin": _Robin,
    "outflow": _Outflow,
    "pressure": _Pressure,
}
Boundaries = Annotated[list[Annotated[Boundary, by_key("kind", CONDITIONS)]], one_or_more]


class Term(Recipe):
    """One `[[energy]]` or `[[capillary]]`."""

    aside: ClassVar[tuple[str, ...]] = "kind", "weight", "on"
    kind: Name
    weight: Number = 1.0
    on: _Names | None = None


class _Entropy(Term):
    make = Entropy


class _PorousMedium(Term):
    make = staticmethod(lambda exponent: PorousMedium(exponent))
    exponent: Positive


class _Interaction(Term):
    make = staticmethod(lambda expression: Interaction(expression))
    expression: OfDistance


class _Potential(TimedField, Term):
    make = Potential
    expression: OfPotential | None = None
    regions: dict[str, OfPotential] | None = None


class _DensityCap(SpatialField, Term):
    make = DensityCap


class LocalTerm(Term):
    """A `LocalEnergy`."""

    expression: OfDensity
    coefficients: dict[str, SpatialField] = {}  # noqa: RUF012  (pydantic copies it)


class _SquaredGradient(Term):
    make = SquaredGradient
    kappa: SpatialField | None = None


def _charges(value: Any, by_name: Callable[[Any], Any]) -> Any:
    return (
        by_name(value)
        if isinstance(value, dict)
        else TypeAdapter(NumberOrNumbers).validate_python(value)
    )


class PoissonTerm(Term):
    """The energy of a field."""

    make = Poisson
    aside = (*Term.aside, "charges", "boundary")
    charges: Annotated[dict[str, Number], WrapValidator(_charges)] | None = None
    permittivity: SpatialField | None = None
    screening: SpatialField | None = None
    background: TimedField | None = None
    boundary: Boundaries | None = None


class _BrooksCorey(Term):
    make = BrooksCorey
    entry_pressure: SpatialField
    index: SpatialField | None = None


class _VanGenuchten(Term):
    make = VanGenuchten
    alpha: SpatialField
    n: SpatialField


class _Table(Recipe):
    make = Table
    kind: Name
    saturations: list[SpatialField]
    values: list[SpatialField]


class _CapillaryTable(_Table, Term):
    aside = Term.aside


class _Corey(Recipe):
    make = Corey
    kind: Name
    exponent: SpatialField
    endpoint: SpatialField | None = None


class _Burdine(Recipe):
    make = Burdine
    kind: Name
    index: SpatialField


class _Mualem(Recipe):
    make = Mualem
    kind: Name
    n: SpatialField


LAWS: dict[str, type[Section]] = {
    "brooks_corey": _BrooksCorey,
    "van_genuchten": _VanGenuchten,
    "table": _CapillaryTable,
}
PERMEABILITIES: dict[str, type[Section]] = {
    "corey": _Corey,
    "burdine": _Burdine,
    "mualem": _Mualem,
    "table": _Table,
}


class ByRegion(Recipe):
    """A law for each region. `make` takes the dict of them."""

    regions: Mapping[str, Recipe]


class _RegionalCapillary(ByRegion, Term):
    make = Regional
    regions: dict[str, Annotated[Term, by_key("kind", LAWS, otherwise="brooks_corey")]]

    @model_validator(mode="after")
    def _plain_laws(self) -> Self:
        if any(law.model_fields_set & {"weight", "on"} for law in self.regions.values()):
            raise MistakeAt("regions", "The law of a region takes no 'weight' and no 'on'.")
        return self


class _RegionalPermeability(ByRegion):
    make = dict
    kind: Name
    regions: dict[str, Annotated[Recipe, by_key("kind", PERMEABILITIES)]]


ENERGIES: dict[str, type[Section]] = {
    "entropy": _Entropy,
    "porous_medium": _PorousMedium,
    "potential": _Potential,
    "interaction": _Interaction,
    "density_cap": _DensityCap,
    "local": LocalTerm,
    "squared_gradient": _SquaredGradient,
    "poisson": PoissonTerm,
}
CAPILLARY: dict[str, type[Section]] = {
    **LAWS,
    "by_region": _RegionalCapillary,
    "local": LocalTerm,
    "squared_gradient": _SquaredGradient,
}
CapillaryTerm = Annotated[Term, by_key("kind", CAPILLARY, otherwise="brooks_corey")]


class Species(Section):
    """One `[[species]]`."""

    name: Words | None = None
    initial: SpatialField | None = None
    mobility: OfDensity | None = None
    velocity: Annotated[list[TimedField], one_or_more] | None = None
    source: TimedField | None = None
    reaction: OfDensity | None = None


class PhaseSection(Recipe):
    """One `[[phase]]`."""

    make = Phase
    name: Words
    density: Number | None = None
    viscosity: Positive | None = None
    initial: SpatialField | None = None
    residual: SpatialField | None = None
    relative_permeability: (
        Annotated[Recipe, by_key("kind", PERMEABILITIES | {"by_region": _RegionalPermeability})]
        | None
    ) = None


def _points(value: Any) -> Any:
    nested = isinstance(value, list) and value and isinstance(value[0], list)
    return value if nested else [value]


class WellSection(Recipe):
    """One `[[well]]`."""

    make = Well
    name: Words
    at: Annotated[list[Annotated[list[Number], one_or_more]], BeforeValidator(_points)]
    radius: Positive | None = None
    rate: TimedField | None = None
    pressure: TimedField | None = None
    phase: PhaseName | None = None
