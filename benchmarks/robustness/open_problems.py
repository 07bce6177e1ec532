"""Seeded random problems for the implicit step that are meant to hurt. No answer is known.

walls       any energy between any boundaries, with a source, a velocity and perhaps a cap
reactions   binding at up to a million times the rate of diffusion, growth, or extinction
traffic     a mobility that ends at a full road, between an entrance and an exit
fields      demixing by a squared gradient, or ions between electrodes
flood       two or three phases driven through a boundary, with laws, residuals and gravity
wells       a reservoir in SI units between an injector and a producer
"""

import numpy as np
import ufl

import wgf_fenics as wgf
from benchmarks.robustness.random_problems import Problem

SIZE = np.array([300, 150, 30])


def walls(draw):
    rng, speed, capped = draw.rng, draw.side / draw.time, draw.coin(0.3)
    exponent, level = rng.choice([0.6, 1, 1, 2, 4]), draw.density * rng.random()
    kinds = [wgf.Dirichlet(level), wgf.Dirichlet(0), wgf.Outflow(), None]
    kinds += [wgf.Robin(speed * draw.decades(-3, 3), level * rng.integers(2))]
    physics = {"velocity": speed * rng.normal(size=draw.mesh.dim)} if draw.coin(0.3) else {}
    if not capped:
        kinds += [wgf.Inflow(level * speed * rng.normal())]
        if draw.coin():
            physics["source"] = draw.density / draw.time * rng.normal() * draw.start()
    physics["boundaries"] = {"left": kinds[rng.choice([0, 1, 4])], "right": rng.choice(kinds)}
    energy = draw.decades(-2, 0) * draw.diffusion(exponent) + wgf.Potential(draw.slope())
    initial, cap = draw.start() * draw.coin(0.8), 1 if capped else np.inf
    about = f"exponent {exponent:g}, {physics['boundaries']}, cap {cap:g}"
    return draw.problem(about, energy, initial, draw.decades(-1, 6), cap=cap, **physics)


def reactions(draw):
    unit, rate, kind = draw.density, draw.decades(0, 6), draw.rng.integers(3)
    about, initial = ("binding", "growth", "extinction")[kind], draw.start()
    rate = (rate if kind == 0 else rate**0.3) / draw.time
    reaction = [
        lambda c, x: [sign * rate / unit * c[0] * c[1] for sign in (-1, -1, 1)],
        lambda c, x: rate * c * (1 - c / unit),
        lambda c, x: -rate * unit * ufl.sqrt(c / unit),
    ][kind]
    if kind == 0:
        initial = np.array([initial, draw.start(), 0 * initial])
    energy = draw.decades(-2, 0) * draw.diffusion(draw.rng.choice([1, 2]))
    t_end = draw.decades(-1, 3 if kind != 1 else 0.5)
    return draw.problem(about, energy, initial, t_end, reaction=reaction)


def traffic(draw):
    unit, power, speed = draw.density, draw.rng.choice([1, 2]), draw.side / draw.time
    ends = {"left": wgf.Dirichlet(unit * draw.rng.random()), "right": wgf.Outflow()}
    ends = draw.rng.choice([ends, {}, {"left": ends["left"], "right": wgf.Robin(speed / 10)}])
    energy = draw.decades(-3, -1) * wgf.Entropy() + wgf.Potential(-draw.x[0])
    return draw.problem(
        f"power {power}, {ends}",
        energy,
        draw.start() * draw.rng.choice([0.6, 1]),
        draw.decades(-1, 4),
        mobility=lambda c, x: c * (1 - c / unit) ** int(power),
        boundaries=ends,
    )


def fields(draw):
    unit, side = draw.density, draw.side
    draw.permeability = np.clip(draw.permeability, 0.1, 10)
    if draw.coin():
        well = wgf.LocalEnergy(lambda c, x: unit * (c / unit * (1 - c / unit)) ** 2)
        energy = well + wgf.SquaredGradient(draw.decades(-2.7, -2) * side**2 / unit)
        initial = 0.3 + 0.3 * draw.start()
        return draw.problem("demixing", energy, initial, draw.decades(-1, 2))
    ends = {"left": wgf.Dirichlet(0), "right": wgf.Dirichlet(draw.decades(0, 1.3))}
    field = wgf.Poisson([1, -1], draw.decades(-4, -1) * unit * side**2, boundaries=ends)
    initial = np.array([0.1 + draw.start()] * 2)
    return draw.problem("ions", wgf.Entropy() + field, initial, draw.decades(-2, 4))


