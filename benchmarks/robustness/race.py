"""Race the package, with default options, against an independent method of lines.

    python -m benchmarks.robustness.race SEED ...

Each seeded problem crosses an energy with a mobility, two boundaries, a source and a dependence on
time, on a uniform, graded or radial mesh. Some have two layers, some are a faint signal on a
background, and some lie beside a huge part at rest. The package gets them in units of length, time,
density and energy between 1e-9 and 1e9.

At four times, the densities, those beside each wall and the amounts through each wall are compared
with the reference's on a finer mesh, relative to how much has changed. A run is wrong if it is over
2 % off without a warning, beyond three times the reference's own error on the package's mesh.
If that error falls by 2.5 or more on cells a quarter the size, it is the mesh's, and the verdict is
"coarse".
"""

import sys
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import ufl

import wgf_fenics as wgf
from benchmarks.robustness.lines import Equation, Lines

VERDICTS = "failed", "stalled", "wrong", "coarse", "warned", "no reference"
LIMIT, MOST_STEPS, PARTS = 0.02, 20000, 4
ENERGIES = "entropy", "porous", "fast", "mixing", "cap", "gradient", "interaction", "field"
MOBILITIES = {
    "linear": lambda c, top: c,
    "square": lambda c, top: c * c,
    "crowded": lambda c, top: c * top(1 - c / 2, 0),
    "threshold": lambda c, top: top(c - 0.1, 0) * top(2 - c, 0),
    "hump": lambda c, top: c * (0.1 + 1 / (1 + 30 * (c - 0.5) ** 2)),
    "kink": lambda c, top: c + 3 * top(c - 0.4, 0),
    "constant": lambda c, top: 1 + 0 * c,
}
WALLS = "closed", "dirichlet", "robin", "inflow", "outflow"
SOURCES = "none", "none", "source", "decay", "logistic", "bistable"
TIMES = "constant", "constant", "schedule", "ramp", "periodic", "daylight", "pulses"


class Units(NamedTuple):
    length: float
    time: float
    density: float
    energy: float


@dataclass
class Race:
    """A problem for both, and the size of its signal."""

    about: str
    equation: Equation
    flow: wgf.GradientFlow
    units: Units
    t_end: float
    signal: float


class Clock:
    """A factor between 0 and 1 that varies in time, or does not."""

    def __init__(self, rng, kind, t_end):
        self.kind, self.t_end, self.cycles = kind, t_end, rng.choice([2, 5, 12.5, 25])
        self.breaks = tuple(np.sort(rng.uniform(0.05, 0.95, 2)) * t_end) * (kind == "schedule")
        self.longest = t_end / self.cycles / 30 * (kind in ("periodic", "daylight", "pulses"))

    def __call__(self, t):
        phase = 2 * np.pi * self.cycles * t / self.t_end
        match self.kind:
            case "schedule":
                return (1.0, 0.0, 0.6)[np.searchsorted(self.breaks, t, "right")]
            case "ramp":
                return np.tanh(3 * t / self.t_end) ** 2
            case "periodic":
                return (1 + np.sin(phase)) / 2
            case "daylight":
                return max(np.sin(phase), 0)
            case "pulses":
                return np.exp(-((np.cos(phase / 2) / 0.12) ** 2))
        return 1.0

    def given(self, f, unit, units):
        """f(x, t) as a user would give it."""

        def at(t):
            return lambda x: unit * f(x[0] / units.length, t) + 0 * x[0]

        if self.kind == "schedule":
            return wgf.Schedule({t * units.time: at(t) for t in (0, *self.breaks)})
        return at(0) if self.kind == "constant" else lambda x, t: at(t / units.time)(x)


def _energy(rng, kind, units):
    """The package's energy in dimensionless terms times the units, and the `Equation`'s fields."""
    (length, _, unit, _), m = units, {"porous": rng.choice([2, 3]), "fast": 0.7}.get(kind)
    if m:
        laws = {"first": lambda c: m / (m - 1) * c ** (m - 1), "second": lambda c: m * c ** (m - 2)}
        return unit ** (1 - float(m)) * wgf.PorousMedium(m), laws
    if kind == "mixing":
        mixing = wgf.LocalEnergy(lambda c, x: c * ufl.ln(c / unit) + 0.5 * c**2 / unit)
        return mixing, {"first": lambda c: np.log(c) + c, "second": lambda c: 1 / c + 1}
    energy, laws, strength = wgf.Entropy(), {"first": np.log, "second": np.reciprocal}, rng.normal()
    if kind == "cap":
        return energy + wgf.DensityCap(unit), laws | {"cap": 1.0}
    if kind == "gradient":
        kappa = 10 ** rng.uniform(-2.5, -1)
        return energy + wgf.SquaredGradient(kappa * length**2 / unit), laws | {"kappa": kappa}
    if kind == "interaction":
        kernel = wgf.Interaction(lambda r: np.exp(-10 * (r / length) ** 2))
        laws["kernel"] = lambda r: 2 * strength * np.exp(-10 * r**2)
        return energy + 2 * strength / (unit * length) * kernel, laws
    if kind == "field":
        field = wgf.Poisson(1, 0.1 * length**2, screening=1)
        return energy + strength / unit * field, laws | {"screened": (strength, 0.1)}
    return energy, laws


