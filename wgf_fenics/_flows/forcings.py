"""Turn a user's sources, reactions and boundary conditions into a model's terms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._base.parallel import together
from .._base.schedules import Schedule, Varying, required_parameters
from .._energies.formula import Formula
from .._mesh import Field, sample, sample_at
from .._model import Model
from .._model.boundaries import Opening, Outlet, Wall
from .._model.mobility import VACUUM, FormulaMobility
from .._model.sources import Reaction, Supply
from .._model.term import Term
from .._output.store.files import unused
from .._tpfa import Operators
from .boundaries import Condition, Dirichlet, Inflow, Outflow, Robin
from .selection import Patch, account, patches, per_species, wall_points, without_rivals


def source_of(
    operators: Operators, names: Sequence[str], source: Any, porosity: Field
) -> Iterator[Term]:
    """Collective. A source per unit of pore volume."""
    if source is None:
        return
    mesh, cells = operators.mesh, np.flatnonzero(~operators.walls)

    def rates(value: Any) -> Array:
        parts = per_species(value, names, "source")
        values = [
            sample(mesh, 0 if part is None else part, "the source", porosity=porosity)
            for part in parts
        ]
        return (np.array(values) * operators.capacity)[:, cells]

    accounts = (account("source", names, [True] * len(names)),)
    rate = Varying(source, "the source", rates, rate=True)
    yield Supply(cells=cells, labels=0 * cells, accounts=accounts, rate=rate)


def reaction_of(operators: Operators, names: Sequence[str], reaction: Any) -> Iterator[Term]:
    """Collective. Rates f(rho, x) or f(rho, x, t): a list of them, or one that gives them all."""
    if reaction is None:
        return
    mesh, cells = operators.mesh, np.flatnonzero(~operators.walls)
    parts = [reaction] if callable(reaction) else per_species(reaction, names, "reaction")
    if not all(callable(part) or part is None or isinstance(part, Real) for part in parts):
        raise InputError(
            "reaction must be a function such as lambda rho, x: rho * (1 - rho), or a list of "
            f"them, not {reaction!r}. Rates that do not depend on the density go in source."
        )
    with together(mesh.comm, "Reading the reaction"):
        functions = [0.0 if part is None else part for part in parts]
        formula = Formula(functions, "The reaction", len(names), mesh.dim, len(names), timed=True)
    yield Reaction(
        cells=cells,
        labels=0 * cells,
        accounts=(account("reaction", names, [True] * len(names)),),
        formula=formula,
        dim=mesh.dim,
        timed=any(required_parameters(part) == 3 for part in parts),
    )


def with_distinct_accounts(terms: Sequence[Term]) -> tuple[Term, ...]:
    """A name that a later term has too gets an underscore, as a boundary "source" may."""
    taken: set[str] = set()

    def distinct(name: str | None) -> str | None:
        if name is not None:
            taken.add(name := unused(name, taken))
        return name

    renamed = [
        replace(each, accounts=tuple(tuple(map(distinct, row)) for row in each.accounts))
        for each in reversed(terms)
    ]
    return tuple(reversed(renamed))


@dataclass(frozen=True)
class _Claim:
    """One species' condition on a patch."""

    patch: Patch
    species: int
    condition: Condition


def boundaries_of(model: Model, names: Sequence[str], boundaries: Any) -> Iterator[Term]:
    """Collective. From a dict of conditions, or a list with one such dict for each species."""
    claims = list(_claims(model.operators, names, boundaries))
    groups: dict[Callable[..., Term], tuple[type, ...]] = {
        _supply: (Inflow,),
        _opening: (Dirichlet, Robin),
        _outlet: (Outflow,),
    }
    for build, kinds in groups.items():
        if chosen := [claim for claim in claims if isinstance(claim.condition, kinds)]:
            yield build(model, _Places(model, names, _without_rivals(model, chosen)))


def _claims(operators: Operators, names: Sequence[str], boundaries: Any) -> Iterator[_Claim]:
    if boundaries is None:
        return
    separate = isinstance(boundaries, list | tuple)
    for i, each in enumerate(per_species(boundaries, names, "boundaries") if separate else [0]):
        for patch in patches(operators, (each or {}) if separate else boundaries):
            what = f"The condition on {patch.name!r}"
            for species, condition in enumerate(per_species(patch.condition, names, what)):
                if not isinstance(condition, Dirichlet | Inflow | Robin | Outflow | None):
                    raise InputError(
                        f"{what} must be Dirichlet(value), Inflow(rate), Robin(coefficient), "
                        f"Outflow() or None, not {condition!r}."
                    )
                if condition is not None and (species == i or not separate):
                    values = [getattr(condition, field.name) for field in fields(condition)]
                    own = [_own(value, names, species, what) for value in values]
                    if not any(value is None for value in own):
                        yield _Claim(patch, species, type(condition)(*own))


def _own(value: Any, names: Sequence[str], species: int, what: str) -> Any:
    if isinstance(value, Schedule):
        return Schedule({t: _own(part, names, species, what) for t, part in value.values.items()})
    return per_species(value, names, what)[species]


