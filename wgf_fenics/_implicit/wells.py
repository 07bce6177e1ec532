"""Peaceman's wells.

Each phase j flows through a perforation at index × mobility × (bore's pressure - its own). Towards
the bore it is produced. Away from it, it gives way to the injected phase. What a bore has taken
never returns to the rock, so there is no cross-flow.

Perforations are few. Every rank gets them all and works out each well whole, so that results do
not depend on the partition.
"""

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import total
from .._model import Model
from .._model.faces import TINY
from .._model.reservoir import Bore, Wells, prescribed, with_aquifer
from .exchanges import Exchange, Rates, Remote
from .material import MOBILITY, POTENTIAL, Cells, Material

# A phase with less than this share of a cell's mobility cannot hold the pressure's level.
_TRACE = 1e-6


class Perforated(Exchange[Wells]):
    """All wells. One on rate has a pressure that is solved for on the spot."""

    def __init__(self, forcing: Wells, model: Model, material: Material) -> None:
        super().__init__(forcing, model, material)
        bores = forcing.bores
        sizes = self._sizes = np.array([len(bore.index) for bore in bores])
        by_rate = np.array([bore.by_rate for bore in bores])
        self._index = np.concatenate([bore.index for bore in bores])
        self._pieces = np.concatenate([bore.pieces for bore in bores])
        self._starts, self._on_pressure = sizes.cumsum() - sizes, ~by_rate.repeat(sizes)
        self._injects = np.repeat([bore.phase is not None for bore in bores], sizes)
        self._phase = np.repeat([bore.phase or 0 for bore in bores], sizes)
        self._alone = (by_rate & (sizes == 1))[forcing.labels]
        self._shared = (by_rate & (sizes > 1))[forcing.labels]
        self.holds_pressure = ~by_rate[forcing.labels]
        self.reaches = bool((by_rate & (sizes > 1)).any())
        self._sealed = np.setdiff1d(self._pieces[self._on_pressure], with_aquifer(model).nonzero())

    def begin(self, model: Model, tau: float) -> None:
        super().begin(model, tau)
        self._heads: Array | None = None
        self._open: dict[int, Mask] = {}

    def level(self, model: Model) -> float:
        given = zip(self.forcing.bores, self.forcing.controls(model.moment), strict=True)
        return max((value for bore, value in given if not bore.by_rate), default=-np.inf)

    def rates(self, density: Array, pressure: Array, cells: Cells) -> Rates:
        forcing, count = self.forcing, len(density)
        places, slots = forcing.cells, forcing.slots
        table = np.zeros((2, count, len(self._index)))
        table[..., slots] = cells.shared[..., places][[MOBILITY, POTENTIAL]]
        mobility, own = total(self._model.operators.comm, table)
        ease = self._index * mobility
        # To displace a phase, the injected one must also overcome its own pressure in the rock.
        outranked = np.choose(self._phase, own) > own
        against = np.where(outranked, np.choose(self._phase, own), own)
        if self._heads is None:
            # At the guess, so that the weight of the column has no derivative.
            self._heads = np.hstack([self._head(b, ease[:, b.slots]) for b in forcing.bores])
        excess, giving, taking = self._valves(ease, np.array([against, own]) - self._heads[:, None])

        identity, opened = np.eye(count)[..., None], giving | taking
        injected = (np.arange(count)[:, None] == self._phase)[:, None]
        routes = np.where(giving, injected, identity)
        inflow = np.einsum("ijk,jk->ik", routes, opened * ease * excess)
        self._rates = np.add.reduceat(inflow, self._starts, axis=1)
        excess = self._attainable(opened * ease, excess, giving)

        # The derivatives of each phase's flow by each saturation and the pressure, (j, j + 1, k).
        routes, opened, ease = routes[..., slots], opened[:, slots], (opened * ease)[:, slots]
        curvature = cells.curvature[..., places]
        theirs = np.take_along_axis(curvature, self._phase[None, None, slots], 0)
        curvature = np.where((giving & outranked)[:, None, slots], theirs, curvature)
        mobile = opened * self._index[slots] * excess[:, slots] * cells.slope[:, places]
        slopes = -ease[:, None] * np.concatenate([curvature, np.ones_like(ease[:, None])], axis=1)
        slopes[:, :-1] += identity * mobile
        # The pressure of a well on rate moves, to make up for any change in the sum of its flows.
        shares = ease / (self._per_well(ease.sum(axis=0)) + TINY)
        sums = slopes.sum(axis=0)
        slopes = np.einsum("ijk,jmk->imk", routes, slopes - self._alone * shares[:, None] * sums)
        shares = self._shared * np.einsum("ijk,jk->ik", routes, shares)
        blur = np.einsum("ijk,jk->i", routes, ~self._alone * ease * np.abs(own[:, slots]))
        return Rates(
            inflow[:, slots],
            slopes[:, :-1],
            slopes[:, -1],
            4 * np.finfo(float).eps * (blur + np.abs(inflow[:, slots]).sum(axis=1)),
            remote=Remote(sums, -shares, self._per_well) if self.reaches else None,
        )

    def readings(self) -> dict[str, float]:
        found = {}
        for well, bore in enumerate(self.forcing.bores):
            found[f"{bore.name}_pressure"] = self._pressures[well]
            for name, rate in zip(self.forcing.accounts[well], self._rates[:, well], strict=True):
                found[f"{name}_rate"] = rate + 0.0
        return found

    def _attainable(self, ease: Array, excess: Array, giving: Mask) -> Array:
        """The excess of pressure, cut to what the rates allow. At the solution nothing is cut.

        A valve that has just opened in a stiff well may pass thousands of times its rate, and
        another take that back. A Jacobian that saw those flows would stop them by the mobilities.
        """
        right = np.where((excess > 0) == giving, excess, 0)
        flows = (ease * np.array([excess, right])).sum(axis=1)
        rate, gross = np.add.reduceat(flows, self._starts, axis=1)
        share = np.abs(rate) / (np.abs(gross) + TINY)
        return np.where(self._on_pressure, excess, right * share.repeat(self._sizes))

    def _per_well(self, values: Array) -> Array:
        """Collective. For each place, the sum over its well's."""
        labels, comm = self.forcing.labels, self._model.operators.comm
        return total(comm, np.bincount(labels, values, len(self._starts)))[labels]

    def _head(self, bore: Bore, ease: Array) -> Array:
        """What the bore's column adds to its pressure, as it injects and as it produces."""
        densities = self.forcing.densities
        # Above a perforation rises a mixture of all that can enter there and further down.
        below = ease[:, ::-1].cumsum(axis=1)[:, ::-1]
        mixture = densities @ below / (below.sum(axis=0) + TINY)
        producing = np.cumsum(mixture * np.diff(bore.depth, prepend=bore.depth[0]))
        producing += mixture[bore.datum] * bore.depth[bore.datum] - producing[bore.datum]
        injecting = densities[bore.phase or 0] * bore.depth
        if not bore.by_rate and bore.phase is not None:
            producing = np.maximum(producing, injecting)
        return np.array([injecting, producing])

    def _valves(self, ease: Array, levels: Array) -> tuple[Array, Mask, Mask]:
        """By how much the bore's pressure exceeds each phase's, where it injects, where it takes.

        Args:
            ease: The index times the mobility, (phases, perforations).
            levels: The well's pressure above which it injects and below which it takes, likewise.
        """
        excess, self._pressures = np.zeros_like(levels), np.zeros(len(self._starts))
        controls = self.forcing.controls(self._model.moment)
        valves = np.zeros(levels.shape, dtype=bool)
        for well, (bore, control) in enumerate(zip(self.forcing.bores, controls, strict=True)):
            weights, own = ease[:, bore.slots], levels[..., bore.slots]
            if not bore.by_rate:
                self._pressures[well], excess[..., bore.slots] = control, control - own
                valves[..., bore.slots] = control > own[0], control < own[1]
            elif control == 0:
                self._pressures[well] = (weights * own[1]).sum() / (weights.sum() + TINY)
            else:
                way, sign = int(control < 0), np.sign(control)
                floors, before = sign * own[way], self._open.get(well)
                height, above, self._open[well] = _filling(weights, floors, abs(control), before)
                valves[way, :, bore.slots] = self._open[well]
                self._pressures[well], excess[way, :, bore.slots] = sign * height, sign * above
        giving, taking = valves[0] & self._injects, valves[1]
        for piece in self._sealed:
            able = self._on_pressure & (self._pieces == piece) & (ease > _TRACE * ease.sum(axis=0))
            if not (able & (giving | taking)).any():
                # Nothing holds the pressure, so the valve that is next to open does. At the
                # solution it lets nothing through the wrong way, as the rates can balance.
                entering, leaving = prescribed(self._model)[:, piece]
                if entering < leaving and (able & self._injects).any():
                    giving.flat[np.where(able & self._injects, excess[0], -np.inf).argmax()] = True
                else:
                    taking.flat[np.where(able, excess[1], np.inf).argmin()] = True
        return np.where(giving, excess[0], excess[1]), giving, taking


def _filling(
    weights: Array, floors: Array, volume: float, before: Mask | None
) -> tuple[float, Array, Mask]:
    """The height h at which Σ weight max(h - floor, 0) is this volume, h - floor, and the signs.

    From the valves that were open `before`, take only one step of a primal-dual active set method.
    That is exact once they stay the same. Settling them at pressures that are still wrong would
    send a stiff well's whole rate through one valve after another.
    """
    if not (weights > 0).any():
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
