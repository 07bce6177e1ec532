"""Seeded random reservoirs with wells, in which few solves may fail."""

import gc

import numpy as np
import pytest
from problems import distance

import wgf_fenics as wgf
from wgf_fenics._linalg.incomplete import IncompleteFactor

SIZE, NAMES = np.array([300, 150, 30]), ("water", "other")


def reservoir(seed):
    """A flow, and the time in which half of its pore volume is injected."""
    rng = np.random.default_rng(seed)
    dim = int(rng.choice([2, 2, 3]))
    size = SIZE if dim == 3 else SIZE[[0, rng.integers(1, 3)]]
    bounds = [(0, length) for length in size]
    mesh = wgf.grid((6, 4, 4) if dim == 3 else (12, 8), bounds=bounds)
    if size[-1] > 100 and rng.random() < 0.7:
        mesh = wgf.rectangle(30, bounds=bounds, cells=rng.choice(["primal", "voronoi"]))
    permeability = 1e-13 * 10 ** (rng.uniform(0, 2) * rng.uniform(-1, 1, mesh.num_cells))
    n, index, entry = rng.uniform(1.4, 5), rng.uniform(0.7, 4), 10 ** rng.uniform(2.5, 5)
    law, capillary = [
        (wgf.Corey(rng.uniform(1, 4)), wgf.BrooksCorey(entry * (permeability / 1e-13) ** -0.25)),
        (wgf.Burdine(index), wgf.BrooksCorey(entry, index)),
        (wgf.Mualem(n), wgf.VanGenuchten(1 / entry, n)),
    ][rng.integers(3)]
    residual, drainage = rng.choice([0, 0.15]), rng.random() < 0.5
    both = {"relative_permeability": law, "residual": residual}
    density, viscosity = [(800, 1e-2), (700, 5e-4), (50, 2e-5)][rng.integers(3)]
    water = 1 if drainage else residual + rng.choice([0, 0.1])
    phases = [
        wgf.Phase("water", density=1000, viscosity=1e-3, initial=water, **both),
        wgf.Phase("other", density=density, viscosity=viscosity, **both),
    ]
    t_end = 10 ** rng.uniform(7, 9.5)
    rate = 0.1 * size.prod() / t_end

    def path(low, high):
        ends = size * rng.uniform(0.02, 0.98, (2, dim))
        ends[:, 0] = size[0] * rng.uniform(low, high, 2)
        return ends.tolist()

    control = {"rate": -rate} if rng.random() < 0.5 else {"pressure": 1e7}
    wells = [
        wgf.Well("in", path(0.01, 0.3), rate=rate, phase=phases[int(drainage)].name),
        wgf.Well("out", path(0.7, 0.99), **control),
    ]
    rock = {"porosity": 0.2, "permeability": permeability, "gravity": 9.81}
    capillary = capillary if rng.random() < 0.6 else None
    return wgf.MultiphaseFlow(mesh, phases, capillary=capillary, wells=wells, **rock), t_end


def run(seed):
    flow, t_end = reservoir(seed)
    states = list(flow.steps(t_end, tol=1e-2))
    return states, sum(state.iterations for state in states)


# Seed 10 needs the stretching of updates, and seed 14 the wells' attainable flows.
@pytest.mark.parametrize(("seed", "most"), [(1, 130), (6, 230), (10, 135), (11, 110), (14, 200)])
def test_few_solves_fail_and_the_balance_closes(seed, most):
    states, iterations = run(seed)
    assert iterations < most
    assert sum("solve failed" in state.note for state in states) <= 2
    first, last = states[0], states[-1]
    assert min(state.density.min() for state in states) >= 0
    entered = [last.balance[f"in_{name}"] + last.balance[f"out_{name}"] for name in NAMES]
    assert last.mass - first.mass == pytest.approx(entered, abs=1e-12 * first.mass.sum())


def test_a_solve_that_ends_by_its_updates_is_as_good_as_one_that_ends_by_its_residual(monkeypatch):
    early, fewer = run(0)
    monkeypatch.setattr("wgf_fenics._implicit.stopping.Stopping._settled", lambda *_: False)
    late, more = run(0)
    assert fewer < more
    assert distance(early[-1].density, late[-1].density) < 1e-3


def test_the_solver_of_the_first_readings_is_freed_without_the_collector():
    def factors():
        return sum(type(each) is IncompleteFactor for each in gc.get_objects())

    water = wgf.Phase("water", initial=0, relative_permeability=wgf.Corey(2))
    wells = [wgf.Well("in", (0, 0), rate=1), wgf.Well("out", (1, 1), pressure=0)]
    flow = wgf.MultiphaseFlow(wgf.grid((40, 40)), [water, wgf.Phase("oil")], wells=wells)
    gc.collect()
    gc.disable()
    try:
        before, states = factors(), flow.steps(1)
        assert next(states).balance["in_pressure"] > 0
        assert factors() == before
    finally:
        gc.enable()
