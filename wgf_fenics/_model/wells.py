"""Peaceman's wells.

Each phase j flows through a perforation at index × mobility × (bore's pressure - its own). Towards
the bore it is produced. Away from it, it gives way to the injected phase. What a bore has taken
never returns to the rock, so there is no cross-flow.

Perforations are few. Every rank gets them all and works out each well whole, so that results do
not depend on the partition.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import total
from .._base.schedules import Varying
from .._symbolic import data, frozen, load, where
from .._symbolic import total as summed
from .._tpfa import Operators
from .faces import TINY
from .term import Law, Pooled, Query, Rates, Setting, Site, Term

# A phase with less than this share of a cell's mobility cannot hold the pressure's level.
_TRACE = 1e-6


@dataclass(frozen=True)
class Bore:
    """A well, of which every rank knows all perforations. They are in order, from its upper end.

    Attributes:
        name: What the history calls it.
        by_rate: Whether its control is a rate, and no pressure.
        phase: What it injects, if it can.
        slots: The numbers of its perforations among those of all wells.
        index: Peaceman's index of each.
        depth: g·x in each one's cell, less that at the point where the pressure holds.
        pieces: The piece of the mesh that each is in.
        datum: The perforation at that point: 0 or -1.
    """

    name: str
    by_rate: bool
    phase: int | None
    slots: slice
    index: Array
    depth: Array
    pieces: Indices
    datum: int

    def heads(self, ease: Array, densities: Array) -> Array:
        """What its column adds to its pressure, as it injects and as it produces."""
        if not self.depth.any():
            return np.zeros((2, len(self.depth)))
        # Above a perforation rises a mixture of all that can enter there and further down.
        below = ease[:, ::-1].cumsum(axis=1)[:, ::-1]
        mixture = densities @ below / (below.sum(axis=0) + TINY)
        producing = np.cumsum(mixture * np.diff(self.depth, prepend=self.depth[0]))
        producing += mixture[self.datum] * self.depth[self.datum] - producing[self.datum]
        injecting = densities[self.phase or 0] * self.depth
        if not self.by_rate and self.phase is not None:
            producing = np.maximum(producing, injecting)
        return np.array([injecting, producing])


class _Perforations(NamedTuple):
    """Those of all wells."""

    well: Indices
    indices: Array
    pieces: Indices
    by_rate: Mask
    injects: Mask
    phase: Indices


@dataclass(frozen=True, kw_only=True, eq=False)
class Wells(Term):
    """The places are this rank's perforations, and each well is an account.

    The pressure of a well on rate is whatever gives that rate.

    Attributes:
        bores: The wells.
        slots: Each place's number among all perforations.
        controls: The rate or the pressure of each well.
        densities: Those of the phases.
    """

    operators: Operators
    bores: tuple[Bore, ...]
    slots: Indices
    controls: Varying[Array]
    densities: Array

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        return (self.controls,)

    @property
    def holds_pressure(self) -> Mask:
        return ~self._all.by_rate[self.slots]

    @cached_property
    def reaches(self) -> bool:
        return any(bore.by_rate and len(bore.index) > 1 for bore in self.bores)

    @cached_property
    def _all(self) -> _Perforations:
        bores = self.bores
        well = np.arange(len(bores)).repeat([len(bore.index) for bore in bores])
        return _Perforations(
            well,
            np.concatenate([bore.index for bore in bores]),
            np.concatenate([bore.pieces for bore in bores]),
            np.array([bore.by_rate for bore in bores])[well],
            np.array([bore.phase is not None for bore in bores])[well],
            np.array([bore.phase or 0 for bore in bores])[well],
        )

    def level(self, model: Setting) -> float:
        given = zip(self.bores, self.controls(model.moment), strict=True)
        return max((value for bore, value in given if not bore.by_rate), default=-np.inf)

    def prescribed(self, model: Setting) -> Array:
        sums = np.zeros((2, self.operators.num_pieces))
        for bore, rate in zip(self.bores, self.controls(model.moment), strict=True):
            sums[:, bore.pieces[0]] += np.maximum([rate, -rate], 0) * bore.by_rate
        return sums

    def fingerprint(self, model: Setting, probe: Array) -> tuple[list[float], list[Array]]:
        numbers = []
        for bore in self.bores:
            numbers += [float(bore.by_rate), -1.0 if bore.phase is None else bore.phase]
            numbers += [float(np.log(bore.index).sum()), float(bore.depth.sum())]
        return numbers, [self.controls(model.moment)[self.labels]]

    def details(self, model: Setting, probes: Array) -> list[Array]:
        depths = np.concatenate([bore.depth for bore in self.bores])
        perforations = np.array([np.log(self._all.indices), depths])[:, self.slots]
        return [*super().details(model, probes), perforations]

    def given(self, model: Setting) -> dict[str, Array]:
        injected = np.arange(len(self.densities))[:, None] == self._all.phase[self.slots]
        return {"injected": 1.0 * injected}

    def law(self, site: Site, lagged: Site) -> Law:
        sides, shift, phases = site.sides(), load("shift"), range(len(site.density))
        own = [site.material.potential(j, side) for j, side in enumerate(sides)]
        for each, field in zip(site.couplings, site.fields, strict=True):
            own = [own[j] + data(each.weights[j, 0]) * field for j in phases]
        injected = summed(load("injected", j) * own[j] for j in phases)
        given, taken = [], []
        for j, side in enumerate(sides):
            giving = load("giving", j) > 0
            # To displace a phase, the injected one must also overcome its own pressure in the rock.
            level = where(giving & (injected > own[j]), injected, own[j])
            # The excess itself is known to more digits than the two pressures are.
            excess = load("excess", j) + shift + (frozen(level) - level)
            ease = load("index", j) * side.mobility
            flow = ease * excess + (ease - frozen(ease)) * load("unattainable", j)
            given.append(where(giving, flow, 0))
            taken.append(where(giving, 0, flow))
        return Law([taken[j] + load("injected", j) * summed(given) for j in phases], (), [shift])

    def rates(self, query: Query) -> Rates:
        every, places, slots = self._all, self.cells, self.slots
        table = np.zeros((3, len(self.densities), len(every.well)))
        cells, lagged = query.cells, query.lagged
        table[..., slots] = (
            cells.mobility[:, places],
            lagged.mobility[:, places],
            cells.potential(places),
        )
        table = total(self.operators.comm, table)
        (ease, before), own = every.indices * table[:2], table[2]
        heads = np.hstack(
            [bore.heads(before[:, bore.slots], self.densities) for bore in self.bores]
        )
        levels = np.array([np.maximum(np.choose(every.phase, own), own), own]) - heads[:, None]
        pressures, excess, giving, taking = self._valves(query, ease, levels)
        opened, wrong = (
            giving | taking,
            every.by_rate & (giving | taking) & ((excess > 0) != giving),
        )
        rates = query.law(
            index=(opened * every.indices)[:, slots],
            giving=1.0 * giving[:, slots],
            excess=excess[:, slots],
            shift=np.zeros(len(slots)),
            unattainable=(self._attainable(opened * ease, excess, giving) - excess)[:, slots],
        )
        # The pressure of a well on rate moves, to make up for any change in the sum of its flows.
        slopes, by_pressure = rates.slopes[:, :-1], rates.slopes[:, -1]
        whole = np.bincount(every.well, (opened * ease).sum(axis=0))[self.labels] + TINY
        shares, sums = -by_pressure * (every.by_rate[slots] / whole), slopes.sum(axis=0)
        alone = (np.bincount(every.well) == 1)[self.labels]
        pooled = Pooled(sums[: len(cells.unknowns)], shares * ~alone, self._per_well)
        flows = opened * ease * excess
        injected = np.arange(len(flows))[:, None] == every.phase
        flows = taking * flows + injected * (giving * flows).sum(axis=0)
        shut = every.by_rate & ~opened & (excess * self._signs(query) > 0)
        return Rates(
            rates.values,
            slopes + (alone * shares)[:, None] * sums,
            rates.blur,
            pooled if self.reaches else None,
            opened,
            float(np.abs(ease * excess)[wrong | shut].sum()),
            self._readings(pressures, flows),
        )

    def _signs(self, query: Query) -> Array:
        return np.sign(self.controls(query.model.moment))[self._all.well]

    def _readings(self, pressures: Array, flows: Array) -> dict[str, float]:
        found = {}
        rates = np.add.reduceat(flows, [bore.slots.start for bore in self.bores], axis=1)
        for well, bore in enumerate(self.bores):
            found[f"{bore.name}_pressure"] = pressures[well]
            for name, rate in zip(self.accounts[well], rates[:, well], strict=True):
                found[f"{name}_rate"] = rate + 0.0
        return found

    def _attainable(self, ease: Array, excess: Array, giving: Mask) -> Array:
        """The excess of pressure, cut to what the rates allow. Settled valves have nothing cut."""
        every, right = self._all, np.where((excess > 0) == giving, excess, 0)
        rate, gross = (
            np.bincount(every.well, (ease * each).sum(axis=0)) for each in (excess, right)
        )
        share = np.abs(rate) / (np.abs(gross) + TINY)
        return np.where(every.by_rate, right * share[every.well], excess)

    def _per_well(self, values: Array) -> Array:
        """Collective. For each place, the sum over its well's."""
        sums = np.bincount(self.labels, values, len(self.bores))
        return total(self.operators.comm, sums)[self.labels]

    def _valves(self, query: Query, ease: Array, levels: Array) -> tuple[Array, Array, Mask, Mask]:
        """The wells' pressures, by how much they exceed each phase's, where they inject and take.

        Args:
            query: Its `near` has the valves that were open.
            ease: The index times the mobility, (phases, perforations).
            levels: The well's pressure above which it injects and below which it takes, likewise.
        """
        every, controls = self._all, self.controls(query.model.moment)
        pressures, excess = controls.copy(), controls[every.well] - levels
        valves = np.array([excess[0] > 0, excess[1] < 0]) & ~every.by_rate
        for well, (bore, rate) in enumerate(zip(self.bores, controls, strict=True)):
            weights, own = ease[:, bore.slots], levels[..., bore.slots]
            if bore.by_rate and rate == 0:
                pressures[well] = (weights * own[1]).sum() / (weights.sum() + TINY)
                excess[..., bore.slots] = 0
            elif bore.by_rate:
                way, sign = int(rate < 0), np.sign(rate)
                before = None if query.near is None else query.near[:, bore.slots]
                height, above, opened = _filling(weights, sign * own[way], abs(rate), before)
                valves[way, :, bore.slots] = opened
                pressures[well], excess[..., bore.slots] = sign * height, sign * above
        giving, taking = valves[0] & every.injects, valves[1]
        able = ~every.by_rate & (ease > _TRACE * ease.sum(axis=0))
        held = set(every.pieces[(able & (giving | taking)).any(axis=0)].tolist())
        for piece in sorted(set(every.pieces[~every.by_rate].tolist()) - held):
            if with_open_boundary(query.model)[piece]:
                continue
            # Nothing holds the pressure, so the valve that is next to open does. At the solution it
            # lets nothing through the wrong way, as the rates can balance.
            entering, leaving = prescribed(query.model)[:, piece]
            there = able & (every.pieces == piece)
            if entering < leaving and (there & every.injects).any():
                giving.flat[np.where(there & every.injects, excess[0], -np.inf).argmax()] = True
            else:
                taking.flat[np.where(there, excess[1], np.inf).argmin()] = True
        return pressures, np.where(giving, excess[0], excess[1]), giving, taking


