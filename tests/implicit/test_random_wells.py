"""Seeded random reservoirs with wells, in which few solves may fail."""

import gc

import numpy as np
import pytest

import wgf_fenics as wgf
from benchmarks.robustness.open_problems import reservoir
from wgf_fenics._linalg.incomplete import IncompleteFactor

NAMES = "water", "other"


def run(seed):
    flow, t_end = reservoir(np.random.default_rng(seed))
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
