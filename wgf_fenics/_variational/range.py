"""How far a variational step is from the equation, in ways that no error estimate in time sees.

Nothing here takes a solve. Fluxes are per unit conductance, and point from right to left.
"""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import largest, total
from .._method import STRAIN_LIMIT, Strain
from .._model import Model
from .._model.couplings import stiffening
from .._model.faces import TINY, Side, centring
from .._symbolic import Pointwise, densities

_ROWS = densities(5)
_SIDES = [Side._make([_ROWS[k]] * 5 + [_ROWS[k + 2]] * 3) for k in (0, 1)]  # a mobility and a scale
_CENTRING = Pointwise(lambda: [centring(_SIDES[0], _SIDES[1], _ROWS[4])])
# A flux through a cliff counts once it is this share of all the motion.
_TRICKLE = 1e-3
# The antidiffusion at the crest behind a step that is carried along is this share of the motion.
_CREST = 0.25
# A face is a step if the potential is this many times as steep there as a uniform slope of the same
# mean. Once mass is at its foot, another method is safer, though the result need not be wrong.
_STEP, _AT_A_STEP = 2, 0.5
# At this cell Péclet number the centred flux over a step is a fifth too large.
_PECLET = 1.5
# Less than this share of the mean density is what the solver leaves in a vacuum.
_PRESENT = 1e-5


