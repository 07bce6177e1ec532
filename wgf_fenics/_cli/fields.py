"""From a case file's description of a field to its values on the cells."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import one_of
from .._base.errors import InputError
from .._base.parallel import on_root, users_input
from .._mesh import Field, Mesh
from .._output import load
from .._output.results.result import require_same_cells
from .eclipse import keyword_field
from .expressions import Expression
from .inputs import Inputs, read_file
from .interpolation import on_cells
from .physics import SpatialField
from .tables import read_table
from .text import spelled


@dataclass(frozen=True, repr=False)
class _OfPosition:
    """An expression as a function of x. It shows as its text in the record of a run."""

    expression: Expression

    def __call__(self, x: Array) -> Array:
        return self.expression(*x)

    def __repr__(self) -> str:
        return repr(self.expression)


@dataclass(frozen=True, repr=False)
class _OfPositionAndTime(_OfPosition):
    def __call__(self, x: Array, t: float) -> Array:  # type: ignore[override]
        return self.expression(*x, t=t)


def of_position(mesh: Mesh, expression: Expression) -> Any:
    """The number, f(x) or f(x, t) that an expression states."""
    expression.require_axes(mesh.dim)
    if expression.constant is not None:
        return expression.constant
    return (_OfPositionAndTime if "t" in expression.names else _OfPosition)(expression)


def build_field(
    mesh: Mesh, field: SpatialField, inputs: Inputs, label: str, phase: str | None = None
) -> Field:
    """Collective. The field as the Python interface takes it.

    Args:
        mesh: The mesh.
        field: The field's table in the case file.
        inputs: Where its files come from.
        label: A name for the field that is unique in the case, under which its file is kept.
        phase: The phase to take from an earlier result, unless the table names another.
    """
    if field.eclipse:
        return _from_eclipse(mesh, field, inputs)
    if field.table or field.result:
        centers = mesh.gather(mesh.centers)
        read = _from_table if field.table else partial(_from_result, phase=field.phase or phase)
        whole = on_root(mesh.comm, "Reading the field", lambda: read(field, inputs, label, centers))
        return mesh.scatter(whole)
    formula: Any = field.value
    if field.regions is not None:
        formula = by_region(mesh, {key: of_position(mesh, f) for key, f in field.regions.items()})
    elif field.expression:
        formula = of_position(mesh, field.expression)
    return formula


def by_region[T](mesh: Mesh, entries: Mapping[str, T]) -> dict[str | int, T]:
    """With the regions that the keys spell. TOML's keys are text, also those of numeric tags."""
    known = mesh.layout.regions
    found = {spelled(key, known): value for key, value in entries.items()}
    if len(found) < len(entries):
        raise InputError("A region is given twice, in different spellings.")
    return found


def _from_eclipse(mesh: Mesh, field: SpatialField, inputs: Inputs) -> Array:
    written = field.eclipse
    assert written and field.keyword

    def kept(path: str) -> str:
        # One file often serves several fields, and is kept once.
        return f"eclipse/{hashlib.sha256(path.encode()).hexdigest()[:16]}"

    def include(name: str) -> bytes:
        path = str(Path(written).parent / name)
        if inputs.folder is None and kept(path) not in inputs.kept:
            return b""  # the run began without this file, and goes on so
        return inputs.fetch(kept(path), path, read_file)

    read = partial(inputs.fetch, kept(written), written, read_file)
    return keyword_field(read, include, written, field.keyword, mesh, field.top_first)


def _from_table(field: SpatialField, inputs: Inputs, label: str, centers: Any) -> Array:
    assert field.table
    data = inputs.fetch(f"{label}.csv", field.table, read_file)
    with users_input(f"Reading {field.table}"):
        table = read_table(
            data, field.table, len(centers), column=field.column, decimal=field.decimal
        )
    return on_cells(table, centers, field.interpolation)


def _from_result(
    field: SpatialField, inputs: Inputs, label: str, centers: Any, phase: str | None
) -> Array:
    # Only the one state is kept: the earlier run may be large, and may yet be extended.
    def read(directory: Path) -> bytes:
        buffer = io.BytesIO()
        np.save(buffer, _saved_state(directory, centers, field.time, phase, field.phase is None))
        return buffer.getvalue()

    assert field.result
    return np.load(io.BytesIO(inputs.fetch(f"{label}.npy", field.result, read)), allow_pickle=False)


def _saved_state(
    directory: Path, centers: Array, time: float | None, phase: str | None, any_name: bool
) -> Array:
    result = load(directory)
    if result.centers is None or result.densities is None or not len(result.times):
        raise InputError(f"The run in {directory} has not saved a state yet.")
    require_same_cells(result.centers, centers, f"The result in {directory}")
    index = -1 if time is None else int(np.abs(result.times - time).argmin())
    if time is not None and abs(result.times[index] - time) > 1e-6 * np.ptp(result.times):
        raise InputError(
            f"The result in {directory} has no state at time {time:g}. The nearest is at "
            f"{result.times[index]:.9g}."
        )
    state = np.atleast_2d(result.densities[index])
    if len(state) == 1 and any_name:
        return state[0]
    if phase is None:
        raise InputError(f"The result has the phases {result.names}. Choose one with 'phase'.")
    name = one_of("phase", spelled(phase, result.names), result.names)
    return state[result.names.index(name)]
