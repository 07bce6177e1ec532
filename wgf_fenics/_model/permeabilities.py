"""Relative permeabilities."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.errors import InputError
from .._base.public import Public
from .._energies.curves import Curve, Pair, by_region, parameter, tamed, within
from .._energies.tables import Table
from .._mesh import Field, Mesh, sample
from .faces import TINY
from .mobility import Factors


@dataclass(frozen=True)
class RelativePermeabilities:
    """A `Mobility` in which each phase's depends on its own saturation alone."""

    curves: tuple[Curve, ...]
    lowest: Array

    @property
    def linear(self) -> Mask:
        """As in `Mobility`."""
        return np.zeros(len(self.curves), dtype=bool)

    def factors(self, density: Array) -> Factors:
        """As in `Mobility`."""
        values, slopes = zip(*(kr(s) for kr, s in zip(self.curves, density)), strict=True)
        return Factors(np.array(values), np.array(slopes))

    def restricted(self, cells: Indices, points: Array | None) -> "RelativePermeabilities":
        """As in `Mobility`."""
        curves = tuple(within(curve, cells) for curve in self.curves)
        return RelativePermeabilities(curves, self.lowest[:, cells])


class PermeabilityLaw(metaclass=Public):
    """A formula for a relative permeability."""

    _hooks = ("curve",)

    @abstractmethod
    def curve(self, mesh: Mesh, wetting: bool) -> Curve:
        """Collective. The value and the slope, of the phase's own effective saturation."""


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
        return Curve(_corey, (exponent, parameter(mesh, self.endpoint, "the endpoint of Corey")))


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
        return Curve(_corey, (power + 2, 1.0)) if wetting else Curve(_burdine, (power,))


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
        return Curve(_mualem_wetting if wetting else _mualem, (m,))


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
        choice = sample(mesh, {region: i for i, region in enumerate(parts)}, name, pick="whole")
        lowest = np.select([choice == i for i in range(len(parts))], [p[1] for p in parts.values()])
        return by_region(mesh, {region: part[0] for region, part in parts.items()}, name), lowest
    if not isinstance(law, PermeabilityLaw | None):
        raise InputError(
            f"T{name[1:]} must be Corey(exponent), Burdine(index), Mualem(n), Table(saturations, "
            f"values) or a dict of those by region, not {law!r}."
        )
    return Curve(_effective, ((law or Corey(1)).curve(mesh, wetting), residual, span)), residual


def _effective(s: Array, law: Callable[[Array], Pair], residual: Array, span: Array) -> Pair:
    effective = (s - residual) / span
    inside = np.clip(effective, 0, 1)
    value, slope = law(inside)
    return value, slope * (np.abs(effective - inside) < 1e-15) / span


def _corey(effective: Array, exponent: Array, endpoint: Array) -> Pair:
    def law(x: Array) -> Pair:
        lower = endpoint * x ** (exponent - 1)
        return lower * x, exponent * lower

    return tamed(law, effective, exponent < 1) if np.any(exponent < 1) else law(effective)


def _burdine(effective: Array, power: Array) -> Pair:
    lower = (1 - effective) ** (power - 1)
    open_pores = 1 - lower * (1 - effective)
    return effective**2 * open_pores, effective * (2 * open_pores + effective * power * lower)


def _mualem_wetting(effective: Array, m: Array) -> Pair:
    def law(s: Array) -> Pair:
        root, filled = np.sqrt(s), s ** (1 / m)
        share = -np.expm1(m * np.log1p(-filled))
        rise = (1 - share) * filled / (1 - filled)
        return root * share**2, share * (share / 2 + 2 * rise) / (root + TINY)

    def loss(drained: Array) -> Pair:
        value, slope = law(1 - drained)
        return 1 - value, slope

    # From the wet end the law would lose the digits of a dry cell, so it is taken from both.
    lost, slope = tamed(loss, 1 - effective)
    dry = law(np.minimum(effective, 0.5))
    return np.where(effective < 0.5, dry[0], 1 - lost), np.where(effective < 0.5, dry[1], slope)


def _mualem(effective: Array, m: Array) -> Pair:
    return tamed(partial(_mualem_untamed, m), effective, m < 1 / 4)


def _mualem_untamed(m: Array, effective: Array) -> Pair:
    lower = (1 - effective) ** (1 / m - 1)
    drained = np.maximum(1 - lower * (1 - effective), 0)
    value = np.sqrt(effective) * drained ** (2 * m)
    return value, value * (0.5 / (effective + TINY) + 2 * lower / (drained + TINY))
