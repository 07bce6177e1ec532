"""The energy and the mobility at given densities, and the flux between two such states."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest
from .._energies.curves import within
from .._energies.discrete import DiscreteEnergy
from .._model import Model
from .._model.couplings import stiffening
from .._model.faces import TINY, Flux, centring, fitted_flux, limited_flux, limited_mean
from .._model.mobility import Mobility, vacuum

POTENTIAL, MOBILITY, SCALE, SIZE, REST, REST_SCALE = range(6)
"""The rows of `Cells.shared`. The last two are there only if the mobility has a `rest`.

    POTENTIAL   δE/δρ and the pressure, without the external potential and the entropy
    MOBILITY    the mobility's own factor m, over the viscosity
    SCALE       m E'' / m', the drop of the potential that diffusion holds across one cell
    SIZE        what the potential's round-off is relative to
    REST        the mobility's other factor
    REST_SCALE  its scale, which is negative where it falls with the density
"""

type Sides = Callable[[int], tuple[Array, Array]]
"""One species' values in a row of `Cells.shared`, on the left and the right of some faces."""

_VACUUM = float(vacuum(1.0))
_HUGE = 1e200


@dataclass(frozen=True)
class Cells:
    """What the fluxes need of a state.

    Attributes:
        shared: What neighbours need too, (rows, species, n).
        gradient: That of the local terms of the energy.
        curvature: The derivatives of `POTENTIAL` by the cell's own densities.
        steepness: E'' / m', how the potential rises with the mobility.
        slope: That of `MOBILITY`, by the species' own density.
        rest_slopes: Those of `REST`, by each density.
        field: The part of `POTENTIAL` that convolutions make.
        fields: Those of the couplings, (couplings, n), which make another part.
    """

    shared: Array
    gradient: Array
    curvature: Array
    steepness: Array
    slope: Array
    rest_slopes: Array | None
    field: Array | None = None
    fields: Array | None = None

    def chain(
        self,
        species: int,
        cells: Indices | slice,
        by_potential: Array,
        by_mobility: Array,
        by_rest: Array | None,
    ) -> Array:
        """From derivatives by `POTENTIAL`, `MOBILITY` and `REST` to those by each density."""
        slopes = self.curvature[species][:, cells] * by_potential
        slopes[species] += self.slope[species, cells] * by_mobility
        if self.rest_slopes is not None and by_rest is not None:
            slopes += self.rest_slopes[species][:, cells] * by_rest
        return slopes


@dataclass(frozen=True)
class Blend:
    """Which flux a species has on each face. It is fixed for a step, and so has no derivative.

    Attributes:
        fitted: Where it is Scharfetter and Gummel's: a mask, or True or False for all faces.
        theta: How far the mobility is centred.
        falling: If that has a `REST`, where this falls with the density, and so counts downstream.
    """

    fitted: Mask | bool
    theta: Array | float
    falling: Mask | None = None

    def within(self, faces: slice) -> "Blend":
        """That of these faces."""
        return Blend(*(within(part, faces) for part in (self.fitted, self.theta, self.falling)))


