"""The fluxes through the inner faces."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.parallel import largest
from .._model import Model
from .._model.faces import TINY, Flux
from .faces import Faces
from .material import MOBILITY, POTENTIAL, SIZE, Blend, Cells, Material, Sides

# A drop of the potential has no sign within this share of its size.
_UNDECIDED = 100 * np.finfo(float).eps
# The temporaries of so many faces fit in a core's cache, and add nothing to the peak of memory.
_BATCH = 8192


class Fluxes:
    """Collective. Those of a model at one moment.

    Attributes:
        model: The equation at that moment.
        material: Its local laws.
        faces: The faces.
    """

    def __init__(self, model: Model, material: Material, faces: Faces) -> None:
        self.model, self.material, self.faces = model, material, faces
        operators = model.operators
        shape = len(model.viscosities), len(operators.capacity)
        # Taken by itself, a huge potential costs no digits on the faces that it does not touch.
        external = np.broadcast_to(model.energy.potential, shape)
        self._drift = faces.drop(faces.with_ghosts(np.array(external)))
        if model.velocity is not None:
            carried = model.velocity(model.moment).inner * operators.mesh.layout.faces.area
            self._drift += carried / np.where(operators.conductance > 0, faces.transmissibility, 1)
        self._layering = self._buoyancy() if model.saturated and model.law is not None else None
        self._layered = bool(
            largest(operators.comm, self._layering is None or self._layering.any())
        )

    def _buoyancy(self) -> Array:
        """For each face, the most by which gravity parts the phases across either of its cells.

        Where capillarity cannot hold that, a cell hides layers. A nonlinear mobility of its mean
        saturation is then no value at its centre, and a mean of two gains nothing.
        """
        faces, heads = self.faces, np.ptp(self._drift, axis=0)
        cells = len(self.model.operators.capacity)
        most = np.zeros(faces.right.max(initial=cells) + 1)
        np.maximum.at(most, np.r_[faces.left, faces.right], np.r_[heads, heads])
        return np.maximum(*faces.sides(faces.with_ghosts(most[:cells])))

    def cells(self, density: Array, pressure: Array, fields: Array | None = None) -> Cells:
        """Collective. Evaluate a state with its ghosts. Couplings count only with `fields`."""
        cells, energy, field = self.material.evaluate(density), self.model.energy, None
        if energy.convolutions:
            field = np.broadcast_to(
                energy.field(density, self.model.operators.capacity), density.shape
            )
        outside = pressure if field is None else pressure + field
        if fields is not None:
            for each, values in zip(self.model.couplings, fields, strict=True):
                outside = outside + each.weights * values
        cells.shared[POTENTIAL] += outside
        cells.shared[SIZE] += np.abs(outside)
        return replace(
            cells, shared=self.faces.with_ghosts(cells.shared), field=field, fields=fields
        )

    def sides(self, cells: Cells, species: int) -> Sides:
        """A state's values beside each face."""
        return lambda row: self.faces.sides(cells.shared[row, species])

    def drop(self, cells: Cells, species: int) -> Array:
        """That of the potential across each face, without the entropy's."""
        return self.faces.drop(cells.shared[POTENTIAL, species]) + self._drift[species]

    def blend(self, cells: Cells, species: int, tau: float) -> Blend:
        """The choice of fluxes that suits this state, in a step of this length."""
        sides, drop = self.sides(cells, species), self.drop(cells, species)
        if self._layering is None:
            return self.material.blend(species, sides, drop, cells.rest_slopes is not None)
        blend = self.material.blend(species, sides, np.maximum(np.abs(drop), self._layering), False)
        if self._layered:
            return blend
        limited = self._limiter(cells, species, tau * self.faces.transmissibility * drop)
        return replace(blend, theta=np.maximum(blend.theta, limited))

    def _limiter(self, cells: Cells, species: int, carried: Array) -> Array:
        """The θ of minmod: a face may continue the trend that enters its upstream cell.

        That is of second order in a smooth flood, but it comes from a prediction. So it fades in
        long steps and towards a shock, where it would leave wiggles.
        """
        faces, forward, back = self.faces, np.maximum(carried, 0), np.maximum(-carried, 0)
        jump = -faces.drop(cells.shared[MOBILITY, species])
        leaving, entering = faces.sums(forward, back), faces.sums(back, forward)
        trend = faces.sums(-back * jump, forward * jump) / (np.maximum(leaving, entering) + TINY)
        courant = leaving * cells.slope[species] / self.model.operators.capacity
        left, right = faces.sides(faces.with_ghosts(np.array([trend, courant])))
        ratio = np.where(carried > 0, left[0], -right[0]) * jump / (jump**2 + TINY)
        contrast = np.abs(jump) / (np.add(*faces.sides(cells.shared[MOBILITY, species])) + TINY)
        roughness = np.maximum(left[1], right[1]) / 2 + contrast
        return np.clip(ratio, 0, 1) * np.maximum(1 - roughness, 0)

    def steeper(self, cells: Cells, species: int, flux: Flux) -> Flux:
        """With the larger mobility as its derivative, where round-off decides what is upstream.

        A pool that is slowly fed at its neighbour's entry pressure lies on that kink. Seen from the
        empty side, nothing would keep its pressure from rising, and Newton's method would cycle.
        """
        sides = self.sides(cells, species)
        level = np.abs(self.drop(cells, species)) <= _UNDECIDED * np.add(*sides(SIZE))
        return flux._replace(by_drop=np.where(level, np.maximum(*sides(MOBILITY)), flux.by_drop))

    def flux(self, cells: Cells, species: int, blend: Blend) -> Flux:
        """One species' flux through each face, for a transmissibility of 1."""
        count, whole = len(self.faces.left), list[Array]()
        if count <= 2 * _BATCH:
            return self._flux(cells, species, blend, slice(None))
        for some in (slice(start, start + _BATCH) for start in range(0, count, _BATCH)):
            parts = [part for part in self._flux(cells, species, blend, some) if part is not None]
            whole = whole or [np.empty(count) for _ in parts]
            for target, part in zip(whole, parts, strict=True):
                target[some] = part
        return Flux(*whole)

    def _flux(self, cells: Cells, species: int, blend: Blend, some: slice) -> Flux:
        def sides(row: int) -> tuple[Array, Array]:
            return self.faces.sides(cells.shared[row, species], some)

        drop = np.subtract(*sides(POTENTIAL)) + self._drift[species, some]
        return self.material.flux(species, sides, drop, blend.within(some))
