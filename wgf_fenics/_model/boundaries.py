"""Fluxes through open boundaries."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest
from .._base.schedules import Varying
from .._energies.capillary import capillary_pressures
from .._energies.local import LocalPart
from .._mesh import is_function, values_at
from .._symbolic import ZERO, Expr, Pointwise, data, load, maximum, slope, total, where
from .._tpfa import Extrapolation, Operators, wall_distances
from .couplings import Anchors, Coupled, GradientEquation
from .faces import TINY, Side, blur
from .term import Law, Query, Rates, Setting, Site, Term

_WALL_ITERATIONS = 100
# If a potential is infinite in a vacuum, it is taken on each side of a half cell at no less than
# this share of the other side's density. For ρ ln ρ, that makes the flux into a vacuum exact.
_THIN = np.exp(-2)


@dataclass(frozen=True, kw_only=True, eq=False)
class _Boundary(Term):
    """Faces across which the potential falls between two points, by default from the centre."""

    operators: Operators
    faces: Indices

    @cached_property
    def _way(self) -> tuple[Array, Array, Array]:
        """Where it starts and ends, and its length, which is never quite 0."""
        mesh, near = self.operators.mesh, wall_distances(self.operators)[1][self.faces]
        distance = np.maximum(mesh.layout.boundary.distance[self.faces], 0)
        start = mesh.centers[:, self.cells]
        return start, start + self._normals * distance, np.maximum(distance, near)

    @property
    def _normals(self) -> Array:
        return self.operators.mesh.layout.boundary.normals[:, self.faces]

    @cached_property
    def _geometry(self) -> dict[str, Array]:
        operators, (start, end, length) = self.operators, self._way
        area = operators.mesh.layout.boundary.area[self.faces]
        permeability = operators.permeability_along(self._normals, self.cells)
        return {
            "area": area,
            "transmissibility": area * permeability / length,
            "start": np.ascontiguousarray(start),
            "end": np.ascontiguousarray(end),
            "part": length / wall_distances(operators)[0][self.faces],  # of the way to the wall
        }

    @cached_property
    def _extrapolation(self) -> Extrapolation:
        return Extrapolation(self.operators, self.cells, self._way[1] - self._way[0])

    def rise(self, potential: Array) -> Array:
        return self._extrapolation(np.ascontiguousarray(potential))

    def rise_transposed(self, weights: Array, count: int) -> Array:
        return self._extrapolation.transposed(weights)

    def given(self, model: Setting) -> dict[str, Array]:
        geometry, part = self._geometry, self._geometry["part"]
        drift = -self._external_rise(model)
        if model.velocity is not None:
            speed = model.velocity(model.moment).outer[:, self.faces]
            drift = drift + speed * geometry["area"] / geometry["transmissibility"]
        for each in model.couplings:
            drift = drift - each.weights * part * each.wall(model.moment)[self.faces]
        losses = [part * self._held(each) for each in model.couplings]
        return geometry | {"drift": drift, "loss": np.array(losses)}

    def _held(self, coupling: Coupled) -> Array | float:
        """The share of its cell's field that is lost on the way to the wall."""
        return coupling.held[self.faces]

    def _external_rise(self, model: Setting) -> Array:
        """Exact for a potential given as a function that is finite there, or else extrapolated."""
        shape = len(self.accounts[0]), len(self.operators.capacity)
        rise = self.rise(np.broadcast_to(model.energy.potential, shape))
        for weight, source in model.energy.sources:
            if is_function(function := source.frozen(model.moment)):
                mesh, estimate = self.operators.mesh, self.rise(source(model.moment))
                start, end = (values_at(mesh, x, function, "the potential") for x in self._way[:2])
                rise += weight * np.where(np.isfinite(end - start), end - start - estimate, 0)
        return rise

    def _point(self, name: str) -> list[Expr]:
        return [load(name, axis) for axis in range(self.operators.mesh.dim)]

    def _push(self, site: Site, species: int) -> Expr:
        """The drop of all that is not local."""
        lost = (
            data(each.weights[species, 0]) * load("loss", row) * site.fields[row]
            for row, each in enumerate(site.couplings)
        )
        return load("drift", species) - site.rise[species] + total(lost)

    def _half_cell(self, site: Site, lagged: Site) -> tuple[list[Expr], list[Expr]]:
        """What leaves by the flux of an inner face, from the centre to the wall. And its blur."""
        material, values, blurs = site.material, [], []
        states = zip(self._sides(site, False), self._sides(lagged, True), strict=True)
        for i, ((inside, wall), before) in enumerate(states):
            drop = inside.potential - wall.potential + self._push(site, i)
            drop += self._bending(site, i, inside.density - wall.density)
            fall = before[0].potential - before[1].potential + self._push(lagged, i)
            blend = material.blend(i, (inside, wall, drop), (*before, fall))
            flux = material.flux(i, inside, wall, drop, blend)
            values.append(load("transmissibility") * flux)
            blurs.append(blur(inside, wall, values[-1], slope(values[-1], drop)))
        return values, blurs

    def _bending(self, site: Site, species: int, gap: Expr) -> Expr:
        """The drop that squared gradients add, if the density falls by `gap` towards the wall."""
        return ZERO

    def _sides(self, site: Site, lagged: bool) -> list[tuple[Side, Side]]:
        """Each species in the cell and on the wall."""
        raise NotImplementedError


