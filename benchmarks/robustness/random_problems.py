"""Seeded random problems that are meant to hurt, each with what is known of its answer.

Those of even seeds have a barrier across the last axis. All are drawn at unit scale, and most are
then stated in other units. They have about 40 to 100 cells, primal or Voronoi, in one to three
dimensions. Their data are rough, and their permeabilities differ by up to 1e6, or 1e9 in a
membrane. Many run for a million diffusion times or more.

Compared with the matrix exponential of Scharfetter and Gummel's fluxes:
    escape       diffusion over a barrier of 4 to 16 kT
    membrane     drift and diffusion through a tight layer
    drift        drift and diffusion
    signal       a decaying bump, down to 1e-6 of its background
Nothing may cross:
    hill         a porous medium, with or without a cap, behind a hill above its potential
    wall         one or two species beside V = 1e3, 1e12 or ∞
    seal         oil, and perhaps gas, under an entry pressure that they cannot reach
They must come to rest:
    puddle       exponents from 0.6 to 8 in a potential
    crowd        one or two species under a cap
    swarm        diffusion with attraction by r²/2, or by log r with no known answer
    segregation  two phases under gravity, or three with no known answer
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import eigh
from scipy.special import exprel

import wgf_fenics as wgf

MESHES = {
    "interval": lambda side: wgf.interval(40, bounds=(0, side)),
    "grid": lambda side: wgf.grid((6, 12), bounds=[(0, side)] * 2),
    "3D grid": lambda side: wgf.grid((3, 3, 8), bounds=[(0, side)] * 3),
    "triangles": lambda side: wgf.rectangle(0.2 * side, bounds=[(0, side)] * 2),
    "Voronoi": lambda side: wgf.rectangle(0.13 * side, bounds=[(0, side)] * 2, cells="voronoi"),
    "3D Voronoi": lambda side: wgf.box(0.34 * side, bounds=[(0, side)] * 3, cells="voronoi"),
}
# The side, and the units of density, energy per mass and permeability.
UNITS = {"unit": (1, 1, 1, 1), "colloid": (1e-6, 1e20, 4e-21, 1e8), "field": (100, 1e3, 1e5, 1e-10)}

LEAK = 1e-6
"""The share of the mass that may be beyond a barrier that holds."""
ERROR = 0.05
"""The relative L¹ error allowed. On meshes this coarse, two sound fluxes differ by some percent."""
CROSSING = 0.2
"""The relative error allowed in the amount that crosses a barrier."""
UNREST = 1e-3
"""The energy that a state at rest may still gain between neighbours, relative to its scale."""


@dataclass
class Problem:
    """`faults` yields a verdict and its evidence for whatever is wrong with the last density."""

    about: str
    flow: wgf.GradientFlow | wgf.MultiphaseFlow
    t_end: float
    faults: Callable = lambda density: iter(())
    cap: float = np.inf


@cache
def _mesh(kind, side):
    return MESHES[kind](side)


class Draw:
    """A mesh, a medium and units, and the parts that problems on them are made of."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        kind, units = rng.choice(list(MESHES)), rng.choice(list(UNITS))
        self.side, self.density, self.energy, self.mobility = map(float, UNITS[units])
        self.time = self.side**2 / (self.energy * self.mobility)
        self.about = f"{kind}, {units} scale"
        self.mesh = _mesh(kind, self.side)
        self.faces = faces = self.mesh.layout.faces
        self.x = self.mesh.centers / self.side
        self.height, self.ones = self.x[-1], np.ones(self.mesh.num_cells)
        self.porosity = self.ones * (rng.uniform(0.05, 1, len(self.ones)) if self.coin(0.3) else 1)
        self.capacity = self.porosity * self.mesh.volumes / self.side**self.mesh.dim
        self.permeability = self.ones
        if self.coin(0.3):
            contrast = 10.0 ** rng.choice([-6, -3, 3, 6])
            self.permeability = np.where(self.distance() < 0.3, contrast, 1)
        # The barrier takes in every neighbour of the near side, so it has no gap on any mesh.
        self.near = self.height < 0.45
        self.barrier = self.height < 0.45 + rng.uniform(0, 0.2)
        across = self.near[faces.left] != self.near[faces.right]
        self.barrier[faces.left[across]] = self.barrier[faces.right[across]] = True
        self.beyond = ~self.barrier
        self.barrier &= ~self.near

    def coin(self, chance=0.5):
        return self.rng.random() < chance

    def decades(self, low, high):
        return 10 ** self.rng.uniform(low, high)

    def distance(self):
        """From a random point."""
        return np.linalg.norm(self.x.T - self.rng.random(self.mesh.dim), axis=1)

    def start(self, where=True):
        """One cell, a block, a bump, noise or a constant, with a peak of 1."""
        r = np.where(where, self.distance(), np.inf)
        r -= r.min()
        shapes = [r == 0, r < 0.25, np.exp(-40 * r**2), self.rng.random(len(r)) ** 4, self.ones]
        shape = self.rng.choice(shapes) * where
        return shape / shape.max()

    def slope(self):
        """A potential: a tilt, a cone or a bowl."""
        shapes = [self.height, 1 - self.height, self.distance(), self.distance() ** 2]
        return self.decades(-1, 1.3) * self.rng.choice(shapes)

    def long_time(self):
        """One after which everything is at rest."""
        return self.decades(6, 10) / self.permeability.min()

    def diffusion(self, exponent):
        if exponent == 1:
            return wgf.Entropy()
        return self.density ** (1 - exponent) * wgf.PorousMedium(exponent)

    def described(self, about, t_end):
        contrast = self.permeability.max() / self.permeability.min()
        return f"{about}; {self.about}, contrast {contrast:.0e}; {t_end:.1e} units of time"

    def problem(self, about, energy, initial, t_end, faults=lambda rho: (), cap=np.inf, **physics):
        if cap < np.inf:
            energy = energy + wgf.DensityCap(cap * self.density)
        flow = wgf.GradientFlow(
            self.mesh,
            self.energy * energy,
            self.density * initial if initial.ndim == 1 else list(self.density * initial),
            porosity=self.porosity,
            permeability=self.mobility * self.permeability,
            **physics,
        )
        about = self.described(about, t_end)
        return Problem(
            about,
            flow,
            t_end * self.time,
            lambda rho: faults(rho / self.density),
            cap * self.density,
        )

    def linear(self, potential, steps=False):
        """The slowest rate of drift and diffusion, and their matrix exponential on a density.

        The fluxes are those of Scharfetter and Gummel, which are symmetric about the equilibrium.
        If the potential `steps` on the faces, they are those of two half cells in series.
        """
        faces, k = self.faces, self.permeability
        left, right, share = faces.left, faces.right, faces.left_share
        weight = faces.area / faces.distance / (share / k[left] + (1 - share) / k[right])
        weight = weight * self.side ** (2 - self.mesh.dim)
        gibbs = np.exp(potential.min() - potential)
        if steps:
            halves = share / k[left], (1 - share) / k[right]
            weight *= sum(halves) / (halves[0] / gibbs[left] + halves[1] / gibbs[right])
        else:
            weight *= gibbs[left] / exprel(potential[right] - potential[left])
        matrix = np.zeros((len(k), len(k)))
        np.add.at(matrix, (left, right), -weight)
        matrix += matrix.T
        matrix -= np.diag(matrix.sum(axis=1))
        rates, modes = eigh(matrix, np.diag(self.capacity * gibbs))
        rates[0] = 0

        def evolve(rho, t):
            return gibbs * (modes @ (np.exp(-t * rates) * (modes.T @ (self.capacity * rho))))

        return rates[1], evolve

    def amount(self, rho, where=True):
        return float(np.sum(self.capacity * where * rho))

    def sealed(self, rho):
        if (share := self.amount(rho, self.beyond) / self.amount(rho)) > LEAK:
            yield "leaked", f"{share:.1e} of the mass crossed"

    def close(self, rho, right):
        if (error := self.amount(abs(rho - right)) / self.amount(abs(right))) > ERROR:
            yield "wrong", f"off by {error:.1e}"

    def at_rest(self, rho, potential, scale, room=np.inf):
        """No cell has anything to give to a neighbour that has room and a lower potential."""
        giver = np.concatenate([self.faces.left, self.faces.right])
        taker = np.concatenate([self.faces.right, self.faces.left])
        movable = np.minimum((self.capacity * rho)[giver], (self.capacity * room)[taker])
        gain = movable @ np.maximum(potential[giver] - potential[taker], 0)
        if (unrest := gain / (scale * self.amount(rho))) > UNREST:
            yield "wrong", f"not at rest, by {unrest:.1e}"


