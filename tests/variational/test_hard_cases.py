import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    DRIFT,
    assert_invariants,
    distance,
    fokker_planck,
    last,
    random_medium,
    random_phases,
    water_and_oil,
)
from scipy.linalg import expm
from scipy.special import expit, exprel

import wgf_fenics as wgf
from wgf_fenics._variational.ljko.central_path import CentralPath

GRID = wgf.grid((17, 17))


@pytest.mark.parametrize("dt", [1e-3, None])
@pytest.mark.parametrize(
    "energy", [wgf.Entropy(), wgf.PorousMedium(2), wgf.PorousMedium(8)], ids=repr
)
def test_all_mass_in_one_cell(energy, dt):
    flow = wgf.GradientFlow(GRID, energy, lambda x: 17**2 * (np.hypot(*(x - 0.5)) < 0.01))
    states = list(flow.steps(4e-3, dt, tol=None if dt else 1e-2))
    assert_invariants(states)
    density = states[-1].density.reshape(17, 17)
    assert density.max() < 40
    allowed = 1e-5 if dt else 1e-4  # a hundredth of tol
    assert distance(density.T, density) < allowed
    assert distance(density[::-1], density) < allowed


def test_separate_bumps_merge_into_one_level():
    flow = wgf.GradientFlow(GRID, wgf.PorousMedium(2), lambda x: 2 * (x[0] < 0.2) + (x[0] > 0.8))
    states = list(flow.steps(2, tol=1e-3))
    assert_invariants(states)
    np.testing.assert_allclose(states[-1].density, states[0].mass, rtol=1e-4)


def test_barenblatt_with_exponent_8():
    mesh = wgf.interval(200)

    def exact(t, x):
        return wgf.exact.barenblatt(t, x, exponent=8, mass=0.5)

    flow = wgf.GradientFlow(mesh, wgf.PorousMedium(8), lambda x: exact(1e-4, x))
    state = last(flow, 1e-2, t_start=1e-4, tol=1e-3)
    assert distance(state.density, exact(1e-2, mesh.centers)) < 0.01


def test_steps_a_thousand_times_the_usual_reach_the_equilibrium():
    states = list(fokker_planck(GRID).steps(100, 25))
    assert_invariants(states)
    assert distance(states[-1].density, wgf.exact.fokker_planck(100, GRID.centers)) < 1e-3
    mesh = wgf.hourglass(h=0.08)
    states = list(water_and_oil(mesh).steps(5000, 1000))
    assert_invariants(states, saturated=True)
    at_rest = wgf.exact.hourglass_at_rest(mesh.centers, volume=states[0].mass[0])
    assert distance(states[-1].density[0], at_rest, mesh.volumes) < 0.05


@pytest.mark.parametrize("dt", [0.1, None])
@pytest.mark.parametrize(
    ("energy", "steady"),
    [
        (wgf.Entropy(), lambda x: 1 + 0 * x[0]),
        (wgf.Entropy() + DRIFT, lambda x: np.exp(x[0])),
        (wgf.PorousMedium(2) + DRIFT, lambda x: np.maximum(x[0] - 0.45, 0) / 2),
    ],
)
def test_a_start_at_the_steady_state_stays_there(energy, steady, dt):
    states = list(wgf.GradientFlow(GRID, energy, steady).steps(1, dt))
    assert distance(states[-1].density, states[0].density) < 1e-7
    assert len(states) < 20


@pytest.mark.parametrize("dt", [0.02, None])
@pytest.mark.parametrize("energy", [wgf.Entropy(), wgf.PorousMedium(2)], ids=repr)
def test_a_permeability_contrast_of_a_million(energy, dt):
    wall = np.abs(GRID.centers[0] - 0.5) < 0.1
    flow = wgf.GradientFlow(
        GRID, energy, lambda x: x[0] < 0.3, permeability=np.where(wall, 1e-6, 1)
    )
    states = list(flow.steps(0.4, dt, tol=None if dt else 1e-3))
    assert_invariants(states)
    np.testing.assert_allclose(states[-1].density[GRID.centers[0] < 0.4], 5 / 7, rtol=1e-3)


@given(
    seed=st.integers(0, 10**6),
    energy=st.sampled_from(
        [wgf.Entropy(), wgf.PorousMedium(0.6), wgf.PorousMedium(3), wgf.DensityCap(1)]
    ),
    log_dt=st.floats(-5, 1),
)
def test_any_ljko_step_keeps_mass_and_sign_and_lowers_the_energy(seed, energy, log_dt):
    flow = random_medium(seed, energy)
    states = list(flow.steps(2 * 10**log_dt, 10**log_dt, scheme="ljko"))
    assert_invariants(states)
    assert np.diff([state.energy for state in states]).max() < 1e-10


@given(seed=st.integers(0, 10**6), count=st.integers(2, 4), log_dt=st.floats(-3, 0))
def test_any_phases_fill_the_pores_and_keep_their_volumes(seed, count, log_dt):
    flow = random_phases(seed, count, wgf.BrooksCorey(0.1))
    states = list(flow.steps(3 * 10**log_dt, 10**log_dt))
    assert_invariants(states, saturated=True)
    assert states[1].energy < states[0].energy


@pytest.mark.parametrize("dt", [0.01, 8])
def test_a_phase_enters_cells_where_its_energy_is_infinitely_steep(dt):
    mesh = wgf.hourglass(h=0.1)
    before, after = water_and_oil(mesh).steps(dt, dt)
    assert after.density[0] @ (mesh.volumes * (before.density[0] == 0)) > 1e-4