def _without_rivals(model: Model, claims: list[_Claim]) -> list[_Claim]:
    """The claims, with `without_rivals` applied to each species' Dirichlet boundaries."""
    result = list(claims)
    for species in range(len(model.viscosities)):
        given = {
            number: claim.patch
            for number, claim in enumerate(claims)
            if claim.species == species and isinstance(claim.condition, Dirichlet)
        }
        kept = without_rivals(model.operators.mesh, given.values())
        for number, patch in zip(given, kept, strict=True):
            result[number] = replace(claims[number], patch=patch)
    return result


class _Places:
    """The faces of some claims. Species that have the same faces of one patch share them."""

    def __init__(self, model: Model, names: Sequence[str], claims: list[_Claim]) -> None:
        self._mesh, self.claims = model.operators.mesh, claims
        keys = [(c.patch.name, c.patch.faces.tobytes()) for c in claims]
        starts: dict[tuple[str, bytes], int] = {}
        faces: list[Indices] = []
        titles = list(dict.fromkeys(claim.patch.name for claim in claims))
        labels = []
        for key, claim in zip(keys, claims, strict=True):
            if key not in starts:
                starts[key] = sum(map(len, faces))
                faces.append(claim.patch.faces)
                labels.append(np.full(len(claim.patch.faces), titles.index(claim.patch.name)))
        self.slices = [
            (claim.species, slice(starts[key], starts[key] + len(claim.patch.faces)))
            for key, claim in zip(keys, claims, strict=True)
        ]
        self.faces = np.concatenate(faces)
        self.shape = len(names), len(self.faces)
        pairs = {(claim.patch.name, claim.species) for claim in claims}
        self.where: dict[str, Any] = {
            "cells": self._mesh.layout.boundary.cells[self.faces],
            "faces": self.faces,
            "labels": np.concatenate(labels),
            "accounts": tuple(
                account(title, names, [(title, i) in pairs for i in range(len(names))])
                for title in titles
            ),
        }

    def filled(
        self, values: Sequence[Any], points: Array, what: str, signed: bool = False
    ) -> Array:
        """Collective. One field for each claim, as an array (species, faces)."""
        table, mesh = np.zeros(self.shape), self._mesh
        for claim, place, value in zip(self.claims, self.slices, values, strict=True):
            name = f"the {what} on {claim.patch.name!r}"
            table[place] = sample_at(mesh, points[:, place[1]], claim.patch.cells, value, name)
            with together(mesh.comm, "Checking the boundary"):
                if not signed and (lowest := table[place].min(initial=0)) < 0:
                    raise InputError(
                        f"T{name[1:]} is negative, down to {lowest:g}. Give 0 or more."
                    )
        return table


def _supply(model: Model, places: _Places) -> Supply:
    boundary = model.operators.mesh.layout.boundary
    points, area = boundary.centers[:, places.faces], boundary.area[places.faces]
    rates = [claim.condition.rate for claim in places.claims if isinstance(claim.condition, Inflow)]
    rate = Varying(
        rates, "an Inflow", lambda now: area * places.filled(now, points, "inflow", True), rate=True
    )
    return Supply(**places.where, rate=rate)


def _opening(model: Model, places: _Places) -> Opening:
    points, cells = wall_points(model.operators.mesh, places.faces), places.where["cells"]
    kinds, given = np.zeros(places.shape, dtype=np.int32), []
    for claim, place in zip(places.claims, places.slices, strict=True):
        condition = claim.condition
        assert isinstance(condition, Dirichlet | Robin)
        if isinstance(condition, Dirichlet):
            kinds[place], pair = Wall.DIRICHLET, [condition.value, 0.0]
        else:
            kinds[place], pair = Wall.ROBIN, [condition.outside, condition.coefficient]
        given.append(pair)

    def values(now: list[list[Any]]) -> Array:
        outside, coefficients = zip(*now, strict=True)
        density = places.filled(outside, points, "density")
        _check_range(model, cells, points, density * (kinds == Wall.DIRICHLET))
        return np.array([density, places.filled(coefficients, points, "Robin coefficient")])

    return Opening(
        **places.where,
        operators=model.operators,
        kinds=kinds,
        values=Varying(given, "a boundary", values),
        filmed=any(isinstance(claim.condition, Robin) for claim in places.claims),
    )


def _check_range(model: Model, cells: Indices, points: Array, density: Array) -> None:
    with together(model.operators.comm, "Checking the boundary"), np.errstate(all="ignore"):
        cap, crowd = model.energy.cap, density.sum(axis=0)
        if cap is not None and (over := crowd > cap[cells] * (1 + 1e-12)).any():
            raise InputError(
                f"The boundary density {crowd[over][0]:g} exceeds the density cap. Lower it, or "
                "raise the cap."
            )
        if not isinstance(model.law, FormulaMobility):
            return
        value, slopes = model.law.formula.sampled(np.maximum(density, VACUUM), points)
        if (negative := ~(value >= -1e-12 * (np.abs(slopes) * density).sum(axis=1))).any():
            raise InputError(
                f"The mobility is negative at the boundary density {density[negative][0]:g}. Give "
                "a density within the mobility's range."
            )


def _outlet(model: Model, places: _Places) -> Outlet:
    species = np.zeros(places.shape, dtype=bool)
    for place in places.slices:
        species[place] = True
    return Outlet(**places.where, operators=model.operators, species=species)