def pressure(rho, exponent):
    rho = np.maximum(rho, 1e-300)
    return np.log(rho) if exponent == 1 else exponent / (exponent - 1) * rho ** (exponent - 1)


def crossing(draw, about, potential, steps=False):
    """Linear flow through a barrier, until a thousandth to nearly all of what will cross has."""
    initial = draw.start(draw.near)
    values = potential(draw.mesh.centers) if callable(potential) else potential
    rate, evolve = draw.linear(values, steps)
    t_end = draw.decades(-3, 0.5) / rate
    exact = evolve(initial, t_end)

    def faults(rho):
        got, right = (
            draw.amount(each, draw.beyond) / draw.amount(initial) for each in (rho, exact)
        )
        if abs(got - right) > CROSSING * right + 1e-4:  # the default tol
            yield "leaked" if got > right else "wrong", f"{got:.2e} crossed, not {right:.2e}"
        yield from draw.close(rho, exact)

    return draw.problem(about, wgf.Entropy() + wgf.Potential(potential), initial, t_end, faults)


def escape(draw):
    # With a contrast as well, the slowest rate would drown in the round-off of the fastest.
    draw.permeability = np.clip(draw.permeability, 0.1, 10)
    height = draw.rng.uniform(4, 16)

    def hump(x):
        return height * np.exp(-(((x[-1] / draw.side - 0.5) / 0.15) ** 2))

    steps = draw.coin()
    return crossing(draw, f"{height:.1f} kT", height * draw.barrier if steps else hump, steps)


