"""The local laws of a model: what a flux needs to know of the densities on each of its sides."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest
from .._energies.local import LocalPart
from .._mesh import Mesh
from .._symbolic import (
    ONE,
    ZERO,
    Expr,
    data,
    densities,
    depends,
    evaluate,
    floored,
    gradient,
    log,
    maximum,
    minimum,
    slope,
    substituted,
    uniform,
    where,
    without_logarithm,
)
from . import faces, jumps
from .faces import NEVER, TINY, Blend, Face, Side, centring, falls
from .mobility import VACUUM, Mobility, Range

_HUGE = 1e100


class Material:
    """Only its construction is collective.

    Args:
        mesh: The cells.
        energy: The local terms.
        law: The mobility, if it is not linear.
        viscosities: Shape (species, 1).
        stiffening: What squared gradients add to E'' within a cell, (species, n), if anything.
        displacing: Whether a species can only move by displacing another.

    Attributes:
        entropy: For each species, the multiple of ρ ln ρ that the energy is near a vacuum.
        singular: For each species, whether the rest of its potential is unbounded there.
        linear: Whether fluxes are linear in the densities.
    """

    def __init__(
        self,
        mesh: Mesh,
        energy: LocalPart,
        law: Mobility | None,
        viscosities: Array,
        stiffening: Array | None,
        displacing: bool,
    ) -> None:
        self.energy, self.law, self.viscosities = energy, law, viscosities
        self._displacing = displacing
        self._mesh, count = mesh, len(viscosities)
        self._rho, self._x = densities(count), list(map(data, mesh.centers))
        self._lifted = [floored(each, VACUUM) for each in self._rho]
        self.entropy, self.singular = np.zeros(count), np.zeros(count, dtype=bool)
        self._surplus = np.broadcast_to(0.0 if law is None else law.surplus, count)
        rest = energy.formula(self._lifted, self._x)
        for species in range(count):
            rest = self._without_entropy(rest, species)
        self._entropy = [data(each) if each else ZERO for each in self.entropy]
        potentials = gradient(rest, self._lifted)
        hessian = [gradient(each, self._lifted) for each in potentials]
        bent = any(each is not ZERO for row in hessian for each in row)
        self.linear = not bent and law is None and stiffening is None
        # Then the entropy is all of the diffusion.
        self._pure = [
            hessian[i][i] is ZERO and stiffening is None and not displacing for i in range(count)
        ]
        for i, row in enumerate(hessian):
            row[i] = row[i] + self._entropy[i] / self._lifted[i]
        stiffness = [_exchange(hessian, i) if displacing else hessian[i][i] for i in range(count)]
        if stiffening is not None:
            stiffness = [own + data(more) for own, more in zip(stiffness, stiffening, strict=True)]
        owns, self._rests = law.law(self._rho, self._x) if law else (list(self._rho), None)
        for i in np.flatnonzero(self.entropy * self._surplus).tolist():
            # With ρ alone, the entropy's infinite drop into a vacuum makes a finite flux.
            assert self._rests is not None
            owns[i] = self._rho[i]
            self._rests[i] *= self._lifted[i] ** data(self._surplus[i])
        self._sides = list(map(self._side, range(count), potentials, owns, stiffness))

    def sides(
        self, rho: Sequence[Expr], outside: Sequence[Expr], x: Sequence[Expr] | None = None
    ) -> list[Side]:
        """Each species at these densities and further potentials, at the cell's centre or at x."""
        values = dict(zip([*self._rho, *self._x], [*rho, *(x or self._x)], strict=True))
        entries = iter(substituted([entry for side in self._sides for entry in side], values))
        sides = map(Side._make, zip(*[entries] * len(Side._fields), strict=True))
        return [
            side._replace(potential=side.potential + more, size=side.size + abs(more))
            for side, more in zip(sides, outside, strict=True)
        ]

    def potential(self, species: int, side: Side) -> Expr:
        """That of a side with the entropy's."""
        return side.potential + self._entropy[species] * (log(floored(side.density, VACUUM)) + 1)

    def blend(self, species: int, face: Face, lagged: Face) -> Blend:
        """The choice of fluxes for a face. The lagged one makes those that are not smooth.

        A lag in θ would make long steps of a stiff diffusion oscillate. Phases have it all the
        same, as their θ has poles, which Newton's method cannot follow.
        """
        (left, right, drop), theta = lagged, centring(*(lagged if self._displacing else face))
        fitted: Expr | bool = bool(self.entropy[species])
        if fitted and self._pure[species]:
            theta = ONE
        elif fitted:
            # Wherever the entropy makes half of the diffusion, and so beside any vacuum.
            fitted = minimum(left.scale, right.scale) <= 2 * self._entropy[species]
        if self._rests is None:
            return Blend(theta, fitted, None)
        held = 2 * minimum(abs(left.rest_scale), abs(right.rest_scale))
        theta = minimum(theta, faces.within(held, drop))
        return Blend(theta, fitted, falls(left, right))

    def flux(
        self,
        species: int,
        left: Side,
        right: Side,
        drop: Expr,
        blend: Blend,
        jump: jumps.Jump | None = None,
    ) -> Expr:
        """That of one species from left to right, for a transmissibility of 1."""
        entropy, given = self._entropy[species], (left.mobility, right.mobility, drop)
        value = faces.limited_flux(*given, blend.theta, entropy)
        if blend.fitted is not False:
            fitted = faces.fitted_flux(*given, entropy)
            value = fitted if blend.fitted is True else where(blend.fitted, fitted, value)
        if jump is not None:
            in_series = jumps.mobility(*given, jump, blend.theta) * drop
            in_series = in_series if entropy is ZERO else jumps.fitted_flux(*given, entropy, jump)
            value = where(jump.counts, in_series, value)
        if blend.falling is None:
            return value
        from_left = (value > 0) & ~blend.falling | (value <= 0) & blend.falling
        return value * faces.limited_mean(*faces.rests(left, right, drop), from_left, blend.theta)

    @cached_property
    def dilute_potential(self) -> Array | float:
        """That of each species in a vacuum, if it differs between cells, (species, n)."""
        thin = dict.fromkeys(self._rho, ZERO)
        limits = substituted([side.potential for side in self._sides], thin)
        if all(map(uniform, limits)):
            return 0.0
        return np.nan_to_num([evaluate(each) + 0 * self._mesh.volumes for each in limits])

    def derivatives(self, density: Array, cells: Indices | None = None) -> tuple[Array, Array]:
        """The gradient and the Hessian of the energy in numbers, at a vacuum too."""
        return self.energy.derivatives(np.maximum(density, VACUUM), cells)

    def range(self, density: Array, cells: Indices | None = None) -> Range | None:
        """The mobility in numbers, if it may end at some density."""
        if self.law is None or self._rests is None:
            return None
        *_, rest, slopes = self.law.factors(density, cells)
        assert rest is not None and slopes is not None
        return Range(rest, slopes)

    @property
    def bounded(self) -> bool:
        """Whether `defined` can be false for densities that are not negative."""
        return not self.energy.known_convex or self._rests is not None

    def defined(self, density: Array, cells: Indices | None = None) -> Mask:
        """Where the energy has finite derivatives, and no mobility is negative."""
        defined = np.ones(density.shape[1], dtype=bool)
        if not self.energy.known_convex:
            first, second = self.derivatives(density, cells)
            defined = np.isfinite(first.sum(axis=0) + second.sum(axis=(0, 1)))
        if (ends := self.range(density, cells)) is not None:
            round_off = 1e-15 * (np.abs(ends.slopes) * density).sum(axis=1)
            defined &= (ends.rest >= -round_off).all(axis=0)
        return defined

    def _without_entropy(self, energy: Expr, species: int) -> Expr:
        """Collective. Take out a multiple of ρ ln ρ, if nothing else is singular in a vacuum."""
        own, others = self._lifted[species], self._lifted[:species] + self._lifted[species + 1 :]
        thin = dict.fromkeys(self._lifted, data(VACUUM))

        def unbounded(formula: Expr) -> bool:
            (limit,) = substituted([slope(formula, own)], thin | {own: data(0.0)})
            return bool(largest(self._mesh.comm, np.isinf(evaluate(limit)).any()))

        parts = without_logarithm(energy, own)
        linear = self.law is None or self.law.linear[species] or self._surplus[species]
        if parts is not None and linear:
            rest, multiple = parts
            limit = evaluate(substituted([multiple], thin)[0])
            ends = [np.max(each, initial=-np.inf) for each in (limit, -limit)]
            highest, negated = largest(self._mesh.comm, ends)
            even = np.isclose(highest, -negated, rtol=1e-12, atol=0) and highest > 0
            if even and not depends(multiple, others) and not unbounded(rest):
                self.entropy[species] = highest
                more = multiple - data(highest) if depends(multiple, [own]) else ZERO
                return rest + more * own * log(own)
        self.singular[species] = unbounded(energy)
        return energy

    def _side(self, species: int, potential: Expr, own: Expr, stiffness: Expr) -> Side:
        rho, scale = self._rho[species], self._lifted[species] * stiffness
        size = abs(potential) + abs(scale)
        if own is not rho:
            scale = where(own > 0, own * _bounded(stiffness, slope(own, rho)), scale)
        rest, reach = ONE, ZERO
        if self._rests is not None:
            rest, rise = maximum(self._rests[species], 0), slope(self._rests[species], rho)
            reach = _bounded(rest * abs(stiffness), abs(rise)) + TINY
            reach = where(rise < 0, -reach, where(rise > 0, reach, _HUGE))
        mobility = own * data(1 / self.viscosities[species, 0])
        clearance = NEVER if self.law is None else self.law.clearance(species, self._rho, self._x)
        return Side(rho, potential, mobility, rest, clearance, scale, reach, size)


def _bounded(numerator: Expr, denominator: Expr) -> Expr:
    """Their quotient, for a denominator that is not negative."""
    limit = where(numerator < 0, -_HUGE, where(numerator > 0, _HUGE, 0))
    return where(abs(numerator) < _HUGE * denominator, numerator / denominator, limit)


def _exchange(hessian: list[list[Expr]], i: int) -> Expr:
    """E'' for a species that displaces another, and takes the softest way."""
    others = (j for j in range(len(hessian)) if j != i)
    return reduce(minimum, (hessian[i][i] + hessian[j][j] - 2 * hessian[i][j] for j in others))