def _filling(
    weights: Array, floors: Array, volume: float, before: Mask | None
) -> tuple[float, Array, Mask]:
    """The height h at which Σ weight max(h - floor, 0) is this volume, h - floor, and the signs.

    From the valves that were open `before`, take only one step of a primal-dual active set method.
    That is exact once they stay the same.
    """
    if not weights.max() > 0:
        return np.nan, np.full_like(floors, np.nan), weights > 0

    def through(valves: Mask) -> tuple[float, Array]:
        height, above, shares = 0.0, -floors, weights * valves
        for _ in range(2):  # so that a small rate keeps its digits at a high pressure
            rise = (volume - (shares * above).sum()) / shares.sum()
            height, above = height + rise, above + rise
        return height, above

    settle = before is None or not (weights * before).any()
    valves = np.ones(floors.shape, dtype=bool) if before is None or settle else before
    while True:
        height, above = through(valves)
        wanted = (above > 0) & (valves | (not settle))
        if not settle:
            # A pressure that has overshot would open a perforation to phases that are far behind.
            first = (weights * above * ~valves).argmax(axis=0)
            wanted &= valves | (floors <= np.choose(first, floors))
        if np.array_equal(wanted, valves):
            return height, above, valves
        if not settle:
            return *through(wanted), wanted
        valves = wanted


def prescribed(model: Setting) -> Array:
    """Collective. The volumes that rates put into each piece in unit time, and take out of it."""
    sums = np.zeros((2, model.operators.num_pieces))
    for each in model.terms:
        sums += each.prescribed(model)
    return sums


def with_open_boundary(model: Setting) -> Mask:
    """Collective. Whether each piece has a boundary at a given pressure."""
    touched = np.zeros(len(model.operators.capacity))
    for each in model.terms:
        touched[each.cells] += each.faces is not None and each.holds_pressure
    return model.operators.masses(touched) > 0
