"""What enters and leaves. Each kind is one class, with its data, its law and its accounts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.schedules import Moment, Varying
from .._energies.discrete import DiscreteEnergy
from .._symbolic import Expr
from .._tpfa import Operators
from .couplings import Anchors, Coupled
from .faces import Side
from .material import Material


class Setting(Protocol):
    """What a term may know of the model that it is in, at one moment. See `Model`."""

    @property
    def operators(self) -> Operators: ...
    @property
    def energy(self) -> DiscreteEnergy: ...
    @property
    def velocity(self) -> Varying[Any] | None: ...
    @property
    def couplings(self) -> Sequence[Coupled]: ...
    @property
    def terms(self) -> Sequence["Term"]: ...
    @property
    def moment(self) -> Moment: ...


@dataclass(frozen=True)
class Site:
    """The state in a place's cell, as formulas.

    Attributes:
        material: The local laws.
        couplings: The equations of the fields.
        density: Each species'.
        pressure: That of the closure.
        fields: Each coupling's.
        rise: For each species, what `Term.rise` makes of the potential of the convolutions.
        closure: From unknowns like the cell's to densities and a pressure.
    """

    material: Material
    couplings: Sequence[Coupled]
    density: Sequence[Expr]
    pressure: Expr
    fields: Sequence[Expr]
    rise: Sequence[Expr]
    closure: Callable[[Sequence[Expr]], tuple[list[Expr], Expr]]

    def sides(self) -> list[Side]:
        """The species there. Their potentials have the pressure, but none of the fields."""
        return self.material.sides(self.density, [self.pressure] * len(self.density))


class Law(NamedTuple):
    """What a term does at one place.

    Attributes:
        inflow: What enters of each species in unit time.
        blur: The round-off in each of those, beyond what that of the unknowns causes.
        inner: Further unknowns of its own, such as the densities on a wall.
        equations: What must vanish to determine them.
    """

    inflow: Sequence[Expr]
    blur: Sequence[Expr] = ()
    inner: Sequence[Expr] = ()
    equations: Sequence[Expr] = ()


class Pooled(NamedTuple):
    """A linear map of rank one within each group of places, such as a well's perforations.

    Attributes:
        causes: The derivatives of each group's one number, (arguments, k).
        effects: The derivatives by that number, (results, k).
        pool: Collective. For each place, the sum of some values over its group.
    """

    causes: Array
    effects: Array
    pool: Callable[[Array], Array]

    def __call__(self, changes: Array) -> Array:
        """Collective. The results' answer to these changes of the arguments."""
        return self.effects * self.pool((self.causes * changes).sum(axis=0))

    def transposed(self, weights: Array) -> Array:
        """Collective. The transposed map."""
        return self.causes * self.pool((self.effects * weights).sum(axis=0))


@dataclass(frozen=True)
class Rates:
    """A `Law` in numbers, at all k places.

    Attributes:
        values: The inflows, and then the equations if the inner unknowns are still to be solved.
        slopes: Their derivatives, (values, variables, k): by the unknowns of the place's cell, by
            the `Site.rise` if there are convolutions, and by those inner unknowns.
        blur: As in `Law`, (species, k).
        pooled: What the derivatives by the cells' unknowns have beyond the `slopes`.
        inner: What was found for the inner unknowns, in whatever form the term takes it back.
        misfit: If they are not quite solved for, the inflow that this may have displaced.
        readings: Values for the history.
    """

    values: Array
    slopes: Array
    blur: Array
    pooled: Pooled | None = None
    inner: Any = None
    misfit: float = 0.0
    readings: Mapping[str, float] = field(default_factory=dict)


class Cells(Protocol):
    """A state in numbers. Each array has the species first and the cells last."""

    @property
    def unknowns(self) -> Array: ...
    @property
    def density(self) -> Array: ...
    @property
    def mobility(self) -> Array: ...

    def potential(self, cells: Indices | slice) -> Array:
        """δE/δρ with the pressure, but without the external potential."""


@dataclass(frozen=True)
class Query:
    """A state at which a term's rates are wanted.

    Attributes:
        model: The equation at that moment.
        cells: The state.
        lagged: The state that chooses the blend of fluxes.
        near: The `Rates.inner` of a state nearby, or None.
        law: The `Term.law` there, given those of its arrays that `Term.given` lacks.
    """

    model: Setting
    cells: Cells
    lagged: Cells
    near: Any
    law: Callable[..., Rates]


@dataclass(frozen=True, kw_only=True, eq=False)
class Term:
    """Acts at k places, each of which belongs to a cell and counts towards one account.

    Attributes:
        cells: The cell of each place, (k,).
        labels: The number of its account.
        accounts: For each account, the history's name for each species, or None if it has none.
        faces: Each place's number among the boundary faces, if it is one.
        linear: Whether its rates are as linear as the fluxes between cells.
        joint: Whether its species' rates at one place stand or fall together.
    """

    cells: Indices
    labels: Indices
    accounts: tuple[tuple[str | None, ...], ...]
    faces: Indices | None = None
    linear = True
    joint = False

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        """Its values that may vary in time."""
        return ()

    @property
    def holds_pressure(self) -> Mask | bool:
        """Whether it, or each place, fixes the level of the pressure in its piece."""
        return False

    @property
    def anchors(self) -> Anchors | None:
        """The densities that it holds on the boundary. Only one term of a model may."""
        return None

    @property
    def reaches(self) -> bool:
        """Whether its rates have a `pooled` part."""
        return False

    def given(self, model: Setting) -> dict[str, Array]:
        """Collective. The arrays over its places that its law loads, at the model's moment."""
        return {}

    def law(self, site: Site, lagged: Site) -> Law:
        """What happens at a place. The `lagged` state may choose a blend of fluxes."""
        raise NotImplementedError

    def rates(self, query: Query) -> Rates:
        """Collective. Its law, with the inner unknowns solved for."""
        return query.law()

    def rise(self, potential: Array) -> Array:
        """Collective. What its law takes from a potential in the cells, (species, n) to places."""
        return np.zeros((len(potential), len(self.cells)))

    def rise_transposed(self, weights: Array, count: int) -> Array:
        """Collective. The transposed map, to so many cells."""
        return np.zeros((len(weights), count))

    def prescribed(self, model: Setting) -> Array | float:
        """Collective. The volumes that it must put into each piece and take out, (2, pieces)."""
        return 0.0

    def level(self, model: Setting) -> float:
        """Collective. The highest pressure that it prescribes, as a first guess."""
        return -np.inf

    def fingerprint(self, model: Setting, probe: Array) -> tuple[list[float], list[Array]]:
        """As `details`, in the form that older checkpoints have: plain numbers, and arrays."""
        return [], [values(model.moment) for values in self.data]

    def details(self, model: Setting, probes: Array) -> list[Array]:
        """What a resumed run must share with it, over its places. Laws are read at the `probes`."""
        return self.fingerprint(model, probes[0])[1]

    def per_cell(self, values: Array, count: int) -> Array:
        """The sums of (rows, k) values in each of so many cells."""
        return _sums(self.cells, values, count)

    def per_account(self, values: Array) -> Array:
        """This rank's sums of (species, k) values for each account, (accounts, species)."""
        return _sums(self.labels, values, len(self.accounts)).T


def _sums(bins: Indices, values: Array, count: int) -> Array:
    return np.array([np.bincount(bins, row, count) for row in values], dtype=float)
