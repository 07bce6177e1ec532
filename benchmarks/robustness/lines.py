"""A plain method of lines in 1D, on SciPy. It shares no code with the package.

    ∂ρ/∂t + div(m(ρ) (v - k ∇(e'(ρ) + V + w + p))) = source + reaction

Diffusion is the difference of Kirchhoff's potential ∫ m e'', a cap is a stiff penalty p, and w
comes from a squared gradient, an interaction or a field. Each wall, and each side of an interface,
gets a very thin cell. A boundary's law is then applied to that cell's density just as it is stated.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

PENALTY = 3e3
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


def nothing(*_):
    return 0.0


@dataclass
class Equation:
    """All functions take and give arrays.

    Attributes:
        edges: Those of the cells.
        power: The area of a face goes as x to this power.
        first, second: e' and e''.
        walls: For each end None, ("dirichlet", g), ("robin", c, g), ("inflow", q) or ("outflow",).
            Their values are functions of time.
        interface: The edge beyond which k is `contrast` and the potential is `jump` higher.
        screened: (a, b) for w = a u, where u - b Δu = ρ between insulating walls.
        longest: A step short enough to miss nothing in the data.
        breaks: The times at which the data jump.
    """

    edges: np.ndarray
    power: int
    initial: Callable
    first: Callable
    second: Callable
    mobility: Callable
    walls: tuple
    potential: Callable = nothing
    velocity: Callable = nothing
    source: Callable = nothing
    reaction: Callable = nothing
    cap: float = np.inf
    kappa: float = 0.0
    kernel: Callable | None = None
    screened: tuple | None = None
    interface: float = np.inf
    contrast: float = 1.0
    jump: float = 0.0
    longest: float = 0.0
    breaks: tuple = ()


class Lines:
    """An equation on its cells, each cut into so many parts."""

    def __init__(self, equation, parts):
        self.equation = q = equation
        steps = np.arange((len(q.edges) - 1) * parts + 1) / parts
        edges = np.interp(steps, np.arange(len(q.edges)), q.edges)
        thin = (0.2 if q.kappa else 0.02) * np.diff(edges).min()
        near = np.add.outer([edges[0], edges[-1], q.interface], [-thin, thin]).ravel()
        self.edges = edges = np.union1d(edges, near[(near > edges[0]) & (near < edges[-1])])
        self.x = x = (edges[1:] + edges[:-1]) / 2
        self.area, self.volume = edges**q.power, np.diff(edges ** (q.power + 1)) / (q.power + 1)
        self.owner = np.searchsorted(q.edges, x) - 1
        self.points = np.r_[edges[0], x, edges[-1]]
        self.gap, self.seam = np.diff(self.points), edges == q.interface
        self.k = np.where(edges > q.interface, q.contrast, 1.0)
        self.held = np.array([wall is not None and wall[0] == "dirichlet" for wall in q.walls])
        self.band, self.remote = 2 if q.kappa else 1, None
        if q.kernel:
            self.remote = q.kernel(np.abs(self.points[:, None] - x)) * self.volume
        if q.screened:
            across = np.diff(np.eye(len(x)), axis=0)
            stiffness = across.T * (self.area / self.gap)[1:-1] @ across
            field = np.linalg.inv(np.eye(len(x)) + q.screened[1] * stiffness / self.volume[:, None])
            self.remote = q.screened[0] * np.pad(field, [(1, 1), (0, 0)], "edge")
        self.start = q.initial(x) + 0 * x

    def means(self, density):
        """Those over the equation's own cells."""
        return np.bincount(self.owner, self.volume * density) / np.bincount(self.owner, self.volume)

    def solve(self, times, signal):
        """The mean densities and what has entered at each end, at these times after 0."""
        q, state, found, start = self.equation, np.r_[0, 0 * self.start, 0], {}, 0.0
        for end in sorted({*times, *(t for t in q.breaks if 0 < t < times[-1])}):
            # The unknown is the change, so that a background costs no accuracy.
            options = {
                "rtol": 1e-5,
                "atol": 1e-6 * signal,
                "h0": 1e-11 * end,
                "hmax": q.longest,
                "mxstep": 50000,
            }
            span = start + 1e-12 * (end - start), end - 1e-12 * (end - start)
            options |= {"ml": self.band, "mu": self.band, "tcrit": span[1:], "full_output": True}
            states, report = odeint(self.rates, state, span, Dfun=self.jacobian, **options)
            if report["message"] != "Integration successful.":
                raise FloatingPointError(report["message"])
            found[end], state, start = states[-1], states[-1], end
        densities = [self.means(self.start + found[t][1:-1]) for t in times]
        return np.array(densities), np.array([found[t][[0, -1]] for t in times])

    def jacobian(self, state, t):
        """Its bands, by differences that are large enough beside a background."""
        width, here, rows = 2 * self.band + 1, self.rates(state, t), np.arange(len(state))
        nudges, bands = 1e-8 * np.abs(np.r_[0, self.start, 0] + state) + 1e-13, []
        for first in range(width):
            change = self.rates(state + nudges * (rows % width == first), t) - here
            bands.append(np.pad(change, self.band))
        return np.array(bands)[rows % width, rows + np.arange(width)[:, None]] / nudges

    def rates(self, state, t):
        q, rho = self.equation, self.start + state[1:-1]
        ends = [w[1](t) if held else r for w, held, r in zip(q.walls, self.held, rho[[0, -1]])]
        around = np.concatenate([ends[:1], rho, ends[1:]])
        external = q.potential(self.points, t) + q.jump * (self.points > q.interface)
        if self.remote is not None:
            external = external + self.remote @ rho
        drift = q.velocity(self.edges, t) - self.k * np.diff(external) / self.gap
        inner = PENALTY * np.maximum(around - q.cap, 0)
        if q.kappa:
            bent = -q.kappa * np.diff(self.area * np.diff(around) / self.gap) / self.volume
            inner += np.concatenate([bent[:1] * ~self.held[0], bent, bent[-1:] * ~self.held[1]])
        flux = self.fluxes(around, drift - self.k * np.diff(inner) / self.gap)
        for end, sign, wall in zip((0, -1), (1, -1), q.walls, strict=True):
            if not self.held[end]:
                flux[end] = sign * self.entering(wall, rho[end], -sign * drift[end], t)
        flux *= self.area
        gain = q.source(self.x, t) + q.reaction(np.maximum(rho, 0), t) - np.diff(flux) / self.volume
        return np.concatenate([flux[:1], gain, -flux[-1:]])

    def fluxes(self, around, speed):
        q, rise = self.equation, np.diff(around)
        between = np.abs(around[:-1] + (1 + NODES[:, None]) / 2 * rise) + 1e-12
        diffusion = WEIGHTS / 2 @ (q.mobility(between) * q.second(between)) * rise
        # Across a jump of the potential, only the drop of the whole of it makes sense.
        if self.seam.any():
            (i,) = np.flatnonzero(self.seam)
            speed[i] -= np.diff(q.first(np.maximum(around[i : i + 2], 1e-9)))[0] / self.gap[i]
            diffusion[i] = 0
        m = q.mobility(np.maximum(around, 0))
        upstream = np.where(speed > 0, around[:-1], around[1:])
        middle = np.maximum(np.minimum(around[:-1] + rise / 2, 2 * upstream), 0)
        carried = np.where(self.seam, np.where(speed > 0, m[:-1], m[1:]), q.mobility(middle))
        return carried * speed - self.k * diffusion / self.gap

    def entering(self, wall, rho, outward, t):
        match wall:
            case ("robin", coefficient, outside):
                return coefficient * (outside(t) - rho)
            case ("inflow", rate):
                return rate(t)
            case ("outflow",):
                return -self.equation.mobility(max(rho, 0.0)) * max(outward, 0)
        return 0.0
