"""The loops over faces, cells and places, which the laws and their derivatives are put into."""

from functools import cache, partial

import numpy as np

from .._base.arrays import Array
from .._model import Model, faces, jumps
from .._model.faces import REST, ROUND_OFF, Side
from .._model.term import Rates, Site, Term
from .._symbolic import (
    ZERO,
    Expr,
    Kernel,
    Store,
    data,
    frozen,
    gradient,
    load,
    maximum,
    total,
)
from .closures import Closure
from .properties import Properties


class _Cell:
    """A cell's tabulated properties as a kernel reads them, and their slopes by its unknowns."""

    def __init__(self, properties: Properties, via: str | None, table: str = "table") -> None:
        self._read, self._known = partial(properties.read, via=via, table=table), properties
        self._slopes: dict[Expr, list[Expr]] = {}
        self.sides = [Side._make(map(self._variable, side)) for side in properties.sides]
        self.fields = list(map(self._variable, properties.fields))

    def _variable(self, formula: Expr) -> Expr:
        variable = self._read(formula)
        if variable is not formula and formula in self._known.slopes:
            self._slopes[variable] = list(map(self._read, self._known.slopes[formula]))
        return variable

    def derivatives(self, formula: Expr) -> list[Expr]:
        """Those of a formula by the cell's unknowns."""
        outer = list(zip(gradient(formula, list(self._slopes), True), self._slopes.values()))
        return [total(a * inner[k] for a, inner in outer) for k in range(self._known.block)]

    def charge(self, charges: Array) -> Expr:
        """Σ charge ρ."""
        return total(data(z) * side.density for z, side in zip(charges[:, 0], self.sides) if z)


def face_kernel(
    properties: Properties, blended: bool, limited: bool, layered: bool, jumping: bool
) -> Kernel:
    """The loop over the inner faces.

    Args:
        properties: Those of the cells.
        blended: Whether the state itself chooses the blend of fluxes, and no lagged one.
        limited: Whether the `trend` of the mobilities raises θ.
        layered: Whether the drop that counts towards θ is at least the face's `layering`.
        jumping: Whether the potential jumps on any face.
    """
    model, block, weight = properties.model, properties.block, load("transmissibility")
    left, right = (_Cell(properties, via) for via in ("left", "right"))
    lagged = (
        (left, right) if blended else [_Cell(properties, v, "lagged") for v in ("left", "right")]
    )
    stores, flows = [], []
    for i, (a, b) in enumerate(zip(left.sides, right.sides, strict=True)):
        before = lagged[0].sides[i], lagged[1].sides[i]
        drop = a.potential - b.potential + load("drift", i)
        fall = before[0].potential - before[1].potential + load("drift", i)
        steepest = maximum(abs(fall), load("layering")) if layered else fall
        blend = model.material.blend(i, (a, b, drop), (*before, steepest))
        if limited:
            trends = load("trend", i, "left"), load("trend", i, "right")
            blend = blend._replace(theta=maximum(blend.theta, faces.minmod(*before, trends, fall)))
        jump = jumps.on_face(*before, fall, load("jump", i), load("share")) if jumping else None
        flux = model.material.flux(i, a, b, drop, blend, jump)
        by_drop, *by_mobility = gradient(flux, [drop, a.mobility, b.mobility], True)
        flow, tie = weight * flux, weight * by_drop
        more = weight * faces.steeper(a, b, drop, by_drop, blend.theta) if model.saturated else ZERO
        blur = faces.blur(a, b, flow, tie + more)
        if model.saturated and i == properties.species - 1:
            # The last saturation is 1 less the others, and has their round-off however small it is.
            slopes = left.derivatives(a.mobility)[0], right.derivatives(b.mobility)[0]
            blur += ROUND_OFF * weight * total(abs(x * y) for x, y in zip(by_mobility, slopes))
        stores += [Store("flux", i, flow), Store("flowing", i, _beyond(flow, blur), "sum")]
        stores += _to_both("noise", i, blur, blur)
        if model.energy.convolutions:
            stores.append(Store("by_drop", i, tie))
        if model.saturated or model.couplings:
            stores += _to_both("ties", i, tie, tie)
        if model.saturated:
            stores += _to_both("drains", i, weight * by_mobility[0], -weight * by_mobility[1])
        flows.append(flow + more * (drop - frozen(drop)))
    for row, each in enumerate(model.couplings):
        flow = load("through", row) * (left.fields[row] - right.fields[row])
        flow -= load("spread", row) * (left.charge(each.charges) - right.charge(each.charges))
        flows.append(flow)
    for row, flow in enumerate(flows):
        stores += _to_both("outflow", row, flow, -flow)
        pairs = zip(left.derivatives(flow), right.derivatives(flow), strict=True)
        for entry, (by_left, by_right) in enumerate(pairs, row * block):
            stores += [Store("forward", entry, by_right), Store("backward", entry, -by_left)]
            stores += _to_both("own", entry, by_left, -by_right)
    return Kernel(stores)