def membrane(draw):
    draw.permeability = np.where(draw.barrier, draw.decades(-9, -3), 1)
    return crossing(draw, "linear", draw.slope() / 4)


def hill(draw):
    """The greatest potential in the drop never rises, so a higher hill stays dry."""
    initial, potential = draw.start(draw.near), draw.slope()
    exponent = draw.rng.choice([1.5, 2, 3, 5])
    level = (pressure(initial, exponent) + potential)[draw.near].max()
    potential = np.where(draw.barrier, level * (1 + draw.decades(-1, 2)), potential)
    energy = draw.diffusion(exponent) + wgf.Potential(potential - 5 * draw.beyond)
    cap = draw.rng.choice([1.2, np.inf])
    about = f"exponent {exponent:g}, cap {cap:g}"
    return draw.problem(about, energy, initial, draw.decades(0, 10), draw.sealed, cap)


def wall(draw):
    height, exponent = draw.rng.choice([1e3, 1e12, np.inf]), draw.rng.choice([1, 2, 4])
    initial = np.array([draw.start(draw.near) for _ in range(draw.rng.integers(1, 3))])
    energy = draw.diffusion(exponent) + wgf.Potential(np.where(draw.barrier, height, draw.slope()))
    about = f"height {height:g}, exponent {exponent:g}, {len(initial)} species"
    return draw.problem(about, energy, initial.squeeze(), draw.decades(0, 10), draw.sealed)


def reservoir(draw, oil, entry_pressure, t_end, faults, gas=None):
    """Water, oil and perhaps gas. A column of water as high as the domain weighs 10."""
    weight, viscosity = draw.density * draw.energy, draw.decades(-0.5, 2)
    fluids = [("water", 1, 1, None), ("oil", 0.8, viscosity, oil), ("gas", 0.1, 0.1, gas)]
    phases = [
        wgf.Phase(name, density=rho * draw.density, viscosity=1e-3 * mu, initial=initial)
        for name, rho, mu, initial in fluids[: 2 if gas is None else 3]
    ]
    flow = wgf.MultiphaseFlow(
        draw.mesh,
        phases,
        capillary=wgf.BrooksCorey(weight * entry_pressure),
        gravity=10 * draw.energy / draw.side,
        porosity=draw.porosity,
        permeability=1e-3 * draw.mobility / draw.density * draw.permeability,
    )
    about = draw.described(f"{len(phases)} phases", t_end)
    return Problem(about, flow, t_end * draw.time, faults)


def seal(draw):
    """The entry pressure exceeds the first capillary pressure and all the buoyancy together."""
    oil, entry = draw.rng.uniform(0.1, 0.7) * draw.start(draw.near), draw.decades(-2, 0)
    gas = 0.2 * draw.start(draw.near) if draw.coin(0.2) else None
    most = entry / np.sqrt(0.1) + (2 if gas is None else 9)
    entry = np.where(draw.barrier, most * draw.decades(0.1, 2), entry)
    draw.permeability = np.where(draw.barrier, draw.decades(-5, 0), draw.permeability)
    return reservoir(draw, oil, entry, draw.decades(1, 9), lambda s: draw.sealed(s[1:]), gas)


