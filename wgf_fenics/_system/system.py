"""The one statement of the discrete equation, for time steps and whatever else solves it."""

from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest
from .._base.schedules import Moment
from .._model import Model, jumps
from .._model.faces import TINY
from .._model.term import Query, Rates
from .._symbolic import Pointwise, densities
from .assembly import TermKernel, face_kernel, field_kernel, place_kernel, trend_kernel
from .closures import Closure, closure_of, conductance
from .linearization import Linearization
from .properties import Cells, Properties

_NOTHING = np.zeros((0, 0))


@dataclass(frozen=True)
class _Data:
    """All that depends on the time, at one moment."""

    model: Model
    faces: dict[str, Array]
    terms: list[dict[str, Array]]
    constants: Array
    limited: bool


class _Kernels:
    """Those of a system, for a blend of fluxes that is lagged or is not."""

    def __init__(self, model: Model, closure: Closure, blended: bool, layered: bool) -> None:
        self.properties = Properties(model, closure, blended)
        self.faces = cache(partial(face_kernel, self.properties, blended, layered=layered))
        self.fields = field_kernel(self.properties) if model.couplings else None
        self.terms = [TermKernel(model, closure, term, blended) for term in model.terms]

    @cached_property
    def trends(self) -> Any:
        return trend_kernel(self.properties)