def trend_kernel(properties: Properties) -> Kernel:
    """In each cell: what leaves, what enters, and the rise of the mobility that this brings."""
    left, right = (_Cell(properties, via).sides for via in ("left", "right"))
    stores = []
    for i, (a, b) in enumerate(zip(left, right, strict=True)):
        carried = load("transmissibility") * (a.potential - b.potential + load("drift", i))
        forward, back, jump = maximum(carried, 0), maximum(-carried, 0), b.mobility - a.mobility
        stores += _to_both("leaving", i, forward, back) + _to_both("entering", i, back, forward)
        stores += _to_both("rise", i, -back * jump, forward * jump)
    return Kernel(stores)


def field_kernel(properties: Properties) -> Kernel:
    """What the couplings' equations have within each cell."""
    cell, block, stores = _Cell(properties, None), properties.block, []
    for k, each in enumerate(properties.model.couplings):
        value = data(each.own) * cell.fields[k] - data(each.local) * cell.charge(each.charges)
        row = properties.species + k
        stores.append(Store("outflow", row, value - load("constant", k), "add"))
        slopes = enumerate(cell.derivatives(value), row * block)
        stores += [Store("own", entry, slope, "add") for entry, slope in slopes]
    return Kernel(stores)


class TermKernel:
    """A term's law with its derivatives, at all its places."""

    def __init__(self, model: Model, closure: Closure, term: Term, blended: bool) -> None:
        species, self._cells = len(model.viscosities), term.cells.astype(np.int64)

        def site(prefix: str) -> tuple[Site, list[Expr]]:
            rows = range(species + len(model.couplings))
            unknowns = [load(prefix + "unknowns", row, "cells") for row in rows]
            rise = [load(prefix + "rise", i) for i in range(species) if model.energy.convolutions]
            state = (
                *closure.decode(unknowns[:species]),
                unknowns[species:],
                rise or [ZERO] * species,
            )
            return Site(model.material, model.couplings, *state, closure.decode), unknowns + rise

        now, variables = site("")
        law = term.law(now, now if blended else site("lagged_")[0])
        values, variables = [*law.inflow, *law.equations], [*variables, *law.inner]
        slopes = [each for value in values for each in gradient(value, variables)]
        rows = [*values, *slopes, *(law.blur or [ZERO] * species)]
        self._shape, self._rows = (len(values), len(variables), len(self._cells)), len(rows)
        self._kernel = Kernel([Store("rates", k, each) for k, each in enumerate(rows)], "cells")

    def __call__(self, **arrays: Array | float) -> Rates:
        """With what the term gives, and the unknowns and their rise, lagged too."""
        (values, variables, count), table = self._shape, np.empty((self._rows, len(self._cells)))
        self._kernel(count, cells=self._cells, rates=table, **arrays)
        end = values * (1 + variables)
        return Rates(table[:values], table[values:end].reshape(self._shape), table[end:])


@cache
def place_kernel(species: int, block: int, variables: int) -> Kernel:
    """Add a term's rates, with slopes by so many variables, to the cells of its places."""
    stores = []
    for i in range(species):
        inflow, slopes = (
            load("values", i),
            [load("slopes", i * variables + k) for k in range(block)],
        )
        moved = total(abs(slope * load("unknowns", k, "cells")) for k, slope in enumerate(slopes))
        blur = load("blur", i) + ROUND_OFF * (abs(inflow) + moved)
        stores += [
            Store("outflow", i, -inflow, "add", "cells"),
            Store("noise", i, blur, "add", "cells"),
            Store("flowing", i, maximum(abs(inflow) - blur, 0), "sum"),
            *(Store("own", i * block + k, -x, "add", "cells") for k, x in enumerate(slopes)),
        ]
    return Kernel(stores)


def _beyond(flow: Expr, blur: Expr) -> Expr:
    return maximum(abs(flow) - REST * blur, 0)


def _to_both(array: str, row: int, left: Expr, right: Expr) -> list[Store]:
    return [Store(array, row, left, "add", "left"), Store(array, row, right, "add", "right")]