def _wall(rng, kind, clock, level, signal, units):
    """One end for the package, and for the reference."""
    (length, time, unit, _), size = units, rng.uniform(0.1, 1)
    height = rng.choice([0, size, size]) if signal == 1 else size

    def outside(t):
        return level + signal * height * clock(t)

    value = clock.given(lambda x, t: outside(t), unit, units)
    if kind == "dirichlet":
        return wgf.Dirichlet(value), (kind, outside)
    if kind == "robin":
        coefficient = 10 ** rng.uniform(-2, 2)
        return wgf.Robin(coefficient * length / time, value), (kind, coefficient, outside)
    if kind == "inflow":
        rate = 0.2 * signal * size / max(clock.t_end, clock.t_end**0.5)
        given = clock.given(lambda x, t: rate * clock(t), unit * length / time, units)
        return wgf.Inflow(given), (kind, lambda t: rate * clock(t))
    return (wgf.Outflow(), (kind,)) if kind == "outflow" else (None, None)


def _source(rng, kind, clock, signal, units):
    """The package's arguments, and the reference's."""
    (_, time, unit, _), rate = units, 10 ** rng.uniform(-0.5, 1) / clock.t_end
    if kind == "source":
        middle = rng.uniform(0.2, 0.8)

        def source(x, t):
            return 0.4 * signal / clock.t_end * clock(t) * np.exp(-30 * (x % 1 - middle) ** 2)

        return {"source": clock.given(source, unit / time, units)}, {"source": source}
    law = {
        "decay": lambda c: -c,
        "logistic": lambda c: c * (0.9 - c),
        "bistable": lambda c: 4 * c * (0.9 - c) * (c - 0.3),
    }.get(kind)
    if law is None or signal < 1:
        return {}, {}
    given = {"reaction": lambda c, x: rate * unit / time * law(c / unit)}
    return given, {"reaction": lambda c, t: rate * law(c)}


