"""The potentials in the cells, and the fluxes that they drive through the faces."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import largest
from .._model import Model
from .._model.faces import Flux, centring, fitted_flux, limited_flux
from .faces import Faces

# The energy is differentiated no closer to a vacuum than this share of the mean density.
_VACUUM = 1e-30


@dataclass(frozen=True)
class Cells:
    """What the fluxes need of a state. The first three include the ghosts.

    Attributes:
        potential: δE/δρ and the pressure, without the external potential and the entropy.
        mobility: m(ρ).
        scale: m E'' / m', the drop of the potential that diffusion holds across one cell.
        steepness: E'' / m', how the potential rises with the mobility.
        gradient: That of the local terms of the energy.
        curvature: The derivatives of `potential` by the cell's own densities.
    """

    potential: Array
    mobility: Array
    scale: Array
    steepness: Array
    gradient: Array
    curvature: Array


@dataclass(frozen=True)
class Blend:
    """Which flux a species has on each face. It is fixed for a step, and so has no derivative.

    Attributes:
        fitted: Where it is Scharfetter and Gummel's: a mask, or True or False for all faces.
        theta: Elsewhere, how far the mobility is centred.
    """

    fitted: Mask | bool
    theta: Array


class Fluxes:
    """Collective. The fluxes of a model, whose densities are about `typical`, (species, 1).

    Attributes:
        faces: The faces.
        entropy: For each species, the multiple of ρ ln ρ that the energy is near a vacuum.
        singular: For each species, whether the rest of its potential is unbounded there.
    """

    def __init__(self, model: Model, faces: Faces, typical: Array) -> None:
        self._model, self.faces = model, faces
        self._local = replace(model.energy, potential=0.0)
        self._floor = _VACUUM * typical
        shape = len(typical), len(model.operators.capacity)
        # Taken by itself, a huge potential costs no digits on the faces that it does not touch.
        external = np.broadcast_to(model.energy.potential, shape)
        self._drift = faces.drop(faces.with_ghosts(np.array(external)))
        self.entropy, self.singular = self._near_vacuum(shape)

    def cells(self, density: Array, pressure: Array) -> Cells:
        """Collective. Evaluate the energy and the mobilities."""
        model, floored = self._model, np.maximum(density, self._floor)
        gradient, curvature = self._local.derivatives(floored)
        potential = gradient + pressure
        steepness = _stiffness(curvature, model.saturated) * model.viscosities
        scale = steepness * model.mobility(floored)
        for species in np.flatnonzero(self.entropy):
            own = self.entropy[species] / floored[species]
            potential[species] -= self.entropy[species] * np.log(floored[species])
            rest = curvature[species, species] - own
            curvature[species, species] = np.where(np.abs(rest) > 1e-12 * own, rest, 0)
        if self._local.convolutions:
            potential += self._local.field(density, model.operators.capacity)
        shared = np.array([potential, model.mobility(density), scale])
        potential, mobility, scale = self.faces.with_ghosts(shared)
        return Cells(potential, mobility, scale, steepness, gradient, curvature)

    def derivatives(self, density: Array) -> tuple[Array, Array]:
        """The gradient and the Hessian of the local terms, at a vacuum too."""
        return self._local.derivatives(np.maximum(density, self._floor))

    def defined(self, density: Array) -> Mask:
        """The cells in which the energy has finite derivatives."""
        gradient, hessian = self.derivatives(density)
        return np.isfinite(gradient.sum(axis=0) + hessian.sum(axis=(0, 1)))

    def blend(self, cells: Cells, species: int) -> Blend:
        """The choice of fluxes that suits this state."""
        entropy, scales = self.entropy[species], self.faces.sides(cells.scale[species])
        fitted: Mask | bool = False
        if entropy:
            # Wherever the entropy makes half of the diffusion, and so beside any vacuum.
            fitted = np.minimum(*scales) <= 2 * entropy
            if np.all(fitted):
                return Blend(True, np.zeros(()))
        left, right = self.faces.sides(cells.mobility[species])
        return Blend(fitted, centring(left, right, scales, self.drop(cells, species)))

    def flux(self, cells: Cells, species: int, blend: Blend) -> Flux:
        """One species' flux through each face, for a transmissibility of 1."""
        left, right = self.faces.sides(cells.mobility[species])
        drop, entropy = self.drop(cells, species), self.entropy[species]
        if blend.fitted is True:
            return fitted_flux(left, right, drop, entropy)
        limited = limited_flux(left, right, drop, blend.theta, entropy)
        if blend.fitted is False:
            return limited
        return Flux(*np.where(blend.fitted, fitted_flux(left, right, drop, entropy), limited))

    def noise(self, cells: Cells, species: int, flux: Flux) -> Array:
        """How much of a flux may be round-off."""
        size = np.abs(cells.potential[species]) + np.abs(cells.scale[species])
        # The logarithm that was taken out of the potential has left its round-off behind.
        size = np.add(*self.faces.sides(size)) + 50 * self.entropy[species]
        return 4 * np.finfo(float).eps * (np.abs(flux.by_drop) * size + np.abs(flux.value))

    def drop(self, cells: Cells, species: int) -> Array:
        """That of the potential across each face, without the entropy's."""
        return self.faces.drop(cells.potential[species]) + self._drift[species]

    def _near_vacuum(self, shape: tuple[int, int]) -> tuple[Array, Mask]:
        """Compare ρ E'' at two tiny densities: it is constant for ρ ln ρ, and grows if singular."""
        probes = np.array([1, 1e10])[:, None, None] * np.broadcast_to(self._floor, shape)
        with np.errstate(all="ignore"):
            near, far = (p * np.einsum("iin->in", self._local.derivatives(p)[1]) for p in probes)
        extremes = np.nan_to_num([near, -near, far]).max(axis=-1, initial=-np.inf)
        highest, negated, farther = largest(self._model.operators.comm, extremes)
        steady = np.isclose(highest, farther, rtol=1e-6, atol=0) & (highest > 0)
        uniform = steady & np.isclose(highest, -negated, rtol=1e-12, atol=0)
        return np.where(uniform, highest, 0.0), ~uniform & (steady | (highest > farther))


def _stiffness(hessian: Array, saturated: bool) -> Array:
    """E'' for each species. A phase can only displace another, and takes the softest way."""
    own = np.einsum("iin->in", hessian)
    if not saturated:
        return own
    exchange = own[:, None] + own[None] - 2 * hessian
    return np.where(np.eye(len(own), dtype=bool)[..., None], np.inf, exchange).min(axis=1)