class Range:
    """Measures the strain of a model's LJKO steps, for the worst species. Collective."""

    def __init__(self, model: Model) -> None:
        self._model, self._operators = model, model.operators
        self._heights: Array | None = None
        self._steps: Array | None = None
        self._slopes: Array | None = None
        self._pull: Array | float = 0.0
        self._stiffening = stiffening(model.couplings, model.saturated)

    def strain(
        self, old: Array, new: Array, potential: Array, length: float, fields: Array
    ) -> Strain:
        """That of the step between these densities, with ψ, the length τ and Poisson's fields."""
        model = self._model
        if model.solved:
            # A field makes steps and cliffs as a potential does, but they move.
            self._pull = np.hstack([each.weights for each in model.solved]) @ fields
            self._heights = None
        middle, slope = self._operators.average_and_gradient(
            model.mobility(old + new) / 2, potential
        )
        return Strain(*self._in_time(middle * slope, slope, length), self._in_space(new, slope))

    def _in_time(self, flux: Array, slope: Array, length: float) -> tuple[float, float]:
        """The work of the term q = (τ/4)|∇ψ|², which the equation lacks, over the dissipation."""
        model, operators = self._model, self._operators
        q = model.mobility(length / 4 * operators.cell_average(slope**2))
        work = flux * operators.gradient(q)
        dissipation, gross, net = self._face_sums(np.array([flux * slope, np.abs(work), work]))
        # Where q rises and falls again along the way, it has lowered a barrier.
        hump = gross - np.abs(net)
        # Phases displace one another, so one that flows with ease does not set its own rate.
        jump = (hump.sum(), dissipation.sum()) if model.saturated else (hump, dissipation)
        return _worst(gross, dissipation), _worst(*jump)

    def _in_space(self, density: Array, slope: Array) -> float:
        """The largest of five faults of the centred mobility, each against what it disturbs."""
        operators, layout = self._operators, self._operators.mesh.layout
        around = layout.with_ghosts(np.array([self._model.mobility(density), self._scale(density)]))
        (left, scale), (right, other) = (
            around.take(side, axis=-1) for side in (layout.faces.left, layout.faces.right)
        )
        flux = (right + operators.left_share * (left - right)) * slope
        false = flux - self._safe_mean(left, right, slope) * slope
        sides = np.array([left, right, scale, other, slope * layout.faces.distance])
        theta = _CENTRING(sides.reshape(5, -1)).reshape(left.shape)
        rates = [
            *operators.divergence(np.array([flux, false])),
            self._wiggles(right - left, (1 - theta) * slope),
        ]
        motion, doubtful, wiggles = total(operators.comm, np.abs(rates) @ operators.capacity)
        # A wall of one cell is open to the centred mean, and may hide behind other motion. Of the
        # flux that climbs it and comes down again, the second half is false.
        climb, leak = self._face_sums(np.abs([flux, false]) * self._cliffs(density))
        steep = self._meets_a_step(density, (left, right), (scale, other))
        steep = steep or _worst(self._uphill(flux, np.maximum(scale, other)), motion) > STRAIN_LIMIT
        return max(
            _worst(np.maximum(doubtful, wiggles / _CREST), motion),
            _worst(leak, climb / 2 + _TRICKLE * motion),
            _AT_A_STEP * steep,
        )

    def _uphill(self, flux: Array, scale: Array) -> Array:
        """The flux up slopes that the mesh does not resolve, though they may be no steps."""
        if self._slopes is None:
            return np.zeros(len(flux))
        climbs = (self._slopes * flux < 0) & (np.abs(self._slopes) > _PECLET * scale)
        return self._face_sums(climbs * np.abs(flux) / self._operators.mesh.layout.faces.distance)

    def _meets_a_step(
        self, density: Array, mobilities: tuple[Array, Array], scales: tuple[Array, Array]
    ) -> bool:
        """Whether mass lies below a step that is higher than its diffusion holds across a cell."""
        if self._steps is None:
            return False
        mobility, scale = (np.where(self._steps > 0, *sides) for sides in (mobilities, scales))
        present = mobility > _PRESENT * self._model.mobility(self._model.mean(density))
        return bool(
            largest(self._operators.comm, (present & (np.abs(self._steps) > _PECLET * scale)).any())
        )

    def _safe_mean(self, left: Array, right: Array, slope: Array) -> Array:
        """A mean that lets nothing leave an empty cell, and heeds on which side the resistance is.

        It mends just that, so it is the centred one at a front in a uniform medium, on any mesh.
        """
        (on_left, on_right), share = self._operators.resistances(), self._operators.left_share
        weight = share * on_left / (share * on_left + (1 - share) * on_right)
        contrast = (right - left) / (left + right + TINY)
        # Into a fuller cell, the last factor turns the arithmetic mean into the harmonic one.
        return (right + weight * (left - right)) * (1 - contrast**2 * (contrast * slope < 0))

    def _wiggles(self, difference: Array, drift: Array) -> Array:
        """How fast a monotone flux would level the crests and troughs along the flow.

        Elsewhere the centred flux is the more accurate one, and is not held against the step.
        """
        operators = self._operators
        if not drift.any():
            return np.zeros((len(drift), len(operators.capacity)))
        back, forth = (
            operators.conductance * np.maximum(s * drift, 0) * difference for s in (1, -1)
        )
        upstream, downstream = (
            np.array([operators.collect(a, -b) for a, b in zip(*pair, strict=True)])
            for pair in ((back, forth), (forth, back))
        )
        extreme = np.sign(upstream) * np.sign(downstream) > 0
        return extreme * (upstream + downstream) / (2 * operators.capacity)

    def _scale(self, density: Array) -> Array:
        """ρ E'', the drop of potential that diffusion holds across one cell."""
        lifted = density + 1e-12 * self._model.mean(density)
        curvature = np.einsum("iin->in", self._model.centred_energy.derivatives(lifted)[1])
        curvature = curvature.sum(axis=0) if self._model.saturated else curvature
        return lifted * (curvature if self._stiffening is None else curvature + self._stiffening)

    def _cliffs(self, density: Array) -> Array:
        """The slope of E' at a uniform density, over the largest drop of it across any face."""
        if self._heights is None:
            model, operators = self._model, self._operators
            uniform = model.mean(density) + 0 * density
            level = model.centred_energy.derivatives(uniform)[0]
            level += self._pull
            level -= model.saturated * level.mean(axis=0)
            faces, level = operators.mesh.layout.faces, operators.mesh.layout.with_ghosts(level)
            rises = np.where(
                operators.conductance > 0, level[:, faces.right] - level[:, faces.left], 0
            )
            drops, count = np.abs(rises), operators.mesh.report().num_faces
            mean = total(operators.comm, drops / faces.distance @ faces.owned) / max(count, 1)
            steep = drops / faces.distance > _STEP * operators.mesh.dim * mean[:, None]
            self._steps = rises * steep if largest(operators.comm, steep.any()) else None
            # Any slope is too steep for the edge of a drop, so the mean density must fail too.
            scale = operators.mesh.layout.with_ghosts(self._scale(uniform))
            steep = drops > _PECLET * np.maximum(scale[:, faces.left], scale[:, faces.right])
            self._slopes = rises * steep if largest(operators.comm, steep.any()) else None
            highest = largest(operators.comm, drops.max(axis=1, initial=TINY))
            self._heights = drops / highest[:, None] / faces.distance
        return self._heights

    def _face_sums(self, values: Array) -> Array:
        operators = self._operators
        return total(operators.comm, operators.cell_average(values) @ operators.capacity)


def _worst(part: Array, whole: Array) -> float:
    return float(np.max(part / np.maximum(whole, TINY)))
