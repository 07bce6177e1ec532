"""Fluxes through open boundaries."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array, Mask
from .._base.parallel import largest
from .._mesh import is_function, values_at
from .._model import Model
from .._model.couplings import Coupled, GradientEquation
from .._model.faces import TINY
from .._model.forcing import Opening, Outlet, Wall
from .._model.reservoir import Aquifer
from .._tpfa import Extrapolation, wall_distances
from .exchanges import Exchange, Rates
from .material import MOBILITY, POTENTIAL, REST, SCALE, SIZE, Blend, Cells, Material, Sides, noise

_WALL_ITERATIONS = 100
# If a potential is infinite in a vacuum, it is taken on each side of a half cell at no less than
# this share of the other side's density. For ρ ln ρ, that makes the flux into a vacuum exact.
_THIN = np.exp(-2)


class _Boundary[F: Opening | Outlet | Aquifer](Exchange[F]):
    """Faces across which the potential falls between two points, `start` and `start + offset`."""

    def _place(self, start: Array, offset: Array, distance: Array) -> None:
        operators, cells, faces = self._model.operators, self.forcing.cells, self.forcing.faces
        self._area = operators.mesh.layout.boundary.area[faces]
        normals = operators.mesh.layout.boundary.normals[:, faces]
        permeability = operators.permeability_along(normals, cells)
        self._transmissibility = self._area * permeability / distance
        self._ends = start, start + offset
        self._extrapolation = Extrapolation(operators, cells, offset)
        self._drift: Array | None = None
        self._part = distance / wall_distances(operators)[0][faces]  # of the way to the wall

    def begin(self, model: Model, tau: float) -> None:
        super().begin(model, tau)
        if self._drift is None or not model.autonomous:
            self._drift = -self._external_rise()
            if model.velocity is not None:
                speed = model.velocity(model.moment).outer[:, self.forcing.faces]
                self._drift += speed * self._area / self._transmissibility

    def rise(self, field: Array) -> Array:
        return self._extrapolation(np.ascontiguousarray(field))

    def _push(self, cells: Cells) -> Array:
        """The drop of all that is not local, (species, k)."""
        assert self._drift is not None
        push = self._drift if cells.field is None else self._drift - self.rise(cells.field)
        for each, field in zip(
            self._model.couplings, () if cells.fields is None else cells.fields, strict=True
        ):
            wall = self._part * each.wall(self._model.moment)[self.forcing.faces]
            push = push - each.weights * (wall - self.loss(each) * field[self.forcing.cells])
        return push

    def loss(self, coupling: Coupled) -> Array | float:
        if isinstance(coupling, GradientEquation) and isinstance(self.forcing, Outlet):
            return 0.0
        return self._part * coupling.held[self.forcing.faces]

    def _external_rise(self) -> Array:
        """Exact for a potential given as a function that is finite there, or else extrapolated."""
        model = self._model
        shape = len(model.viscosities), len(model.operators.capacity)
        rise = self.rise(np.broadcast_to(model.energy.potential, shape))
        for weight, source in model.energy.sources:
            if is_function(function := source.frozen(model.moment)):
                mesh, estimate = model.operators.mesh, self.rise(source(model.moment))
                start, end = (values_at(mesh, x, function, "the potential") for x in self._ends)
                rise += weight * np.where(np.isfinite(end - start), end - start - estimate, 0)
        return rise

    def _geometry(self) -> tuple[Array, Array, Array]:
        """Each face's normal, its distance from the centre, and a length that is negligible."""
        operators, faces = self._model.operators, self.forcing.faces
        boundary, near = operators.mesh.layout.boundary, wall_distances(operators)[1]
        return boundary.normals[:, faces], np.maximum(boundary.distance[faces], 0), near[faces]