def test_a_gravity_current_in_long_steps_follows_keulegan():
    mesh = wgf.grid((40, 10), bounds=((-150, 150), (0, 1)))
    x = mesh.centers[0]
    phases = [wgf.Phase("salt", density=2, initial=x < 0), wgf.Phase("fresh", density=1)]
    states = quietly(wgf.MultiphaseFlow(mesh, phases, gravity=1).steps(2500, 250))
    assert_invariants(states, saturated=True)
    assert states[-1].density[0] @ (mesh.volumes * (x > 0)) == pytest.approx(12.5, rel=0.1)


@pytest.mark.parametrize("dt", [1e3, 1e7])
def test_a_very_long_step_from_two_drops_at_rest_is_a_minimiser(dt):
    mesh = wgf.interval(200, bounds=(-2, 2))
    x = mesh.centers[0]
    V = x**4 / 4 - x**2 / 2
    rest = np.maximum(np.where(x < 0, -0.09, -0.19) - V, 0)
    flow = wgf.GradientFlow(mesh, 0.5 * wgf.PorousMedium(2) + wgf.Potential(V), rest)
    before, after = quietly(flow.steps(dt, dt, scheme="ljko"))
    assert after.energy < before.energy
    # So long a step may pass the hill, and leaves E' nearly level in both drops.
    assert np.ptp((after.density + V)[after.density > 0.02]) < dt**-0.5


@pytest.mark.parametrize("energy", [wgf.PorousMedium(4), wgf.DensityCap(1.5)], ids=repr)
@pytest.mark.parametrize(("contrast", "dt"), [(1e6, 3.6), (1e3, 1e4)])
def test_long_steps_through_a_very_permeable_layer(energy, contrast, dt):
    x = GRID.centers
    layer = np.where(np.abs(x[0] - 0.5) < 0.12, contrast, 1)
    flow = wgf.GradientFlow(GRID, energy + 5 * DRIFT, x[0] < 0.3, permeability=layer)
    states = quietly(flow.steps(2 * dt, dt, scheme="ljko"))
    assert_invariants(states)
    assert states[-1].density[x[0] < 0.6].max() < 1e-4


# Once it has collapsed, the solver's traces in the vacuum weigh more than what is dissipated.
@pytest.mark.parametrize(("cells", "tol"), [(100, 1e-3), (96, 1e-3), (100, 8e-4)])
def test_a_collapsed_block_is_solved_for_at_every_step(cells, tol):
    mesh = wgf.interval(cells, bounds=(-1, 1))
    x = mesh.centers[0]
    flow = wgf.GradientFlow(mesh, wgf.Interaction(lambda r: r), np.abs(x) < 0.5)
    states = quietly(flow.steps(100, tol=tol, scheme="evbdf2"))
    assert sum("solve failed" in state.note for state in states) <= 2
    assert states[-1].density[np.abs(x) < 0.03].sum() > 0.999 * states[-1].density.sum()


def test_a_thin_flux_over_a_barrier_has_its_full_size():
    mesh = wgf.interval(200, bounds=(-1.6, 1.6))
    x = mesh.centers[0]
    V = 16 * (x**2 - 1) ** 2
    start, jump = np.exp(-V) * expit(-40 * x), np.diff(V)
    # Scharfetter and Gummel's generator on the same cells.
    rates = (np.diag(1 / exprel(jump), -1) + np.diag(1 / exprel(-jump), 1)) / (x[1] - x[0]) ** 2
    half = expm(0.05 * (rates - np.diag(rates.sum(axis=0))))
    states = list(wgf.GradientFlow(mesh, wgf.Entropy() + wgf.Potential(V), start).steps(0.1, 5e-4))
    gain = (states[200].density - states[100].density)[x > 0].sum()
    assert gain == pytest.approx((half @ half @ start - half @ start)[x > 0].sum(), rel=0.02)


def test_a_thin_drop_drifts_as_fast_as_a_thick_one():
    mesh = wgf.interval(200)
    x = mesh.centers[0]
    thick, thin = (np.exp(-(((x - centre) / 0.04) ** 2)) for centre in (0.65, 0.15))
    end = last(wgf.GradientFlow(mesh, DRIFT, thick + 1e-6 * thin), 0.1, 1e-3).density
    assert np.average(x, weights=end * (x < 0.45)) == pytest.approx(0.25, abs=2e-3)


def test_a_density_near_the_pole_of_its_energy_does_not_creep_back(monkeypatch):
    def run():
        mesh, energy = wgf.grid((20, 20)), wgf.Entropy() + wgf.Potential(lambda x: 5 * x[0])
        flow = wgf.GradientFlow(mesh, energy, lambda x: (x[0] > 0.8) & (x[1] > 0.8))
        states = quietly(flow.steps(0.004, 0.002))
        return states[-1].density, sum(state.iterations for state in states)

    density, iterations = run()
    monkeypatch.setattr(CentralPath, "relaxed", lambda _, point: point)
    plain, more = run()
    assert np.abs(density - plain).sum() < 1e-6 * plain.sum()
    assert iterations < 0.9 * more


def quietly(states):
    """These steps are beyond the scheme's range. Here it only matters that they are solved."""
    with warnings.catch_warnings(action="ignore", category=wgf.RangeWarning):
        return list(states)
