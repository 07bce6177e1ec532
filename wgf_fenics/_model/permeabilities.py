"""Relative permeabilities."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.public import Public
from .._energies.curves import Curve, by_region, chosen, parameter, tamed
from .._energies.tables import Table
from .._mesh import Field, Mesh
from .._symbolic import Expr, clip, data, expm1, log1p, sloped, sqrt, where
from .mobility import Mobility


class RelativePermeabilities(Mobility):
    """A mobility in which each phase's depends on its own saturation alone."""

    def __init__(self, curves: Sequence[Curve], lowest: Array) -> None:
        self._curves, self.lowest, self.linear = curves, lowest, np.zeros(len(curves), dtype=bool)

    def law(self, rho: Sequence[Expr], x: Sequence[Expr]) -> tuple[list[Expr], None]:
        return [curve(s) for curve, s in zip(self._curves, rho, strict=True)], None


class PermeabilityLaw(metaclass=Public):
    """A formula for a relative permeability."""

    _hooks = ("curve",)

    @abstractmethod
    def curve(self, mesh: Mesh, wetting: bool) -> Curve:
        """Collective. The law, of the phase's own effective saturation."""


@dataclass(frozen=True)
class Corey(PermeabilityLaw):
    """The relative permeability `endpoint` S^`exponent`, of the phase's effective saturation.

    Example:
        >>> water = wgf.Corey(2, endpoint=0.4)
    """

    exponent: Field
    endpoint: Field = 1.0

    def curve(self, mesh: Mesh, wetting: bool) -> Curve:
        exponent = parameter(mesh, self.exponent, "the exponent of Corey")
        return partial(_corey, exponent, parameter(mesh, self.endpoint, "the endpoint of Corey"))


@dataclass(frozen=True)
class Burdine(PermeabilityLaw):
    """The relative permeability that goes with `BrooksCorey` of this `index` λ.

    It is S^(3 + 2/λ) for the first phase, and S² (1 - (1 - S)^(1 + 2/λ)) for any other, where S is
    the phase's own effective saturation.

    Example:
        >>> water = wgf.Phase("water", relative_permeability=wgf.Burdine(2))
    """

    index: Field

    def curve(self, mesh: Mesh, wetting: bool) -> Curve:
        power = 1 + 2 / parameter(mesh, self.index, "the index of Burdine")
        return partial(_corey, power + 2, 1.0) if wetting else partial(_burdine, data(power))


@dataclass(frozen=True)
class Mualem(PermeabilityLaw):
    """The relative permeability that goes with `VanGenuchten` of this `n`, with m = 1 - 1/n.

    It is √S (1 - (1 - S^(1/m))^m)² for the first phase, and √S (1 - (1 - S)^(1/m))^(2m) for any
    other, where S is the phase's own effective saturation.

    Example:
        >>> water = wgf.Phase("water", relative_permeability=wgf.Mualem(4.7))
    """

    n: Field

    def curve(self, mesh: Mesh, wetting: bool) -> Curve:
        m = 1 - 1 / parameter(mesh, self.n, "the n of Mualem", above=1)
        return partial(_mualem_wetting if wetting else _mualem, data(m))


type Law = Corey | Burdine | Mualem | Table | Mapping[Any, Law] | None


def discretized(
    mesh: Mesh, law: Law, phase: str, wetting: bool, residual: Array | float, span: Array | float
) -> tuple[Curve, Array | float]:
    """Collective. A law as a curve of the saturation, and the saturation up to which it is 0."""
    if isinstance(law, Table):
        return law.permeability(mesh, residual, phase)
    name = f"the relative permeability of {phase!r}"
    if isinstance(law, Mapping) and law:

        def inside(region: str | int) -> Array:
            """A table is checked against the residual only in its own region."""
            return np.where(mesh.region(region), residual, 0)

        parts = {
            region: discretized(mesh, each, phase, wetting, inside(region), span)
            for region, each in law.items()
        }
        choice = by_region(mesh, parts, name)
        curves, ends = zip(*parts.values(), strict=True)
        lowest = np.select([choice == i for i in range(len(parts))], ends)
        return (lambda s: chosen(choice, [curve(s) for curve in curves])), lowest
    if not isinstance(law, PermeabilityLaw | None):
        raise InputError(
            f"T{name[1:]} must be Corey(exponent), Burdine(index), Mualem(n), Table(saturations, "
            f"values) or a dict of those by region, not {law!r}."
        )
    curve = (law or Corey(1)).curve(mesh, wetting)

    def of_saturation(s: Expr) -> Expr:
        effective = (s - data(residual)) / data(span)
        # Within round-off of its ends, it has the slope from inside.
        inside = abs(effective - 0.5) < 0.5 + 1e-15
        return curve(sloped(clip(effective, 0, 1), effective, where(inside, 1, 0)))

    return of_saturation, residual


def _corey(exponent: Array | float, endpoint: Array | float, effective: Expr) -> Expr:
    power, top = data(exponent), data(endpoint)
    return tamed(lambda s: top * s**power, effective, power < 1)


def _burdine(power: Expr, effective: Expr) -> Expr:
    return effective**2 * (1 - (1 - effective) ** power)


def _mualem_wetting(m: Expr, effective: Expr) -> Expr:
    def law(s: Expr) -> Expr:
        return sqrt(s) * expm1(m * log1p(-(s ** (1 / m)))) ** 2

    # From the wet end the law would lose the digits of a dry cell, so it is taken from both.
    wet = 1 - tamed(lambda drained: 1 - law(1 - drained), 1 - effective)
    return where(effective < 0.5, law(effective), wet)


def _mualem(m: Expr, effective: Expr) -> Expr:
    def law(s: Expr) -> Expr:
        return sqrt(s) * (-expm1(log1p(-s) / m)) ** (2 * m)

    return tamed(law, effective, m < 1 / 4)