class System:
    """d/dt storage(u) + outflow(u, t) = 0, on this rank's cells. All methods are collective.

    It is immutable: the same arguments always give the same numbers. The unknowns u have the shape
    (block, n). They are those of the closure, and then the field of each coupling, whose row has no
    storage. A well's pressure and the densities on a wall are functions of them.

    A `lagged` state chooses the blend of fluxes where that is not smooth, and the mixture in a
    well's bore. Without one, u does so itself, and the derivatives follow the blend. They still
    hold that mixture fixed, and the trend that the limiter of a flood reads.

    Attributes:
        model: The equation.
        closure: What the unknowns stand for.
        block: How many each cell has.
        linear: Whether the outflow is linear in them, apart from sinks that run dry.
        transmissibility: That of each inner face.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.closure = model, closure_of(model)
        self.species, self.block = (
            len(model.viscosities),
            len(model.viscosities) + len(model.couplings),
        )
        self.linear, self._material = model.linear, model.material
        self._layered = self.closure.full and model.law is not None
        self._places = [term.cells.astype(np.int64) for term in model.terms]
        faces = model.operators.mesh.layout.faces
        self.transmissibility = model.operators.transmissibility
        self._faces = {
            "left": np.asarray(faces.left, np.int64),
            "right": np.asarray(faces.right, np.int64),
            "through": np.array([each.through for each in model.couplings]),
            "spread": np.array([each.spread for each in model.couplings]),
        }
        # These only spare work: each entry is a function of its key.
        self._kernels: dict[bool, _Kernels] = {}
        self._data: dict[Moment, _Data] = {}
        self._external: tuple[Array | float, dict[str, Array]] | None = None
        self._trends: WeakKeyDictionary[Cells, tuple[_Data, Array]] = WeakKeyDictionary()
        decode = self.closure.decode
        self._densities = Pointwise(lambda: decode(densities(len(model.viscosities)))[0])

    def in_units(self, unit: float) -> "System":
        """The same equations, with the pressure under a cap measured in another unit."""
        if (closure := self.closure.in_units(unit)) is self.closure:
            return self
        other = copy(self)
        other.closure = closure
        return other

    def weighted(self, factors: Array) -> "System":
        """The system whose fluxes through each inner face are so many times ours."""
        other = copy(self)
        other.transmissibility = self.transmissibility * factors
        return other

    @cached_property
    def conductance(self) -> Array:
        """What a unit of pressure drives out of each cell, for each unit of density."""
        return conductance(self.model)

    @cached_property
    def floating(self) -> Mask:
        """The cells of pieces in which nothing fixes the level of a pressure that is everywhere."""
        operators, held = self.model.operators, np.zeros(len(self.conductance))
        for term in self.model.terms:
            np.add.at(held, term.cells, term.holds_pressure)
        return operators.spread(operators.masses(held) == 0) & np.full(len(held), self.closure.full)

    @cached_property
    def pins(self) -> Indices:
        """One cell in each of those pieces."""
        return np.flatnonzero(self.model.operators.peaks(self.conductance[None])[0] & self.floating)

    @property
    def reaches(self) -> bool:
        """Whether a `Linearization` has a `remote_product`."""
        return bool(self.model.energy.convolutions) or any(t.reaches for t in self.model.terms)

    def unknowns(self, density: Array, pressure: Array, fields: Array) -> Array:
        """Those of a state."""
        encoded = self.closure.encode(density, pressure)
        return np.vstack([encoded, fields]) if len(fields) else encoded

    def at(self, t: Moment) -> Model:
        """The model at this moment."""
        return self._at(t).model

    def cells(self, u: Array | Cells, blended: bool = False) -> Cells:
        """A state's properties, which may stand for its unknowns and spare their evaluation."""
        if blended not in self._kernels:
            self._kernels[blended] = _Kernels(self.model, self.closure, blended, self._layered)
        properties, model, unit = self._kernels[blended].properties, self.model, self.closure.unit
        if isinstance(u, Cells):
            return u if u.properties is properties else self.cells(u.unknowns, blended)
        convolved = None
        if model.energy.convolutions:
            density = self._densities(u, unit=unit)
            field = model.energy.field(density, model.operators.capacity)
            convolved = np.broadcast_to(field, density.shape)
        return Cells(properties, u, convolved, unit)

    def storage(self, u: Array | Cells) -> Array:
        """Each species' mass in each cell, and zeros for the fields."""
        cells = self.cells(u)
        return np.vstack([cells.density * self.model.operators.capacity, 0 * cells.fields])

    def outflow(self, u: Array | Cells, t: Moment, lagged: Array | Cells | None = None) -> Array:
        """What leaves each cell in unit time, and what is left of each field's equation."""
        return self.linearize(u, t, lagged).outflow

    def linearize(
        self,
        u: Array | Cells,
        t: Moment,
        lagged: Array | Cells | None = None,
        near: list[Any] | None = None,
    ) -> Linearization:
        """Both, with their derivatives.

        Args:
            u: The unknowns.
            t: The time.
            lagged: As above.
            near: The `Rates.inner` of each term at a state nearby, from which to take one step
                instead of solving. `Rates.misfit` is 0 if that has led to the same result.
        """
        data, cells = self._at(t), self.cells(u, lagged is None)
        kernels, before = (
            self._kernels[lagged is None],
            cells if lagged is None else self.cells(lagged),
        )
        (block, count), species = cells.unknowns.shape, self.species
        faces = len(self._faces["left"])
        stencil = np.empty((block**2, count + 2 * faces))
        stencil[:, :count] = 0
        sums = {
            "outflow": np.zeros((block, count)),
            "own": stencil[:, :count],
            "noise": np.zeros((species, count)),
        }
        flowing, flux = np.empty((len(self._places) + 1, species, 1)), np.empty((species, faces))
        by_drop = np.empty_like(flux) if self.model.energy.convolutions else _NOTHING
        tied = self.closure.full or block > species
        ties, drains = np.zeros((2, species, count)) if tied else (_NOTHING, _NOTHING)
        kernels.faces(limited=data.limited, jumping="jump" in data.faces)(
            faces,
            table=cells.table,
            lagged=before.table,
            trend=self._trend(kernels, before, data) if data.limited else None,
            forward=stencil[:, count : count + faces],
            backward=stencil[:, count + faces :],
            flux=flux,
            flowing=flowing[0],
            by_drop=by_drop,
            ties=ties,
            drains=drains,
            transmissibility=self.transmissibility,
            **sums,
            **data.faces,
        )
        if kernels.fields is not None:
            excess = [each.excess(cells.density, t) for each in self.model.couplings]
            constant = np.array([a - b for a, b in zip(data.constants, excess, strict=True)])
            kernels.fields(count, table=cells.table, constant=constant, **sums)
        rates = [
            self._rates(k, kernels.terms[k], data, cells, before, near and near[k])
            for k in range(len(self._places))
        ]
        for each, places, own in zip(rates, self._places, flowing[1:], strict=True):
            given = {"values": each.values, "slopes": each.slopes, "blur": each.blur, **sums}
            add = place_kernel(species, block, each.slopes.shape[1])
            add(len(places), cells=places, unknowns=cells.unknowns, flowing=own, **given)
        return Linearization(
            data.model,
            cells,
            sums["outflow"],
            stencil.reshape(block, block, count + 2 * faces),
            flux,
            rates,
            sums["noise"],
            flowing.sum(axis=(0, 2)),
            by_drop,
            ties,
            drains,
        )

    def _rates(
        self, number: int, kernel: TermKernel, data: _Data, cells: Cells, lagged: Cells, near: Any
    ) -> Rates:
        term, arrays = self.model.terms[number], dict[str, Any](data.terms[number])
        for prefix, state in (("", cells), ("lagged_", lagged)):
            arrays[prefix + "unknowns"] = state.unknowns
            if state.convolved is not None:
                arrays[prefix + "rise"] = term.rise(state.convolved)
        law = partial(kernel, t=data.model.moment.t, unit=self.closure.unit, **arrays)
        return term.rates(Query(data.model, cells, lagged, near, law))

    def _at(self, t: Moment) -> _Data:
        if self._data and (self.model.autonomous or t in self._data):
            return next(iter(self._data.values()))
        model, operators = self.model.at(t), self.model.operators
        layout, faces = operators.mesh.layout, dict(self._faces)
        if self._external is None or self._external[0] is not model.energy.potential:
            self._external = model.energy.potential, self._drift(model)
        faces |= self._external[1]
        drift = faces["drift"]
        if model.velocity is not None:
            carried = model.velocity(t).inner * layout.faces.area
            carried /= np.where(operators.conductance > 0, operators.transmissibility, 1)
            faces["drift"] = drift = drift + carried
        limited = False
        if self._layered:
            faces["layering"] = self._buoyancy(drift)
            limited = not largest(operators.comm, faces["layering"].any())
        constants = np.array([each.constant(t) + 0 * each.own for each in model.couplings])
        terms = [term.given(model) for term in model.terms]
        data = _Data(model, faces, terms, constants, limited)
        self._data.clear()
        self._data[t] = data
        return data

    def _drift(self, model: Model) -> dict[str, Array]:
        """The drops of the external potential, and its jumps if it has any."""
        operators, nothing = (
            model.operators,
            np.zeros((self.species, len(model.operators.capacity))),
        )
        # Taken by itself, a huge potential costs no digits on the faces that it does not touch.
        drift = operators.drops(model.energy.potential + nothing)
        if self.closure.full:
            return {"drift": drift}
        drops = drift + operators.drops(self._material.dilute_potential + nothing)
        heights = jumps.heights(operators, drops)
        if largest(operators.comm, heights.any()):
            smooth = jumps.sloping(operators, model.energy, model.moment)
            heights = jumps.heights(operators, drops - smooth)
        if not largest(operators.comm, heights.any()):
            return {"drift": drift}
        return {"drift": drift, "jump": heights, "share": jumps.shares(operators)}

    def _buoyancy(self, drift: Array) -> Array:
        """For each face, the most by which gravity parts the phases across either of its cells.

        Where capillarity cannot hold that, a cell hides layers. A nonlinear mobility of its mean
        saturation is then no value at its centre, and a mean of two gains nothing.
        """
        layout, heads = self.model.operators.mesh.layout, np.ptp(drift, axis=0)
        left, right, most = self._faces["left"], self._faces["right"], np.zeros(len(layout.numbers))
        np.maximum.at(most, np.r_[left, right], np.r_[heads, heads])
        most = layout.with_ghosts(most[: len(layout.volumes)])
        return np.maximum(most[left], most[right])

    def _trend(self, kernels: _Kernels, cells: Cells, data: _Data) -> Array:
        """How the mobility rises along what flows into each cell and its ghosts."""
        if self._trends.get(cells, (None,))[0] is not data:
            leaving, entering, rise = np.zeros((3, *cells.density.shape))
            sums = {"leaving": leaving, "entering": entering, "rise": rise}
            sums["transmissibility"] = self.model.operators.transmissibility
            kernels.trends(len(self._faces["left"]), table=cells.table, **sums, **data.faces)
            trend = rise / (np.maximum(leaving, entering) + TINY)
            self._trends[cells] = data, self.model.operators.mesh.layout.with_ghosts(trend)
        return self._trends[cells][1]
