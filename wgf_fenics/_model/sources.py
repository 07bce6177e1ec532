"""Terms that need nothing but the state of their own cells."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.schedules import Varying
from .._energies.formula import Formula
from .._symbolic import (
    ONE,
    ZERO,
    Expr,
    apply,
    clip,
    data,
    floored,
    load,
    sloped,
    substituted,
    total,
    where,
)
from .faces import TINY
from .mobility import VACUUM
from .term import Law, Setting, Site, Term

# Below this density, which is less than an atom in any unit, a sink takes only what arrives.
_DRY = 1e-40
# Within this saturation of its residual, a phase gives way to the others in a sink.
_LAST_DROP = 1e-4


def _or_zero(value: Expr) -> Expr:
    return where(apply("equal", value, value), value, 0)


def _drying(rate: Expr, last: Expr, rho: Expr) -> Expr:
    """The rate, but if it is a sink at the `last` density that counts, it falls to 0 from there."""
    return where((rho < _DRY) & (last < 0), last * (rho / _DRY), rate)


@dataclass(frozen=True, kw_only=True, eq=False)
class Supply(Term):
    """Prescribed amounts in unit time, (species, k): a source, or an inflow."""

    rate: Varying[Array]

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        return (self.rate,)

    def given(self, model: Setting) -> dict[str, Array]:
        return {"rate": self.rate(model.moment)}

    def law(self, site: Site, lagged: Site) -> Law:
        rates = (load("rate", i) for i in range(len(site.density)))
        return Law([_drying(q, q, rho) for q, rho in zip(rates, site.density, strict=True)])


@dataclass(frozen=True, kw_only=True, eq=False)
class Reaction(Term):
    """A rate of change for each species in each cell, and whether it takes the time."""

    formula: Formula
    timed: bool
    dim: int
    linear = False
    joint = True

    def given(self, model: Setting) -> dict[str, Array]:
        operators = model.operators
        return {"x": operators.mesh.centers[:, self.cells], "size": operators.capacity[self.cells]}

    def law(self, site: Site, lagged: Site) -> Law:
        rho, x = site.density, [load("x", axis) for axis in range(self.dim)]
        # In a vacuum, ρ ln ρ and the slope of √ρ are only limits.
        vacuum = reduce(Expr.__or__, (each < VACUUM for each in rho))
        thick, inflow = [floored(each, VACUUM) for each in rho], []
        for own, exact, near in zip(rho, self.formula(rho, x), self.formula(thick, x), strict=True):
            rate = sloped(where(vacuum, _or_zero(exact), exact), near, ONE)
            inflow.append(
                load("size") * _drying(rate, substituted([rate], {own: data(_DRY)})[0], own)
            )
        return Law(inflow)

    def fingerprint(self, model: Setting, probe: Array) -> tuple[list[float], list[Array]]:
        return [], self.sampled(model, probe + 0.37)

    def details(self, model: Setting, probes: Array) -> list[Array]:
        return [self.sampled(model, probe)[0] for probe in probes]

    def sampled(self, model: Setting, density: Array) -> list[Array]:
        """The rates at its places, and their derivatives by the densities."""
        points = model.operators.mesh.centers[:, self.cells]
        return self.formula.sampled(density[:, self.cells], points, model.moment.t)


@dataclass(frozen=True, kw_only=True, eq=False)
class Injection(Supply):
    """Prescribed volumes of phases in unit time. A last row has the sinks that name no phase.

    A sink always takes its volume: of the phase that it names while that lasts, and else of all.
    Those share it by their mobilities, as they do in a well.
    """

    def law(self, site: Site, lagged: Site) -> Law:
        sides, law = site.sides(), site.material.law
        *given, unnamed = (load("rate", i) for i in range(len(sides) + 1))
        lowest = [ZERO] * len(sides) if law is None else list(map(data, np.asarray(law.lowest)))
        own = [
            where(rate < 0, rate * clip((side.density - least) / _LAST_DROP, 0, 1), rate)
            for rate, side, least in zip(given, sides, lowest, strict=True)
        ]
        rest = unnamed + total(map(Expr.__sub__, given, own))
        whole = total(side.mobility for side in sides) + TINY
        return Law([q + rest * (side.mobility / whole) for q, side in zip(own, sides, strict=True)])

    def prescribed(self, model: Setting) -> Array:
        operators = model.operators
        ways = np.maximum(np.multiply.outer([1, -1], self.rate(model.moment)), 0).sum(axis=1)
        return operators.masses(self.per_cell(ways, len(operators.capacity)) / operators.capacity)