class _HalfCells[F: Opening | Aquifer](_Boundary[F]):
    """The flux of an inner face, from the cell's centre to a state on the wall."""

    holds_pressure = True

    def __init__(self, forcing: F, model: Model, material: Material) -> None:
        super().__init__(forcing, model, material)
        normals, distance, near = self._geometry()
        centers = model.operators.mesh.centers[:, forcing.cells]
        self._place(centers, normals * distance, np.maximum(distance, near))
        self._wall = material.restricted(forcing.cells, self._ends[1])

    def begin(self, model: Model, tau: float) -> None:
        super().begin(model, tau)
        self._blends: dict[int, Blend] = {}

    def _half_cell(
        self, cells: Cells, state: Cells, push: Array, stand_in: tuple[Mask, Cells] | None = None
    ) -> list[Array]:
        """The outflows, their derivatives by the drop and by both densities, and their noise.

        Where its mask holds, the potential of `stand_in` replaces that of the cell.
        """
        places = self.forcing.cells
        inside = cells.shared[..., places]
        drops = inside[POTENTIAL] - state.shared[POTENTIAL] + push
        if cells.field is not None:
            drops -= cells.field[:, places]
        for each, field in zip(
            self._model.couplings, () if cells.fields is None else cells.fields, strict=True
        ):
            drops -= each.weights * field[places]
        parts, follows = [], np.ones_like(drops)
        if stand_in is not None:
            mask, other = stand_in[0], stand_in[1].shared
            drops = np.where(mask, other[POTENTIAL] - state.shared[POTENTIAL] + push, drops)
            inside[[SCALE, SIZE]] = np.where(mask, other[[SCALE, SIZE]], inside[[SCALE, SIZE]])
            follows[mask] = 0
        for i, drop in enumerate(drops):
            sides = _sides(inside[:, i], state.shared[:, i])
            if i not in self._blends:
                self._blends[i] = self._wall.blend(i, sides, drop, cells.rest_slopes is not None)
            flux = self._wall.flux(i, sides, drop, self._blends[i])
            by_inside = cells.chain(
                i, places, follows[i] * flux.by_drop, flux.by_left, flux.by_rest_left
            )
            by_wall = state.chain(i, slice(None), -flux.by_drop, flux.by_right, flux.by_rest_right)
            parts.append((flux.value, flux.by_drop, by_inside, by_wall, noise(sides, flux)))
        return [self._transmissibility * np.array(part) for part in zip(*parts, strict=True)]


class Opened(_HalfCells[Opening]):
    """A density on the wall. Robin's condition makes it an unknown, solved for on the spot."""

    def __init__(self, forcing: Opening, model: Model, material: Material) -> None:
        super().__init__(forcing, model, material)
        self._given, self._robin = forcing.kinds == Wall.DIRICHLET, forcing.kinds == Wall.ROBIN

    def begin(self, model: Model, tau: float) -> None:
        super().begin(model, tau)
        self._found: Array | None = None

    def rates(self, density: Array, pressure: Array, cells: Cells) -> Rates:
        outside, coefficient = self.forcing.values(self._model.moment)
        inside, push = density[:, self.forcing.cells], self._push(cells)
        given, robin, film = self._given, self._robin, coefficient * self._area
        wall = np.where(given, outside, inside)
        if self._found is not None:
            wall = np.where(robin, self._found, wall)
        low, high = np.zeros_like(wall), np.full_like(wall, np.inf)
        singular = given & self._material.singular[:, None]
        thin, hollow = singular & (wall < _THIN * inside), singular & (inside < _THIN * wall)
        stand_in = None
        if hollow.any():
            stand_in = hollow, self._wall.evaluate(np.where(hollow, _THIN * wall, inside))
            push = push + hollow * pressure[self.forcing.cells]
        for _ in range(_WALL_ITERATIONS):
            state = self._wall.evaluate(wall)
            if thin.any():
                lifted = self._wall.evaluate(np.where(thin, _THIN * inside, wall))
                lifted.shared[MOBILITY] = state.shared[MOBILITY]
                state = replace(lifted, slope=state.slope * ~thin)
            parts = self._half_cell(cells, state, push, stand_in)
            value, by_drop, by_inside, by_wall, noises = parts
            easing = -np.minimum(np.einsum("iik->ik", by_wall), 0)
            excess = np.where(robin, value - film * (wall - outside), 0)
            step, size = excess / (easing + film + TINY), np.maximum(wall, inside)
            if not (np.minimum(np.abs(step), high - low) > 1e-13 * size).any():
                break
            # Newton's method. The bracket holds only while no other species moves.
            if robin.sum(axis=0).max() == 1 or not by_wall[~np.eye(len(wall), dtype=bool)].any():
                low, high = np.where(excess > 0, wall, low), np.where(excess > 0, high, wall)
            safe = np.minimum(
                (low + np.where(excess > 0, high, wall)) / 2, 2 * np.maximum(size, outside)
            )
            inner = (low <= wall + step) & (wall + step <= np.minimum(high, 2 * safe))
            wall = np.where(inner, wall + step, safe)
        self._found = wall
        # The film and the half cell are in series.
        share = np.where(robin, film / (film + easing + TINY), given)
        outflow = share * value + robin * (1 - share) * film * (wall - outside)
        # By the cell's densities and its pressure. Where a species is closed, it follows its cell.
        direct = np.concatenate([by_inside, by_drop[:, None]], axis=1)
        identity = np.eye(len(wall))[..., None]
        follows = np.eye(*direct.shape[:2])[..., None] * (~(given | robin) + _THIN * thin)[:, None]
        if robin.any():
            rows = np.where(identity, (film + easing + TINY)[:, None], -by_wall)
            rows, right = (
                np.where(robin[:, None], *pair) for pair in ((rows, identity), (direct, follows))
            )
            follows = np.linalg.solve(rows.transpose(2, 0, 1), right.transpose(2, 0, 1)).transpose(
                1, 2, 0
            )
        slopes = given[:, None] * (direct + np.einsum("ijk,jmk->imk", by_wall, follows))
        slopes += (robin * film)[:, None] * follows
        noises = (share * noises).sum(axis=1)
        return Rates(-outflow, -slopes[:, :-1], -slopes[:, -1], noises, share * by_drop)


