"""Turn the sources and the boundaries of a `MultiphaseFlow` into terms."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import one_of, suggestion
from .._base.errors import InputError
from .._base.parallel import together
from .._base.schedules import Varying
from .._mesh import Mesh, sample, sample_at
from .._model import Model
from .._model.boundaries import Aquifer
from .._model.sources import Injection
from .._model.term import Term
from .._tpfa import Operators
from .boundaries import Inflow, Pressure
from .selection import Patch, account, patches, per_species, wall_points, without_rivals

_SUM_TOLERANCE = 1e-12


def source_of(operators: Operators, names: Sequence[str], source: Any) -> Iterator[Term]:
    """Collective. A source per unit of pore volume."""
    if source is None:
        return
    mesh, cells, what = operators.mesh, np.flatnonzero(~operators.walls), "the source"

    def rates(now: Any) -> Array:
        values = _rates(mesh, names, now, what, lambda field: sample(mesh, field, what))
        return (values * operators.capacity)[:, cells]

    accounts = (account("source", names, [True] * len(names)),)
    rate = Varying(source, what, rates, rate=True)
    yield Injection(cells=cells, labels=0 * cells, accounts=accounts, rate=rate)


def boundaries_of(
    model: Model, names: Sequence[str], initial: Array, weights: Array, boundaries: Any
) -> Iterator[Term]:
    """Collective. From a dict of conditions. `weights` are the densities times gravity."""
    operators = model.operators
    found = [] if boundaries is None else list(patches(operators, boundaries))
    for patch in found:
        if not isinstance(patch.condition, Inflow | Pressure | None):
            raise InputError(
                f"The condition on {patch.name!r} must be Pressure(value), Inflow(rates by phase) "
                f"or None, not {patch.condition!r}. Phases leave freely through a Pressure."
            )
    mesh = operators.mesh
    if chosen := [patch for patch in found if isinstance(patch.condition, Inflow)]:
        yield _inflows(mesh, names, chosen)
    if chosen := [patch for patch in found if isinstance(patch.condition, Pressure)]:
        yield _aquifer(model, names, initial, weights, list(without_rivals(mesh, chosen)))


def _by_phase(mesh: Mesh, names: Sequence[str], value: Any, what: str) -> list[Any] | None:
    """A field or None for each phase, unless the value is one field that names none."""
    if isinstance(value, Mapping) and not set(value) <= set(names):
        for key in (key for key in value if key not in names and key not in mesh.layout.regions):
            raise InputError(
                f"T{what[1:]} names {key!r}, which is no phase. {suggestion(key, names)}"
            )
        return None
    listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 2)
    if isinstance(value, Mapping):
        return [value.get(name) for name in names]
    return per_species(value, names, f"T{what[1:]}") if listed else None


def _rates(
    mesh: Mesh, names: Sequence[str], value: Any, what: str, sampled: Callable[[Any], Array]
) -> Array:
    """Collective. A rate that names no phase injects the first, and is a sink for all."""
    parts = _by_phase(mesh, names, value, what)
    if parts is not None:
        return np.array([sampled(0 if part is None else part) for part in (*parts, None)])
    rate = sampled(value)
    return np.array([np.maximum(rate, 0), *[0 * rate] * (len(names) - 1), np.minimum(rate, 0)])


def _places(names: Sequence[str], chosen: list[Patch]) -> dict[str, Any]:
    return {
        "cells": np.concatenate([patch.cells for patch in chosen]),
        "faces": np.concatenate([patch.faces for patch in chosen]),
        "labels": np.arange(len(chosen)).repeat([len(patch.faces) for patch in chosen]),
        "accounts": tuple(account(patch.name, names, [True] * len(names)) for patch in chosen),
    }


def _inflows(mesh: Mesh, names: Sequence[str], chosen: list[Patch]) -> Injection:
    boundary = mesh.layout.boundary

    def rates(patch: Patch, value: Any) -> Array:
        what, points = f"the inflow on {patch.name!r}", boundary.centers[:, patch.faces]
        values = _rates(
            mesh, names, value, what, lambda f: sample_at(mesh, points, patch.cells, f, what)
        )
        return values * boundary.area[patch.faces]

    given = [patch.condition.rate for patch in chosen]
    rate = Varying(
        given, "an Inflow", lambda now: np.hstack(list(map(rates, chosen, now))), rate=True
    )
    return Injection(**_places(names, chosen), rate=rate)


def _aquifer(
    model: Model, names: Sequence[str], initial: Array, weights: Array, chosen: list[Patch]
) -> Aquifer:
    mesh = model.operators.mesh

    def state(patch: Patch, now: list[Any]) -> Array:
        points, (pressure, outside) = wall_points(mesh, patch.faces), now
        what = f"the pressure on {patch.name!r}"
        pressure = sample_at(mesh, points, patch.cells, pressure, what)
        if outside is None:
            return np.vstack([initial[:, patch.cells], pressure])
        return np.vstack([_saturations(mesh, names, patch, points, outside), pressure])

    def phase(patch: Patch) -> int:
        name = names[0] if patch.condition.phase is None else patch.condition.phase
        return names.index(one_of(f"phase of the Pressure on {patch.name!r}:", name, names))

    places = _places(names, chosen)
    given = [[patch.condition.value, patch.condition.saturations] for patch in chosen]
    values = Varying(given, "a Pressure", lambda now: np.hstack(list(map(state, chosen, now))))
    phases = np.array(list(map(phase, chosen)))[places["labels"]]
    return Aquifer(
        **places,
        operators=model.operators,
        values=values,
        phases=phases,
        weights=weights,
        energy=model.energy.local,
        initial=initial,
        continued=np.array([outside is None for _, outside in given])[places["labels"]],
    )


def _saturations(
    mesh: Mesh, names: Sequence[str], patch: Patch, points: Array, outside: Any
) -> Array:
    """Collective. One phase that is left out fills the rest."""
    what = f"the saturations beyond {patch.name!r}"
    parts = _by_phase(mesh, names, outside, f"the Pressure on {patch.name!r}")
    if parts is None:
        raise InputError(
            f"T{what[1:]} must be a dict by phase, such as {{{names[0]!r}: 1}}, not {outside!r}."
        )
    missing = [i for i, part in enumerate(parts) if part is None]
    fields = [0 if part is None else part for part in parts]
    values = np.array([sample_at(mesh, points, patch.cells, field, what) for field in fields])
    if len(missing) == 1:
        values[missing[0]] = np.maximum(1 - values.sum(axis=0), 0)
    with together(mesh.comm, "Checking the boundary"):
        wrong = (values < 0).any(axis=0) | (np.abs(values.sum(axis=0) - 1) > _SUM_TOLERANCE)
        if wrong.any():
            found = ", ".join(f"{s:g}" for s in values[:, wrong.argmax()])
            raise InputError(
                f"T{what[1:]} must not be negative and must sum to 1, but are {found}. One phase "
                "may be left out, and then fills the rest."
            )
    return values