@dataclass(frozen=True)
class Material:
    """The local laws of a model, on some cells. Only `of` communicates.

    Attributes:
        energy: The local terms.
        law: The mobility, if it is not linear.
        viscosities: Shape (species, 1).
        saturated: Whether the species are phases.
        entropy: For each species, the multiple of ρ ln ρ that the energy is near a vacuum.
        singular: For each species, whether the rest of its potential is unbounded there.
        stiffening: What squared gradients add to E'' within a cell, (species, n), if anything.
    """

    energy: DiscreteEnergy
    law: Mobility | None
    viscosities: Array
    saturated: bool
    entropy: Array
    singular: Mask
    stiffening: Array | None

    @classmethod
    def of(cls, model: Model) -> "Material":
        """Compare ρ E'' at two tiny densities: it is constant for ρ ln ρ, and grows if singular."""
        energy, shape = (
            model.energy.local(),
            (len(model.viscosities), len(model.operators.capacity)),
        )
        probes = np.full(shape, _VACUUM), np.full(shape, 1e10 * _VACUUM)
        near, far = (rho * np.einsum("iin->in", energy.derivatives(rho)[1]) for rho in probes)
        extremes = np.nan_to_num([near, -near, far]).max(axis=-1, initial=-np.inf)
        highest, negated, farther = largest(model.operators.comm, extremes)
        steady = np.isclose(highest, farther, rtol=1e-6, atol=0) & (highest > 0)
        fitted = steady & np.isclose(highest, -negated, rtol=1e-12, atol=0)
        if model.law is not None:
            fitted &= model.law.linear
        singular = ~fitted & (steady | (highest > farther))
        return cls(
            energy,
            model.law,
            model.viscosities,
            model.saturated,
            fitted * highest,
            singular,
            stiffening(model.couplings, model.saturated),
        )

    def restricted(self, cells: Indices, points: Array | None = None) -> "Material":
        """The same for these cells, perhaps at other points in them."""
        law = None if self.law is None else self.law.restricted(cells, points)
        stiffening = None if self.stiffening is None else self.stiffening[:, cells]
        return replace(
            self, energy=self.energy.local(cells, points), law=law, stiffening=stiffening
        )

    def derivatives(self, density: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian of the energy, at a vacuum too."""
        return self.energy.derivatives(np.maximum(density, _VACUUM))

    def laws(self, density: Array) -> Array:
        """`MOBILITY` and the energy's gradient, without the rest that `evaluate` finds."""
        own = density if self.law is None else self.law.factors(density).own
        gradient = self.derivatives(density)[0] if self.energy.terms else np.zeros_like(density)
        return np.array([own / self.viscosities, gradient])

    @property
    def bounded(self) -> bool:
        """Whether `defined` can be false for densities that are not negative."""
        return not self.energy.known_convex or (self.law is not None and not self.saturated)

    def defined(self, density: Array) -> Mask:
        """Where the energy has finite derivatives, and no mobility is negative."""
        defined = np.ones(density.shape[1], dtype=bool)
        if not self.energy.known_convex:
            gradient, hessian = self.derivatives(density)
            defined = np.isfinite(gradient.sum(axis=0) + hessian.sum(axis=(0, 1)))
        if self.law is not None and (factors := self.law.factors(density)).rest is not None:
            assert factors.rest_slopes is not None
            round_off = 1e-15 * (np.abs(factors.rest_slopes) * density).sum(axis=1)
            defined &= (factors.rest >= -round_off).all(axis=0)
        return defined

    def evaluate(self, density: Array) -> Cells:
        """Everything about these densities, without a pressure or ghosts."""
        floored = np.maximum(density, _VACUUM)
        gradient, curvature = self.energy.derivatives(floored)
        stiffness, potential = _stiffness(curvature, self.saturated), gradient.copy()
        for species in np.flatnonzero(self.entropy):
            own = self.entropy[species] / floored[species]
            potential[species] -= self.entropy[species] * np.log(floored[species])
            rest = curvature[species, species] - own
            curvature[species, species] = np.where(np.abs(rest) > 1e-12 * own, rest, 0)
        if self.stiffening is not None:
            stiffness += self.stiffening
        scale = floored * stiffness
        # The logarithm that was taken out of the potential has left its round-off behind.
        size = np.abs(potential) + np.abs(scale) + 25 * self.entropy[:, None]
        if self.law is None:
            slope = np.broadcast_to(1 / self.viscosities, density.shape)
            rows = np.array([potential, slope * density, scale, size])
            return Cells(rows, gradient, curvature, stiffness / slope, slope, None)
        own, slope, rest, rest_slopes = self.law.factors(density)
        steepness = np.clip(stiffness / (slope + TINY), -_HUGE, _HUGE)
        scale = np.where(own > 0, own * steepness, scale)
        shared = [potential, own / self.viscosities, scale, size]
        if rest is not None and rest_slopes is not None:
            rest, rise = np.maximum(rest, 0), np.einsum("iin->in", rest_slopes)
            reach = np.minimum(rest * np.abs(stiffness) / (np.abs(rise) + TINY), _HUGE) + TINY
            shared += [rest, np.where(rise == 0, _HUGE, np.copysign(reach, rise))]
        steepness, slope = steepness * self.viscosities, slope / self.viscosities
        return Cells(np.array(shared), gradient, curvature, steepness, slope, rest_slopes)

    def blend(self, species: int, sides: Sides, drop: Array, has_rest: bool) -> Blend:
        """The choice of fluxes that suits a state."""
        entropy, scales = self.entropy[species], sides(SCALE)
        fitted: Mask | bool = False
        if entropy:
            # Wherever the entropy makes half of the diffusion, and so beside any vacuum.
            fitted = np.minimum(*scales) <= 2 * entropy
            fitted = bool(np.all(fitted)) or fitted
        theta = 1.0 if fitted is True else centring(*sides(MOBILITY), scales, drop)
        if not has_rest:
            return Blend(fitted, theta)
        left, right = sides(REST_SCALE)
        tightest = np.where(np.abs(left) < np.abs(right), left, right)
        theta = np.minimum(theta, 2 * np.abs(tightest) / (np.abs(drop) + TINY))
        return Blend(fitted, theta, tightest < 0)

    def flux(self, species: int, sides: Sides, drop: Array, blend: Blend) -> Flux:
        """One species' flux through some faces, for a transmissibility of 1."""
        (left, right), entropy = sides(MOBILITY), self.entropy[species]
        if blend.fitted is True:
            flux = fitted_flux(left, right, drop, entropy)
        else:
            flux = limited_flux(left, right, drop, blend.theta, entropy)
            if blend.fitted is not False:
                fitted = fitted_flux(left, right, drop, entropy)
                flux = Flux(*np.where(blend.fitted, fitted[:4], flux[:4]))
        if blend.falling is None:
            return flux
        left, right = sides(REST)
        on_left, on_right = limited_mean(
            left, right, (flux.value > 0) != blend.falling, blend.theta
        )
        mean = on_left * left + on_right * right
        value, by_drop, by_left, by_right = mean * np.array(flux[:4])
        return Flux(value, by_drop, by_left, by_right, on_left * flux.value, on_right * flux.value)


def noise(sides: Sides, flux: Flux) -> Array:
    """How much of a flux may be round-off."""
    size = np.abs(flux.by_drop) * np.add(*sides(SIZE)) + np.abs(flux.value)
    return 4 * np.finfo(float).eps * size


def _stiffness(hessian: Array, saturated: bool) -> Array:
    """E'' for each species. A phase can only displace another, and takes the softest way."""
    own = np.einsum("iin->in", hessian).copy()
    if not saturated:
        return own
    exchange = own[:, None] + own[None] - 2 * hessian
    return np.where(np.eye(len(own), dtype=bool)[..., None], np.inf, exchange).min(axis=1)
