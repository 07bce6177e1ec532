"""Capillary pressures, as the energy Π(s) of the first phase's saturation with Π' = -p_c."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._mesh import Field, Mesh
from .._symbolic import (
    ZERO,
    Expr,
    Value,
    apply,
    clip,
    data,
    densities,
    expm1,
    frozen,
    log,
    log1p,
    maximum,
    minimum,
    slope,
    sloped,
    substituted,
    where,
)
from .base import Energy
from .curves import EDGE, Curve, by_region, chosen, parameter, tamed
from .discrete import DiscreteEnergy
from .local import LocalPart, LocalTerm

# A law is also left where it reaches this multiple of its own scale, as that of a clay does long
# before `EDGE`. It is about the suction of soil that has dried in air.
_DRIEST = 1e4


type Pressure = Callable[[Expr, Expr, Expr], tuple[Expr, Expr]]
"""From s, the first phase's residual, and 1 less the residuals of all phases, to p_c and Π."""

# The effective saturation below which a law is left, as a node that can be replaced.
_EDGE = data(EDGE)


@dataclass(frozen=True)
class CapillaryTerm:
    """A local term of the energy."""

    law: Pressure
    residual: Array | float = 0.0
    span: Array | float = 1.0
    convex = True

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        pressure, energy = self.law(rho[0], data(self.residual), data(self.span))
        return sloped(energy, rho[0], -pressure)


@dataclass(frozen=True)
class _Unbounded:
    """Brooks and Corey's law down to s = 0, and the term that stands for it in `with_residuals`."""

    entry: Array | float
    exponent: float
    bounded: CapillaryTerm
    convex = True

    def __call__(self, rho: Sequence[Expr], x: Sequence[Expr]) -> Expr:
        return data(-self.entry / self.exponent) * rho[0] ** data(self.exponent)


def with_residuals(
    energy: DiscreteEnergy, residual: Array | float, span: Array | float
) -> DiscreteEnergy:
    """The energy with its capillary laws in the effective saturation, and finite down to s = 0."""

    def effective(given: LocalTerm) -> LocalTerm:
        term = given.bounded if isinstance(given, _Unbounded) else given
        return CapillaryTerm(term.law, residual, span) if isinstance(term, CapillaryTerm) else term

    return replace(energy, local=energy.local.changed(effective))


def capillary_pressures(energy: LocalPart) -> list[Expr]:
    """That of its capillary laws at the first of the `densities`, and that without `EDGE`.

    At the residual itself a law has no value, so there the two agree.
    """
    (s,), used, meant = densities(1), ZERO, ZERO
    for weight, term in energy.terms:
        if isinstance(term, CapillaryTerm):
            pressure = data(weight) * term.law(s, data(term.residual), data(term.span))[0]
            (exact,) = substituted([pressure], {_EDGE: ZERO})
            used += pressure
            meant += where(s - data(term.residual) > 1e-14, exact, pressure)
    return [used, meant]


class CapillaryLaw(Energy):
    """The pressure of the other phases less that of the first."""

    _hooks: tuple[str, ...] = ("pressure",)

    @abstractmethod
    def pressure(self, mesh: Mesh) -> Pressure:
        """Collective. The `law` of its `CapillaryTerm`."""

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return DiscreteEnergy.of(mesh, CapillaryTerm(self.pressure(mesh)))


@dataclass(frozen=True)
class Regional(CapillaryLaw):
    """A law for each region."""

    laws: Mapping[Any, CapillaryLaw]

    def pressure(self, mesh: Mesh) -> Pressure:
        laws = [law.pressure(mesh) for law in self.laws.values()]
        choice = by_region(mesh, self.laws, "the capillary pressure")

        def law(s: Expr, residual: Expr, span: Expr) -> tuple[Expr, Expr]:
            pressures, energies = zip(*(each(s, residual, span) for each in laws), strict=True)
            return chosen(choice, pressures), chosen(choice, energies)

        return law


