"""The tables and keys of a case file.

A key that the file leaves out is not passed on, so the defaults are those of the Python functions.
"""

from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, WrapValidator, model_validator

from .._base.checks import suggestion
from .._base.errors import InputError
from .._flows.options import FIELDS, schemes
from .._linalg import LINEAR_SOLVERS
from .._tpfa import FACE_WEIGHTS
from .._variational import EXTRAPOLATIONS, SOLVERS
from .physics import (
    ENERGIES,
    Boundaries,
    ByPhase,
    CapillaryTerm,
    PhaseSection,
    SpatialField,
    Species,
    Term,
    WellSection,
)
from .text import plain
from .values import (
    CountOrNodes,
    FileName,
    MistakeAt,
    Name,
    Number,
    NumberOrNumbers,
    OfPosition,
    Positive,
    PositiveOrPositives,
    Section,
    Words,
    by_key,
    choice,
    one_or_more,
)

_Point = Annotated[list[Number], Field(min_length=2, max_length=2)]


def _flags(value: Any) -> bool | list[bool]:
    if not all(isinstance(flag, bool) for flag in (value if isinstance(value, list) else [value])):
        raise InputError("Expected true or false, or a list with one of them for each axis.")
    return value


_Flags = Annotated[bool | list[bool], PlainValidator(_flags)]


class _Unstructured(Section):
    cells: Annotated[str, choice("auto", "primal", "voronoi")] | None = None


class MeshFile(_Unstructured):
    """A mesh from a file."""

    file: FileName
    regions: Words | None = None
    periodic: _Flags | None = None

    @classmethod
    def _prepare(cls, value: Any) -> Any:
        if "file" not in map(plain, value):
            for key in value:
                if not any(plain(key) in shape.model_fields for shape in SHAPES.values()):
                    raise MistakeAt(key, f"Unknown key. {suggestion(key, ['file', 'shape'])}")
            raise InputError(f"Give a 'file', or a 'shape'. {suggestion('', SHAPES)}")
        return value


class Shape(Section):
    """A mesh from the generator that `shape` names. The other keys are its arguments."""

    shape: Name

    @classmethod
    def _prepare(cls, value: Any) -> Any:
        if "file" in map(plain, value):
            raise InputError("Give a 'file' or a 'shape', not both.")
        return value


class _Periodic(Shape):
    periodic: _Flags | None = None


class _Structured(_Periodic):
    symmetry: Annotated[str, choice("cylindrical", "spherical")] | None = None
    mask: OfPosition | None = None


class _Interval(_Structured):
    n: CountOrNodes
    bounds: _Point | None = None


class _Grid(_Structured):
    n: Annotated[list[CountOrNodes], one_or_more]
    bounds: list[_Point] | None = None


class _Box(_Unstructured, _Periodic):
    h: Positive
    bounds: list[_Point] | None = None


class _Disk(_Unstructured, Shape):
    h: Positive
    radius: Positive | None = None
    center: _Point | None = None


class _Polygon(_Unstructured, Shape):
    h: Positive
    points: list[_Point]
    holes: list[list[_Point]] | None = None


class _Hourglass(_Unstructured, Shape):
    h: Positive | None = None


SHAPES: dict[str, type[Section]] = {
    "interval": _Interval,
    "grid": _Grid,
    "rectangle": _Box,
    "box": _Box,
    "disk": _Disk,
    "polygon": _Polygon,
    "hourglass": _Hourglass,
}


class _Gravity(Section):
    acceleration: NumberOrNumbers


def _whole_or_by_axis(value: Any, by_axis: Callable[[Any], Any]) -> Any:
    if isinstance(value, list) and len(value) not in (2, 3):
        raise InputError("Give one field, or a list with one for each of 2 or 3 axes.")
    return by_axis(value) if isinstance(value, list) else SpatialField.model_validate(value)


class _Medium(Section):
    porosity: SpatialField | None = None
    permeability: Annotated[list[SpatialField], WrapValidator(_whole_or_by_axis)] | None = None


class _Time(Section):
    start: Number = 0.0
    end: Number
    dt: PositiveOrPositives | None = None
    tol: Positive | None = None
    max_dt: Positive | None = None
    steady: Positive | None = None
    scheme: Annotated[str, choice(*schemes())] | None = None
    extrapolation: Annotated[str, choice(*EXTRAPOLATIONS)] | None = None
    solver: Annotated[str, choice(*SOLVERS)] | None = None
    linear_solver: Annotated[str, choice(*LINEAR_SOLVERS)] | None = None
    face_weights: Annotated[str, choice(*FACE_WEIGHTS)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.end <= self.start:
            raise MistakeAt("end", f"The end must come after the start, {self.start:g}.")
        for key in ("tol", "max_dt"):
            if self.dt is not None and getattr(self, key) is not None:
                raise MistakeAt(key, f"Give 'dt' for fixed steps or '{key}' for adaptive ones.")
        return self


class _Output(Section):
    directory: FileName | None = None
    save_at: Annotated[list[Number], one_or_more] | None = None
    save: Annotated[list[Annotated[str, choice(*FIELDS)]], one_or_more] | None = None
    checkpoint_every: Positive | None = None


MeshSection = Annotated[MeshFile | Shape, by_key("shape", SHAPES, otherwise=MeshFile)]


class Case(Section):
    """A whole case file: a gradient flow, or a flow of several phases."""

    mesh: MeshSection
    energy: Annotated[list[Annotated[Term, by_key("kind", ENERGIES)]], one_or_more] | None = None
    initial: SpatialField | None = None
    species: Annotated[list[Species], one_or_more] | None = None
    boundary: Boundaries | None = None
    phase: Annotated[list[PhaseSection], one_or_more] | None = None
    capillary: Annotated[list[CapillaryTerm], one_or_more] | None = None
    source: ByPhase | None = None
    well: Annotated[list[WellSection], one_or_more] | None = None
    gravity: _Gravity | None = None
    medium: _Medium = _Medium.model_construct()
    time: _Time
    output: _Output = _Output.model_construct()

    @model_validator(mode="after")
    def _one_kind_of_flow(self) -> Self:
        if self.phase:
            strangers = {
                "energy": "With phases, the energy comes from [capillary] and [gravity].",
                "initial": "With phases, give 'initial' in each [[phase]].",
                "species": "Give [[species]] or [[phase]], not both.",
            }
        elif self.energy:
            strangers = dict.fromkeys(
                ("capillary", "gravity", "well"), "This only goes with [[phase]]."
            )
            strangers["source"] = "Give 'source' in [[species]]."
            own = [species.initial is not None for species in self.species or []]
            if len(own) > 1 or any(own):
                strangers["initial"] = "Give 'initial' in each [[species]] instead."
                if not all(own):
                    raise InputError(f"species[{own.index(False) + 1}] needs an 'initial'.")
            elif not self.initial:
                raise InputError("[initial] is missing.")
        else:
            raise InputError("Give at least one [[energy]], or a [[phase]] for each phase.")
        for key, remedy in strangers.items():
            if key in self.model_fields_set:
                raise MistakeAt(key, remedy)
        return self