def drift(draw):
    initial, potential = draw.start(), draw.slope()
    rate, evolve = draw.linear(potential)
    t_end = draw.long_time() if draw.coin() else draw.decades(-1, 1) / rate
    energy, right = wgf.Entropy() + wgf.Potential(potential), evolve(initial, t_end)
    about = f"{np.ptp(potential):.1f} kT"
    return draw.problem(about, energy, initial, t_end, lambda rho: draw.close(rho, right))


def signal(draw):
    """The error is relative to what is left of the signal, not to its background."""
    rate, evolve = draw.linear(0 * draw.ones)
    shape = np.exp(-10 * draw.distance() ** 2)
    shape = evolve(shape - draw.amount(shape) / draw.amount(1), 0.1 / rate)
    t_end = draw.decades(-0.5, 0.3) / rate
    shape /= draw.amount(abs(evolve(shape, t_end))) / draw.amount(1)
    size, right = min(draw.decades(-6, -2), 0.5 / abs(shape).max()), evolve(shape, t_end)

    def faults(rho):
        return draw.close((rho - 1) / size, right)

    return draw.problem(f"size {size:.0e}", wgf.Entropy(), 1 + size * shape, t_end, faults)


def puddle(draw):
    exponent, potential = draw.rng.choice([0.6, 1.5, 2, 4, 8]), draw.slope()
    energy = draw.diffusion(exponent) + wgf.Potential(potential)

    def faults(rho):
        return draw.at_rest(rho, pressure(rho, exponent) + potential, 1 + np.ptp(potential))

    return draw.problem(f"exponent {exponent:g}", energy, draw.start(), draw.long_time(), faults)


def crowd(draw):
    potential, count = draw.slope(), draw.rng.integers(1, 3)
    initial = np.array([draw.start(draw.height > 0.3) for _ in range(count)])
    initial *= draw.rng.choice([0.5, 1]) / initial.sum(axis=0).max()

    def faults(rho):
        rho = np.atleast_2d(rho).sum(axis=0)
        return draw.at_rest(rho, potential, np.ptp(potential), room=1 - rho)

    energy, about = wgf.Potential(potential), f"{count} species"
    return draw.problem(about, energy, initial.squeeze(), draw.long_time(), faults, cap=1)


def swarm(draw):
    """Attraction by r²/2 is a bowl about the centre of mass. For log r no answer is known."""
    initial, exponent, strength = draw.start(), draw.rng.choice([1, 2]), draw.decades(0, 1.7)
    quadratic = draw.coin(0.7)
    kernel = (lambda r: (r / draw.side) ** 2 / 2) if quadratic else lambda r: np.log(r / draw.side)
    strength /= 1 if quadratic else 8
    volumes = draw.capacity * draw.side**draw.mesh.dim
    attraction = strength / (draw.density * volumes @ initial) * wgf.Interaction(kernel)

    def faults(rho):
        if quadratic:
            center = draw.x @ (volumes * rho) / (volumes @ rho)
            bowl = strength * np.sum((draw.x.T - center) ** 2, axis=1) / 2
            yield from draw.at_rest(rho, pressure(rho, exponent) + bowl, 1 + strength)

    about = f"{strength:.1f} {'r²/2' if quadratic else 'log r'}, exponent {exponent}"
    energy = draw.diffusion(exponent) + attraction
    return draw.problem(about, energy, initial, draw.long_time(), faults)


def segregation(draw):
    oil, entry = 1 - draw.rng.choice([0.7, 1]) * draw.start(draw.height > 0.3), draw.decades(-2, 0)
    gas = oil * (draw.height < 0.2) if draw.coin(0.2) else None

    def faults(s):
        if gas is None:
            exchange = entry / np.sqrt(np.maximum(s[0], 1e-300)) - 2 * draw.height
            yield from draw.at_rest(s[0], -exchange, 2 + entry, room=s[1])

    return reservoir(draw, oil if gas is None else oil - gas, entry, draw.long_time(), faults, gas)


BARRIERS = escape, membrane, hill, wall, seal
OTHERS = drift, signal, puddle, crowd, swarm, segregation
FAMILIES = BARRIERS + OTHERS


def family(seed):
    families = OTHERS if seed % 2 else BARRIERS
    return families[seed // 2 % len(families)]