def drawn(seed, parts=1):
    """The package gets each cell in so many parts."""
    rng = np.random.default_rng(seed)
    length, time, unit, joule = units = Units(*10 ** rng.uniform(-9, 9, 4))
    kind, t_end = ENERGIES[seed % len(ENERGIES)], 10 ** rng.uniform(-2, 1)
    mobility = "linear" if rng.random() < 0.4 else rng.choice(list(MOBILITIES))
    walls, source = list(rng.choice(WALLS, 2)), rng.choice(SOURCES)
    clock = Clock(rng, rng.choice(TIMES), t_end)
    plain = kind not in ("gradient", "interaction", "field")
    power = 0 if kind == "interaction" else int(rng.choice([0, 0, 1, 2]))
    edges = np.linspace(0, 1, 41) ** rng.choice([1, 1, 1.5 if plain else 1.2])
    signal = 10 ** rng.uniform(-6, -2) if rng.random() < 0.2 else 1
    vast = plain and rng.random() < 0.2
    if vast:
        edges = np.r_[edges, 1 + np.cumsum(np.diff(edges)[-1] * 1.4 ** np.arange(1, 45))]
        walls[1], source = "closed", "none"
    calm = vast or signal < 1
    edges = edges + (0.1 if power else 0)
    # These have no meaning in a vacuum, where the flux of the entropy would be infinite.
    floor = 0.15 if mobility == "constant" or kind == "gradient" else 0
    level = rng.uniform(0.2, 0.6) if signal < 1 else floor
    base = level if signal < 1 else max(floor, rng.choice([0.3, 0.3, 0]))
    bump, place = (0 if calm else rng.choice([0, 0.5, 0.5])), rng.uniform(0.3, 0.8)
    if mobility == "constant" or kind == "gradient":
        walls = ["robin" if each == "outflow" else each for each in walls]
        source = "none" if source in ("decay", "bistable") else source
    if calm or not (base or bump):
        walls[0] = rng.choice(["dirichlet", "robin", "inflow"])

    energy, laws = _energy(rng, kind, units)
    signal_of_walls = signal if signal < 1 else 1 - 1e-9 * bool(floor)
    ends = [_wall(rng, each, clock, level, signal_of_walls, units) for each in walls]
    physics, rates = _source(rng, source, clock, signal, units)
    tilt, bend, speed = rng.normal(size=3) * (rng.random(3) < 0.5) * (not calm) / (1 + 20 * floor)
    moves = Clock(rng, clock.kind if rng.random() < 0.3 else "constant", t_end)
    moves.cycles, moves.breaks = clock.cycles, clock.breaks * (moves.kind == "schedule")
    equation = Equation(
        edges,
        power,
        lambda x: base + bump * np.maximum(1 - ((x - place) / 0.25) ** 2, 0) ** 2,
        mobility=lambda c: MOBILITIES[mobility](c, np.maximum),
        walls=tuple(end[1] for end in ends),
        potential=lambda x, t: 2 * tilt * x * moves(t) + bend * np.cos(4 * x),
        velocity=lambda x, t: speed * moves(t),
        longest=clock.longest,
        breaks=clock.breaks,
        **laws,
        **rates,
    )
    layered = plain and not calm and kind != "cap" and mobility == "linear" and rng.random() < 0.4
    if layered:
        jump = rng.uniform(-1, 1) * (5 if kind == "entropy" else 1)
        contrast = 10 ** rng.uniform(-0.5, 2)
        equation = replace(equation, interface=edges[22], contrast=contrast, jump=jump)

    edges = np.interp(np.arange(parts * len(edges) - parts + 1) / parts, range(len(edges)), edges)
    mesh = wgf.interval(length * edges, symmetry=[None, "cylindrical", "spherical"][power])
    beyond = mesh.centers[0] > length * equation.interface
    if tilt or bend:
        energy += wgf.Potential(moves.given(equation.potential, 1, units))
    if layered:
        energy += wgf.Potential(equation.jump * beyond)
    if speed:
        physics["velocity"] = moves.given(equation.velocity, length / time, units)
    if mobility != "linear":
        physics["mobility"] = lambda c, x: unit * MOBILITIES[mobility](c / unit, ufl.max_value)
    own = Lines(replace(equation, edges=edges), PARTS // parts)
    flow = wgf.GradientFlow(
        mesh,
        joule * energy,
        unit * own.means(own.start),
        permeability=length**2 / (time * joule) * np.where(beyond, equation.contrast, 1),
        boundaries={"left": ends[0][0], "right": ends[1][0]},
        **physics,
    )
    features = {"layered": layered, "vast": vast, "faint": signal < 1, "radial": power}
    words = kind, mobility, *walls, source, clock.kind, *filter(features.get, features)
    return Race(f"{' '.join(words)}, to {t_end:.2g}", equation, flow, units, t_end, signal)


def _ours(race, times):
    """As `Lines.solve`, or None if the run stalls."""
    (length, time, unit, _), power, found = race.units, race.equation.power, []
    scale = unit * length ** (power + 1) * [1, 2 * np.pi, 4 * np.pi][power]
    stops = list(time * times)
    for state in race.flow.steps(stops[-1], save_at=stops):
        if state.step > MOST_STEPS:
            return None
        if state.t in stops:
            amounts = [state.balance.get(side, 0) / scale for side in ("left", "right")]
            volumes = race.flow.mesh.volumes.reshape(len(race.equation.edges) - 1, -1)
            means = np.average(state.density.reshape(volumes.shape), axis=1, weights=volumes)
            found.append((means / unit, amounts))
    return tuple(map(np.array, zip(*found, strict=True)))


def _errors(race, start, found, right):
    """Those of the densities, of the densities beside each wall, and of the amounts there."""
    power, gaps = race.equation.power + 1, np.abs(found[0] - right[0])
    volumes, changes = np.diff(race.equation.edges**power) / power, np.abs(right[0] - start)
    # Less than this is the round-off of a background.
    changes = np.maximum(changes - 1e-11 * start, 0)
    gaps, least = np.maximum(gaps - 1e-11 * start, 0), 1e-5 * race.signal
    moved = (changes @ volumes).max() + least
    amounts = np.abs(found[1] - right[1]).max(axis=0) / (np.abs(right[1]).max(axis=0) + moved)
    beside = gaps[:, [0, -1]].max(axis=0) / (changes.max() + least)
    return np.r_[(gaps @ volumes).max() / moved, beside, amounts]


def judge(seed):
    """A verdict or None, and the evidence."""
    race = drawn(seed)
    times = race.t_end * np.array([0.13, 0.37, 0.71, 1])
    try:
        with warnings.catch_warnings(action="ignore"):
            fine = Lines(race.equation, PARTS)
            right = fine.solve(times, race.signal)
            coarse = Lines(race.equation, 1).solve(times, race.signal)
    except FloatingPointError as error:
        return "no reference", f"{race.about}: {error}"
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = _ours(race, times)
        except Exception as error:  # whatever it is, a user would have no answer
            return "failed", f"{race.about}: {type(error).__name__}: {error}"
    if found is None:
        return "stalled", race.about
    ours, meshs = (_errors(race, fine.means(fine.start), x, right) for x in (found, coarse))
    evidence = f"{race.about}: errors {ours.round(3)}, the mesh's {meshs.round(3)}"
    if (ours <= LIMIT + 3 * meshs).all():
        return None, evidence
    if any(w.category is wgf.RangeWarning for w in caught):
        return "warned", evidence
    try:
        found = _ours(drawn(seed, PARTS), times)
    except wgf.ConvergenceError as error:
        return "failed", f"{evidence}, and on finer cells: {error}"
    if found is None:
        return "stalled", f"{evidence}, and on finer cells"
    finer = _errors(race, fine.means(fine.start), found, right)
    falls = (finer <= np.maximum(LIMIT + 3 * meshs, ours / 2.5)).all()
    return "coarse" if falls else "wrong", f"{evidence}, on finer cells {finer.round(3)}"


if __name__ == "__main__":
    for seed in sys.argv[1:]:
        print(seed, *judge(int(seed)), flush=True)