class Wall(IntEnum):
    """What holds for a species on a face of an `Opening`."""

    CLOSED = 0
    DIRICHLET = 1
    ROBIN = 2


@dataclass(frozen=True, kw_only=True, eq=False)
class Opening(_Boundary):
    """Boundary faces with a density beyond them. With Robin's, that on the wall is solved for.

    Attributes:
        kinds: A `Wall` for each species and face.
        values: The density outside and Robin's coefficient, (2, species, k).
        filmed: Whether any rank has a Robin condition.
    """

    kinds: Indices
    values: Varying[Array]
    filmed: bool

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        return (self.values,)

    def fingerprint(self, model: Setting, probe: Array) -> tuple[list[float], list[Array]]:
        return [], [self.values(model.moment), self.kinds.astype(float)]

    @property
    def anchors(self) -> Anchors:
        reach = (self.kinds == Wall.DIRICHLET) * self._geometry["area"] / self._way[2]
        return Anchors(self.faces, reach, lambda moment: self.values(moment)[0])

    def given(self, model: Setting) -> dict[str, Array]:
        outside, coefficient = self.values(model.moment)
        film = coefficient * self._geometry["area"]
        gradients = [each for each in model.couplings if isinstance(each, GradientEquation)]
        kappa = sum(each.weights * each.charges * each.symbol(1)[self.cells] for each in gradients)
        # Behind a film the density meets the wall at a right angle, and so is a parabola there.
        rigidity = (self.kinds == Wall.ROBIN) * 2 * kappa / self._way[2] ** 2
        given = {"outside": outside, "film": film, "kind": 1.0 * self.kinds, "rigidity": rigidity}
        return super().given(model) | given

    def law(self, site: Site, lagged: Site) -> Law:
        leaving, blurs = self._half_cell(site, lagged)
        inflow, equations, wall = [], [], self._wall(site, False)[0]
        for i, (given, robin) in enumerate(self._kinds()):
            film = load("film", i) * (wall[i] - load("outside", i)) if self.filmed else ZERO
            inflow.append(where(given, -leaving[i], where(robin, -film, 0)))
            equations.append(where(robin, leaving[i] - film, 0))
            blurs[i] = where(given | robin, blurs[i], 0)
        return Law(inflow, blurs, self._inner, equations) if self.filmed else Law(inflow, blurs)

    def rates(self, query: Query) -> Rates:
        if not self.filmed:
            return query.law()
        count, robin = len(self.kinds), self.kinds == Wall.ROBIN
        inside = query.cells.unknowns[:count, self.cells]
        size = np.maximum(inside, self.values(query.model.moment)[0])
        wall = inside if query.near is None else query.near
        low, high, identity = 0 * wall, np.full_like(wall, np.inf), np.eye(count)[..., None]
        for _ in range(_WALL_ITERATIONS):
            rates = query.law(inner=wall)
            excess, by_wall = rates.values[count:], rates.slopes[count:, -count:]
            easing = np.maximum(-np.einsum("iik->ik", by_wall), 0) + TINY
            step = excess / easing
            if not (np.minimum(np.abs(step), high - low) > 1e-13 * np.maximum(wall, inside)).any():
                break
            # Newton's method. The bracket holds only while no other species moves.
            if not (by_wall * (1 - identity) * robin).any():
                low, high = np.where(excess > 0, wall, low), np.where(excess < 0, wall, high)
            safe = np.minimum((low + np.where(excess < 0, wall, high)) / 2, 2 * (size + wall))
            within = (low <= wall + step) & (wall + step <= np.minimum(high, 2 * safe))
            wall = np.where(within, wall + step, safe)
        # How the inflows answer to the equations, once the wall's densities follow.
        matrix = np.where(identity, -easing, by_wall * robin)
        answer = np.linalg.solve(matrix.T, (rates.slopes[:count, -count:] * robin).T).T
        slopes = rates.slopes[:, :-count]
        return Rates(
            rates.values[:count] - (answer * excess).sum(axis=1),
            slopes[:count] - np.einsum("ijk,jmk->imk", answer, slopes[count:]),
            np.where(robin, np.abs(np.einsum("iik->ik", answer)), 1) * rates.blur,
            inner=wall,
        )

    def _bending(self, site: Site, species: int, gap: Expr) -> Expr:
        return load("rigidity", species) * gap if site.couplings and self.filmed else ZERO

    def _kinds(self) -> list[tuple[Expr, Expr]]:
        """For each species, whether its condition is Dirichlet's, and whether Robin's."""
        kinds = [load("kind", i) for i in range(len(self.kinds))]
        return [(abs(kind - Wall.DIRICHLET) < 0.5, kind > Wall.ROBIN - 0.5) for kind in kinds]

    @cached_property
    def _inner(self) -> list[Expr]:
        return [load("inner", i) for i in range(len(self.kinds))]

    def _wall(self, site: Site, lagged: bool) -> tuple[list[Expr], Expr]:
        """The densities and the pressure there. A species that is closed follows its cell."""
        kinds = self._kinds()
        wall = [where(kinds[i][0], load("outside", i), rho) for i, rho in enumerate(site.density)]
        if not self.filmed:
            return wall, ZERO
        filmed = reduce(Expr.__or__, (robin for _, robin in kinds))
        if lagged:
            return wall, where(filmed, site.pressure, 0)
        # Behind a film a crowd can jam, as in a cell.
        unknowns = [where(kinds[i][1], self._inner[i], rho) for i, rho in enumerate(wall)]
        density, pressure = site.closure(unknowns)
        return list(map(where, [filmed] * len(wall), density, wall)), where(filmed, pressure, 0)

    def _sides(self, site: Site, lagged: bool) -> list[tuple[Side, Side]]:
        material, (wall, pressure) = site.material, self._wall(site, lagged)

        def sides(rho: Sequence[Expr], other: Sequence[Expr], *more: Any) -> list[Side]:
            lifted = [
                where(self._kinds()[i][0], maximum(rho[i], _THIN * other[i]), rho[i])
                if singular
                else rho[i]
                for i, singular in enumerate(material.singular)
            ]
            pairs = zip(material.sides(lifted, *more), material.sides(rho, *more), strict=True)
            return [thick._replace(mobility=true.mobility) for thick, true in pairs]

        inside = sides(site.density, wall, [site.pressure] * len(wall))
        return list(
            zip(inside, sides(wall, site.density, [pressure] * len(wall), self._point("end")))
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Aquifer(_Boundary):
    """Boundary faces with a pressure and saturations beyond them.

    Attributes:
        values: The saturations and then the pressure, (phases + 1, k).
        phases: Whose pressure that is, (k,).
        weights: Each phase's density times gravity, (phases, dim).
        energy: The local terms.
        initial: The saturations at the start, (phases, n).
        continued: The faces beyond which those go on, as no others are given, (k,).
    """

    values: Varying[Array]
    phases: Indices
    weights: Array
    energy: LocalPart
    initial: Array
    continued: Mask

    @property
    def data(self) -> tuple[Varying[Any], ...]:
        return (self.values,)

    @property
    def holds_pressure(self) -> bool:
        return True

    def level(self, model: Setting) -> float:
        pressures = self.values(model.moment)[-1]
        return float(largest(self.operators.comm, pressures.max(initial=-np.inf)))

    def fingerprint(self, model: Setting, probe: Array) -> tuple[list[float], list[Array]]:
        return [], [self.values(model.moment), self.phases.astype(float)]

    def given(self, model: Setting) -> dict[str, Array]:
        named = 1.0 * (np.arange(len(self.weights))[:, None] == self.phases)
        values, more = self.values(model.moment), np.zeros_like(named)
        # Near a residual, only the law as it was given tells which capillary pressure is meant.
        used, meant = self._capillary(values[:1], self.cells)
        more[0] = used - meant
        # The capillary pressure goes on to the wall as it runs inside, but no further than at rest.
        rises = self._initial_rise, self._lift
        rise, resting = (each - (named * each).sum(axis=0) for each in rises)
        more += self.continued * np.clip(rise, np.minimum(resting, 0), np.maximum(resting, 0))
        return super().given(model) | {"outside": values, "named": named, "more": more}

    def law(self, site: Site, lagged: Site) -> Law:
        leaving, blurs = self._half_cell(site, lagged)
        return Law([-each for each in leaving], blurs)

    def _sides(self, site: Site, lagged: bool) -> list[tuple[Side, Side]]:
        material, count = site.material, len(site.density)
        *saturations, pressure = (load("outside", row) for row in range(count + 1))
        more = [load("more", i) for i in range(count)]
        bare = material.sides(saturations, more, self._point("end"))
        pressure -= total(load("named", i) * material.potential(i, bare[i]) for i in range(count))
        wall = material.sides(saturations, [pressure + each for each in more], self._point("end"))
        return list(zip(site.sides(), wall, strict=True))

    def _external_rise(self, model: Setting) -> Array:
        """Gravity's is known exactly, where a mesh may be too thin to extrapolate it."""
        gravity = -self.weights @ self.operators.mesh.centers
        return super()._external_rise(model) - self.rise(gravity) - self._lift

    @cached_property
    def _capillary(self) -> Pointwise:
        return Pointwise(partial(capillary_pressures, self.energy), once=True)

    @cached_property
    def _initial_rise(self) -> Array:
        """Collective. Twice that of the potentials, so as not to fall short beside a kink."""
        potentials = np.zeros_like(self.initial)
        potentials[0] = -self._capillary(self.initial[:1])[1]
        return 2 * self.rise(potentials)

    @property
    def _lift(self) -> Array:
        """The rise of each phase's pressure at rest, on the way to the wall."""
        return self.weights @ (self._way[1] - self._way[0])

    def _held(self, coupling: Coupled) -> Array | float:
        """Beyond the wall the saturations are uniform."""
        return 1.0 if isinstance(coupling, GradientEquation) else super()._held(coupling)


@dataclass(frozen=True, kw_only=True, eq=False)
class Outlet(_Boundary):
    """Boundary faces through which the drift carries some species out, (species, k)."""

    species: Mask

    @cached_property
    def _way(self) -> tuple[Array, Array, Array]:
        """Only the drift on the wall itself counts."""
        near = wall_distances(self.operators)[1][self.faces]
        end = self.operators.mesh.layout.boundary.centers[:, self.faces]
        return end - self._normals * near, end, near

    def given(self, model: Setting) -> dict[str, Array]:
        return super().given(model) | {"open": self._geometry["transmissibility"] * self.species}

    def law(self, site: Site, lagged: Site) -> Law:
        # A formula may hide a potential in its x. Unless it is lagged, the round-off of this
        # difference keeps Newton's method from ending.
        nothing, inflow = [ZERO] * len(site.density), []
        ends = (
            site.material.sides(lagged.density, nothing, self._point(x)) for x in ("start", "end")
        )
        for i, (side, before, after) in enumerate(zip(site.sides(), *ends, strict=True)):
            drop = self._push(site, i) + (before.potential - after.potential)
            inflow.append(-load("open", i) * side.mobility * side.rest * where(drop > 0, drop, 0))
        return Law(inflow)