class Pressurised(_HalfCells[Aquifer]):
    """The phases flow between the cell and given saturations at a given pressure."""

    _values: Array | None = None

    def level(self, model: Model) -> float:
        pressures = self.forcing.values(model.moment)[-1]
        return float(largest(model.operators.comm, pressures.max(initial=-np.inf)))

    def rates(self, density: Array, pressure: Array, cells: Cells) -> Rates:
        if (values := self.forcing.values(self._model.moment)) is not self._values:
            self._values, self._state = values, self._wall.evaluate(values[:-1])
            self._pressure = values[-1] - np.choose(self.forcing.phases, self._state.gradient)
        push = self._push(cells) - self._pressure
        outflow, by_drop, by_inside, _, noises = self._half_cell(cells, self._state, push)
        return Rates(-outflow, -by_inside, -by_drop, noises.sum(axis=1), by_drop)

    def _external_rise(self) -> Array:
        """Gravity's is known exactly, where a mesh may be too thin to extrapolate it."""
        lift = self.forcing.weights @ (self._ends[1] - self._ends[0])
        gravity = -self.forcing.weights @ self._model.operators.mesh.centers
        return super()._external_rise() - self.rise(gravity) - lift


class Drained(_Boundary[Outlet]):
    """The cell's mobility times the drift on the wall, where that points outwards."""

    def __init__(self, forcing: Outlet, model: Model, material: Material) -> None:
        super().__init__(forcing, model, material)
        normals, _, near = self._geometry()
        centroids = model.operators.mesh.layout.boundary.centers[:, forcing.faces]
        self._place(centroids - normals * near, normals * near, near)
        # A formula may hide a potential in its x.
        hides = not material.energy.known_convex
        self._laws = [material.restricted(forcing.cells, x) for x in self._ends if hides]

    def begin(self, model: Model, tau: float) -> None:
        super().begin(model, tau)
        self._hidden: Array | None = None

    def rates(self, density: Array, pressure: Array, cells: Cells) -> Rates:
        places, drop = self.forcing.cells, self._push(cells)
        if self._laws:
            if self._hidden is None:
                # At the guess, as the round-off of this difference would keep Newton from ending.
                before, after = (laws.derivatives(density[:, places])[0] for laws in self._laws)
                self._hidden = before - after
            drop = drop + self._hidden
        leaving = self._transmissibility * self.forcing.species * (drop > 0)
        own = cells.shared[MOBILITY][:, places]
        rest = np.ones_like(own) if cells.rest_slopes is None else cells.shared[REST][:, places]
        by_drop, speeds = leaving * own * rest, leaving * drop
        by_density = [
            cells.chain(i, places, 0 * speed, speed * rest[i], speed * own[i])
            for i, speed in enumerate(speeds)
        ]
        noises = 4 * np.finfo(float).eps * (by_drop * drop).sum(axis=1)
        return Rates(-by_drop * drop, -np.array(by_density), 0.0, noises, by_drop)


def _sides(left: Array, right: Array) -> Sides:
    return lambda row: (left[row], right[row])