@dataclass(frozen=True)
class BrooksCorey(CapillaryLaw):
    """The capillary pressure `entry_pressure` S^(-1 / `index`).

    S is the first phase's effective saturation. Both parameters are fields.

    Example:
        >>> capillary = wgf.BrooksCorey({"sand": 5e3, "shale": 3e5})
    """

    entry_pressure: Field
    index: Field = 2.0

    def pressure(self, mesh: Mesh) -> Pressure:
        return _brooks_corey(*self._parameters(mesh))

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        entry, index = self._parameters(mesh)
        term = CapillaryTerm(_brooks_corey(entry, index))
        if np.ndim(index) or index <= 1:
            return DiscreteEnergy.of(mesh, term)
        # Π is finite at 0 as it stands, which the paper's schemes can use.
        return DiscreteEnergy.of(mesh, _Unbounded(entry, 1 - 1 / float(index), term))

    def _parameters(self, mesh: Mesh) -> tuple[Array | float, Array | float]:
        # A cell that holds part of a seal must not let in what the seal keeps out.
        name = "the entry pressure"
        entry = parameter(mesh, self.entry_pressure, name, strict=False, pick="largest")
        return entry, parameter(mesh, self.index, "the index of BrooksCorey")


@dataclass(frozen=True)
class VanGenuchten(CapillaryLaw):
    """The capillary pressure (S^(-1/m) - 1)^(1/`n`) / `alpha`, with m = 1 - 1/n.

    S is the first phase's effective saturation. Both parameters are fields, and `alpha` is per
    unit of pressure, not of head.

    Example:
        >>> capillary = wgf.VanGenuchten(alpha=3.7e-3, n=4.7)
    """

    alpha: Field
    n: Field

    def pressure(self, mesh: Mesh) -> Pressure:
        scale = 1 / parameter(mesh, self.alpha, "the alpha of VanGenuchten", pick="least")
        n = parameter(mesh, self.n, "the n of VanGenuchten", above=1)
        driest = np.clip(_DRIEST ** (1 - n), 1e-14, 1 - EDGE)
        law, area = partial(_genuchten, data(n)), partial(_genuchten_area, data(n))
        return partial(_continued, law, area, data(scale), data(driest))


def _continued(
    law: Curve, area: Curve, scale: Expr, driest: Expr, s: Expr, residual: Expr, span: Expr
) -> tuple[Expr, Expr]:
    """A law of S, whose `area` is taken up to S = 1. It is constant beyond that.

    Below `driest` it follows its tangent, so that any saturation has a finite pressure.
    """
    effective = (s - residual) / span
    driest = maximum(driest, _EDGE)
    inside = clip(effective, driest, 1)
    value, beyond = law(inside), effective - inside
    rise = where(effective < driest, beyond * frozen(slope(value, inside)), 0)
    return scale * (value + rise), scale * span * (area(inside) - beyond * (value + rise / 2))


def _brooks_corey(entry: Array | float, index: Array | float) -> Pressure:
    exponent = data(-1 / index)

    def area(effective: Expr) -> Expr:
        growth = (1 + exponent) * log(effective)
        return -log(effective) * where(abs(growth) > 0, expm1(growth) / growth, 1)

    driest = data(np.maximum(1e-14, _DRIEST**-index))
    return partial(_continued, lambda effective: effective**exponent, area, data(entry), driest)


def _genuchten(n: Expr, effective: Expr) -> Expr:
    return tamed(lambda drained: expm1(log1p(-drained) * (n / (1 - n))) ** (1 / n), 1 - effective)


def _genuchten_area(n: Expr, effective: Expr) -> Expr:
    def exact(upto: Value) -> Expr:
        """An incomplete beta function, whose second parameter may be negative."""
        w, a = -expm1(log(upto) * n / (n - 1)), 1 + 1 / n
        return (1 - 1 / n) * w**a / a * apply("hyp2f1", a, 2 / n, a + 1, w)

    # Simpson's rule is exact for the parabola.
    near = minimum(1 - effective, EDGE)
    area = near / 6 * (4 * _genuchten(n, 1 - near / 2) + _genuchten(n, 1 - near))
    return area + exact(minimum(effective, 1 - EDGE)) - exact(1 - EDGE)
