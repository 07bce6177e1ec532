"""Capillary pressures, as the energy Π(s) of the first phase's saturation with Π' = -p_c."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .._mesh import Field, Mesh
from .base import Energy
from .classical import PowerTerm
from .curves import EDGE, Curve, Pair, by_region, parameter, tamed, within
from .discrete import DiscreteEnergy

# A law is also left where it reaches this multiple of its own scale, as that of a clay does long
# before `EDGE`. It is about the suction of soil that has dried in air.
_DRIEST = 1e4


@dataclass(frozen=True)
class CapillaryTerm:
    """A local term of the energy.

    Attributes:
        curve: From s, the two attributes below and False to p_c and its slope. With True, to Π.
        residual: The first phase's residual saturation.
        span: 1 less the residuals of all phases.
    """

    curve: Curve
    residual: Array | float = 0.0
    span: Array | float = 1.0
    convex = True

    def value(self, density: Array) -> Array:
        """As in `LocalTerm`."""
        return self.curve(density[0], self.residual, self.span, True)

    def derivatives(self, density: Array) -> tuple[Array, Array]:
        """As in `LocalTerm`."""
        gradient, hessian = np.zeros_like(density), np.zeros((len(density), *density.shape))
        gradient[0], hessian[0, 0] = -self.curve(density[0], self.residual, self.span, False)
        return gradient, hessian

    def restricted(self, cells: Indices, points: Array | None) -> "CapillaryTerm":
        """As in `LocalTerm`."""
        parts = self.curve, self.residual, self.span
        return CapillaryTerm(*(within(part, cells) for part in parts))


@dataclass(frozen=True)
class _Unbounded(PowerTerm):
    """Brooks and Corey's law down to s = 0, and the term that stands for it in `with_residuals`."""

    bounded: CapillaryTerm


def with_residuals(
    energy: DiscreteEnergy, residual: Array | float, span: Array | float
) -> DiscreteEnergy:
    """The energy with its capillary laws in the effective saturation, and finite down to s = 0."""
    terms = []
    for weight, given in energy.terms:
        term = given.bounded if isinstance(given, _Unbounded) else given
        if isinstance(term, CapillaryTerm):
            term = replace(term, residual=residual, span=span)
        terms.append((weight, term))
    return replace(energy, terms=tuple(terms))


class CapillaryLaw(Energy):
    """The pressure of the other phases less that of the first."""

    _hooks: tuple[str, ...] = ("pressure",)

    @abstractmethod
    def pressure(self, mesh: Mesh) -> Curve:
        """Collective. The `curve` of its `CapillaryTerm`."""

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        return DiscreteEnergy(terms=((1.0, CapillaryTerm(self.pressure(mesh))),))


@dataclass(frozen=True)
class Regional(CapillaryLaw):
    """A law for each region."""

    laws: Mapping[Any, CapillaryLaw]

    def pressure(self, mesh: Mesh) -> Curve:
        curves = {region: law.pressure(mesh) for region, law in self.laws.items()}
        return by_region(mesh, curves, "the capillary pressure")


@dataclass(frozen=True)
class BrooksCorey(CapillaryLaw):
    """The capillary pressure `entry_pressure` S^(-1 / `index`).

    S is the first phase's effective saturation. Both parameters are fields.

    Example:
        >>> capillary = wgf.BrooksCorey({"sand": 5e3, "shale": 3e5})
    """

    entry_pressure: Field
    index: Field = 2.0

    def pressure(self, mesh: Mesh) -> Curve:
        # A cell that holds part of a seal must not let in what the seal keeps out.
        name = "the entry pressure"
        entry = parameter(mesh, self.entry_pressure, name, strict=False, pick="largest")
        index = parameter(mesh, self.index, "the index of BrooksCorey")
        driest = np.maximum(EDGE, _DRIEST**-index)
        return Curve(partial(_continued, _power, _power_area), (entry, driest, index))

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        term = CapillaryTerm(self.pressure(mesh))
        entry, _, index = term.curve.parameters
        if np.ndim(index) or index <= 1:
            return DiscreteEnergy(terms=((1.0, term),))
        # Π is finite at 0 as it stands, which the paper's schemes can use.
        coefficient, exponent = np.zeros((species, len(mesh.volumes))), 1 - 1 / index
        coefficient[0] = -entry / exponent
        return DiscreteEnergy(terms=((1.0, _Unbounded(coefficient, exponent, term)),))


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

    def pressure(self, mesh: Mesh) -> Curve:
        scale = 1 / parameter(mesh, self.alpha, "the alpha of VanGenuchten", pick="least")
        n = parameter(mesh, self.n, "the n of VanGenuchten", above=1)
        driest = np.clip(_DRIEST ** (1 - n), EDGE, 1 - EDGE)
        return Curve(partial(_continued, _genuchten, _genuchten_area), (scale, driest, n))


def _continued(
    law: Callable[[Array, Any], Pair],
    area: Callable[[Array, Any], Array],
    s: Array,
    residual: Array,
    span: Array,
    integrated: bool,
    scale: Array,
    driest: Array,
    shape: Array,
) -> Array:
    """A law of S, whose `area` is taken up to S = 1. It is constant beyond that.

    Below `driest` it follows its tangent, so that any saturation has a finite pressure.
    """
    effective = (s - residual) / span
    inside = np.clip(effective, driest, 1)
    value, slope = law(inside, shape)
    beyond, slope = effective - inside, slope * (effective <= 1)
    if integrated:
        return scale * span * (area(inside, shape) - beyond * (value + slope * beyond / 2))
    return np.array([scale * (value + slope * beyond), scale / span * slope])


def _power(effective: Array, index: Array) -> Pair:
    value = effective ** (-1 / index)
    return value, value / (-index * effective)


def _power_area(effective: Array, index: Array) -> Array:
    from scipy.special import exprel

    logarithm = np.log(effective)
    return -logarithm * exprel((1 - 1 / index) * logarithm)


def _genuchten(effective: Array, n: Array) -> Pair:
    def law(drained: Array) -> Pair:
        excess = np.expm1(np.log1p(-drained) * n / (1 - n))
        value = excess ** (1 / n)
        return value, value * (1 + excess) / ((n - 1) * excess * (1 - drained))

    value, slope = tamed(law, 1 - effective)
    return value, -slope


def _genuchten_area(effective: Array, n: Array) -> Array:
    from scipy.special import hyp2f1

    def exact(upto: Array | float) -> Array:
        """An incomplete beta function, whose second parameter may be negative."""
        w, a = -np.expm1(np.log(upto) * n / (n - 1)), 1 + 1 / n
        return (1 - 1 / n) * w**a / a * hyp2f1(a, 2 / n, a + 1, w)

    # Simpson's rule is exact for the parabola.
    near = np.minimum(1 - effective, EDGE)
    area = near / 6 * (4 * _genuchten(1 - near / 2, n)[0] + _genuchten(1 - near, n)[0])
    return area + exact(np.minimum(effective, 1 - EDGE)) - exact(1 - EDGE)
