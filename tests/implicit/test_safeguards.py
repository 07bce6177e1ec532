"""Each safeguard earns its place. Two more have their tests in `test_implicit.py`.

Those are COMPARTMENTS, with drops in separate wells, and KEEPS, with a crowd in one endless step.
"""

import numpy as np
import pytest
from problems import last

import wgf_fenics as wgf
from benchmarks.robustness.safeguards import run

# A problem that fails without it, or takes about twice these iterations or more.
NEEDED = {
    "REGULARISATION": (20478, 70),
    "KEPT": (10107, 100),
    "CHOP": (11306, 65),
    "STRETCH": (21043, 65),
    "RELIEF": (21226, 110),
    "RANGE": (21059, 400),
    "ITERATE_MASS": (10018, 40),
    "DAMPING": (20098, 80),
    "SHOCK_GUESS": (10123, 120),
    "REBLEND": (20527, 50),
    "SETBACKS": (20062, 600),
    "AT_REST": (10152, 600),
    "VALVES": (20157, 130),
    "TEMPERED": (11271, 150),
}


@pytest.mark.parametrize(("seed", "most"), NEEDED.values(), ids=NEEDED)
def test_a_problem_that_needs_a_safeguard(seed, most):
    outcome = run(seed)
    assert outcome.verdict is None, outcome.evidence
    assert outcome.iterations <= most


def test_an_absent_species_with_an_infinite_potential_is_seeded():
    ends = {"left": wgf.Dirichlet(1)}
    states = list(
        wgf.GradientFlow(wgf.interval(20), wgf.PorousMedium(0.6), 0, boundaries=ends).steps(1, 0.1)
    )
    assert not states[1].note
    assert states[-1].mass > 0.8


def test_pruning_leaves_no_trace_beyond_a_seal():
    mesh = wgf.grid((12, 12))
    height = mesh.centers[1]
    phases = [wgf.Phase("water"), wgf.Phase("oil", density=0.5, initial=0.6 * (height < 0.3))]
    seal = wgf.BrooksCorey(np.where(abs(height - 0.6) < 0.1, 50, 0.1))
    flow = wgf.MultiphaseFlow(mesh, phases, gravity=1, capillary=seal)
    states = flow.steps(100, tol=1e-2, scheme="implicit", linear_solver="multigrid")
    assert not any(state.density[1, height > 0.5].any() for state in states)


def test_no_jitter_stirs_a_reservoir_at_rest():
    mesh, law = (
        wgf.grid((4, 25), bounds=[(0, 400), (0, 50)]),
        {"relative_permeability": wgf.Corey(2)},
    )
    start = 0.2 + 0.8 * np.maximum((mesh.centers[1] - 10) * 200 * 9.81 / 5e3, 1) ** -2
    water = wgf.Phase("water", density=1000, viscosity=1e-3, initial=start, residual=0.2, **law)
    oil = wgf.Phase("oil", density=800, viscosity=3e-3, **law)
    side = {"left": wgf.Pressure(lambda x: 3e7 - 9810 * x[1])}
    rock = {"capillary": wgf.BrooksCorey(5e3), "porosity": 0.2, "permeability": 1e-12}
    flow = wgf.MultiphaseFlow(mesh, [water, oil], gravity=9.81, boundaries=side, **rock)
    assert last(flow, 3e9).step < 20


@pytest.mark.parametrize("seed", [2631, 20103, 2527], ids=["demixing", "demixing in 3D", "growth"])
def test_continuation_passes_the_folds_of_a_long_step(seed):
    assert run(seed).verdict is None


def test_a_step_that_eulers_faces_spoil_is_taken_at_first_order():
    assert run(31007).verdict is None