def _laws(rng, permeability):
    """A relative permeability and a capillary pressure, for permeabilities of about 1."""
    n, index, entry = rng.uniform(1.4, 5), rng.uniform(0.7, 4), 10 ** rng.uniform(2.5, 5)
    return [
        (wgf.Corey(rng.uniform(1, 4)), wgf.BrooksCorey(entry * permeability**-0.25)),
        (wgf.Burdine(index), wgf.BrooksCorey(entry, index)),
        (wgf.Mualem(n), wgf.VanGenuchten(1 / entry, n)),
    ][rng.integers(3)]


def _phases(rng, law):
    """Water and another phase, and the name of the one that displaces."""
    residual, drainage = rng.choice([0, 0.15]), rng.random() < 0.5
    both = {"relative_permeability": law, "residual": residual}
    density, viscosity = [(800, 1e-2), (700, 5e-4), (50, 2e-5)][rng.integers(3)]
    water = 1 if drainage else residual + rng.choice([0, 0.1])
    phases = [
        wgf.Phase("water", density=1000, viscosity=1e-3, initial=water, **both),
        wgf.Phase("other", density=density, viscosity=viscosity, **both),
    ]
    return phases, phases[int(drainage)].name


def flood(draw):
    rng = draw.rng
    permeability = 10 ** (rng.uniform(0, 1.5) * rng.uniform(-1, 1, draw.mesh.num_cells))
    law, capillary = _laws(rng, permeability)
    (phases, entering), t_end = _phases(rng, law), draw.decades(1, 4) * draw.side**2
    if draw.coin(0.2):
        water, gas = {"initial": 0.3, "relative_permeability": law}, 0.3 * draw.start()
        phases[0] = wgf.Phase("water", density=1000, viscosity=1e-3, **water)
        phases.append(wgf.Phase("gas", density=10, viscosity=2e-5, initial=gas))
    inflow = wgf.Inflow({entering: 0.2 * draw.side / t_end * draw.decades(-1, 0.3)})
    flow = wgf.MultiphaseFlow(
        draw.mesh,
        phases,
        capillary=capillary if draw.coin(0.6) else None,
        boundaries={"left": inflow, "right": wgf.Pressure(1e7)},
        porosity=0.2,
        permeability=1e-13 * permeability,
        gravity=draw.rng.choice([0, 9.81]) * 100 / draw.side,
    )
    return Problem(draw.described(f"{len(phases)} phases, {law}", t_end), flow, t_end)


def reservoir(rng):
    """A flow, and the time in which half of its pore volume is injected."""
    dim = int(rng.choice([2, 2, 3]))
    size = SIZE if dim == 3 else SIZE[[0, rng.integers(1, 3)]]
    bounds = [(0, length) for length in size]
    mesh = wgf.grid((6, 4, 4) if dim == 3 else (12, 8), bounds=bounds)
    if size[-1] > 100 and rng.random() < 0.7:
        mesh = wgf.rectangle(30, bounds=bounds, cells=rng.choice(["primal", "voronoi"]))
    permeability = 10 ** (rng.uniform(0, 2) * rng.uniform(-1, 1, mesh.num_cells))
    law, capillary = _laws(rng, permeability)
    (phases, entering), t_end = _phases(rng, law), 10 ** rng.uniform(7, 9.5)
    rate = 0.1 * size.prod() / t_end

    def path(low, high):
        ends = size * rng.uniform(0.02, 0.98, (2, dim))
        ends[:, 0] = size[0] * rng.uniform(low, high, 2)
        return ends.tolist()

    control = {"rate": -rate} if rng.random() < 0.5 else {"pressure": 1e7}
    wells = [
        wgf.Well("in", path(0.01, 0.3), rate=rate, phase=entering),
        wgf.Well("out", path(0.7, 0.99), **control),
    ]
    rock = {"porosity": 0.2, "permeability": 1e-13 * permeability, "gravity": 9.81}
    capillary = capillary if rng.random() < 0.6 else None
    return wgf.MultiphaseFlow(mesh, phases, capillary=capillary, wells=wells, **rock), t_end


def wells(draw):
    return Problem("wells", *reservoir(draw.rng))


FAMILIES = walls, reactions, traffic, fields, flood, wells
