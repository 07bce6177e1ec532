import re
from functools import cache

import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st
from problems import (
    DRIFT,
    assert_balanced,
    assert_dissipates,
    assert_invariants,
    distance,
    last,
    water_and_oil,
)
from scipy.linalg import expm

import wgf_fenics as wgf
from benchmarks.validation.open_orders import level, logistic, manufactured, study, swirl

HEAT = wgf.Entropy()


@cache
def rectangle(h, cells):
    return wgf.rectangle(h=h, cells=cells)


def run(flow, *arguments, **options):
    states = list(flow.steps(*arguments, **options))
    assert_balanced(states)
    return states


MOBILITIES = {
    "linear": lambda rho, x: rho,
    "saturating": lambda rho, x: rho * (1 - rho),
    "cubic": lambda rho, x: rho**3 * (1 + x[0]),
    "constant": lambda rho, x: 0.3 + 0 * rho,
}


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
@pytest.mark.parametrize("mobility", MOBILITIES.values(), ids=MOBILITIES)
def test_the_whole_equation_is_of_second_order(mobility, cells):
    physics = {"mobility": mobility, "velocity": swirl, "reaction": logistic}
    errors = []
    for h in (0.1, 0.025):
        mesh = rectangle(h, cells)
        state = run(manufactured(mesh, level, **physics), 0.4, h)[-1]
        errors.append(distance(state.density, level(mesh.centers, 0.4), mesh.volumes))
    assert np.log(errors[0] / errors[1]) / np.log(4) > 1.75


@pytest.mark.parametrize("feature", ["`Robin`", "periodic"])
def test_a_convergence_study_takes_an_open_system(feature):
    assert study(feature, "voronoi", [8, 16]).slope > 1.7


@pytest.mark.parametrize("scheme", ["auto", "implicit"])
@pytest.mark.parametrize("adaptive", [False, True])
def test_a_moving_trap_drags_a_gaussian_at_second_order(scheme, adaptive):
    energy = HEAT + wgf.Potential(lambda x, t: (x[0] - np.sin(t)) ** 2 / 2)
    errors = []
    for cells in (60, 240):
        mesh = wgf.interval(cells, bounds=(-7, 7))
        flow = wgf.GradientFlow(mesh, energy, lambda x: np.exp(-(x[0] ** 2) / 2))
        dt = None if adaptive else 12 / cells
        states = list(flow.steps(3, dt, scheme=scheme))
        assert_invariants(states)
        assert states[-1].scheme == scheme.replace("auto", "evbdf2")
        centre = (np.sin(3) - np.cos(3) + np.exp(-3)) / 2
        errors.append(distance(states[-1].density, np.exp(-((mesh.centers[0] - centre) ** 2) / 2)))
    assert errors[1] < (3e-4 if adaptive else errors[0] / 10)


def test_a_second_parameter_with_a_default_is_no_time():
    def potential(x, width=2):
        return width * x[0]

    flows = [
        wgf.GradientFlow(wgf.interval(9), HEAT + wgf.Potential(V), 1)
        for V in (potential, lambda x: 2 * x[0])
    ]
    assert np.array_equal(*(last(flow, 0.1).density for flow in flows))


@pytest.mark.parametrize("dt", [None, 0.1])
def test_steps_land_on_the_jumps_of_a_schedule_and_start_afresh(dt):
    source = wgf.Schedule({0: 0, 0.3: 2, 0.7: lambda x: x[0] < 0.5, 1.2: 0})
    flow = wgf.GradientFlow(wgf.interval(8), HEAT, 0, source=source)
    states = run(flow, 2, dt, tol=None if dt else 1e-2)
    assert {0.3, 0.7, 1.2} <= {state.t for state in states}
    for state in states:
        assert state.mass == pytest.approx(
            np.interp(state.t, [0.3, 0.7, 1.2], [0, 0.8, 1.05]), abs=1e-13
        )
    assert flow.solve(2, dt, save_at=[1], progress=False).times.tolist() == [0, 1, 2]


def test_a_given_step_must_end_on_a_jump():
    flow = wgf.GradientFlow(wgf.interval(8), HEAT, 0, source=wgf.Schedule({0: 0, 0.35: 2}))
    with pytest.raises(wgf.InputError, match=r"Schedule's jump at t = 0\.35"):
        flow.steps(1, 0.1)


@pytest.mark.parametrize(
    ("source", "mass"),
    [
        (lambda x, t: np.exp(-(((t - 61) / 1.5) ** 2)), 1.5 * np.sqrt(np.pi)),
        (lambda x, t: np.sin(np.pi * t / 2) ** 2, 50),
        (lambda x, t: t**4, 2e9),
    ],
)
def test_no_source_slips_between_two_steps(source, mass):
    flow = wgf.GradientFlow(wgf.interval(3), HEAT, 0, source=source)
    assert run(flow, 100, tol=1e-2)[-1].mass == pytest.approx(mass, rel=0.02)


@pytest.mark.parametrize("fast", [1, 1e4, 1e10])
def test_a_stiff_chain_of_reactions_from_an_empty_start_keeps_its_total(fast):
    rates = np.array([[-fast, 0.5 * fast, 0], [fast, -0.5 * fast - 1, 0], [0, 1, 0]])
    mesh = wgf.interval(6)
    flow = wgf.GradientFlow(
        mesh,
        HEAT,
        [lambda x: 2 * x[0], 0, 0],
        mobility=[1, 0.1, 0],
        reaction=lambda c, x: [-fast * (c[0] - c[1] / 2), fast * (c[0] - c[1] / 2) - c[1], c[1]],
    )
    states = run(flow, 2)
    np.testing.assert_allclose(states[-1].mass, expm(2 * rates)[:, 0], rtol=5e-3)
    np.testing.assert_allclose([state.mass.sum() for state in states], 1, rtol=1e-11)


def test_long_given_steps_keep_what_a_reaction_conserves():
    mesh = wgf.interval(40)
    initial = [lambda x: x[0] < 0.5, lambda x: 0.6 * (x[0] > 0.3), 0]
    rate = lambda sign: lambda c, x: sign * 1e6 * c[0] * c[1]  # noqa: E731
    flow = wgf.GradientFlow(mesh, 0.01 * HEAT, initial, reaction=[rate(-1), rate(-1), rate(1)])
    masses = np.array([state.mass for state in run(flow, 200, 10)])
    np.testing.assert_allclose(masses[:, :2] + masses[:, 2:], masses[[0] * 21, :2], rtol=1e-11)
    assert masses[-1, 1] < 1e-6


def test_a_sink_that_runs_dry_stops():
    flow = wgf.GradientFlow(wgf.interval(4), 0 * HEAT, np.array([1, 2, 3, 9]), source=-1)
    for dt in (None, 0.5):
        np.testing.assert_allclose(run(flow, 4, dt)[-1].density, [0, 0, 0, 5], atol=1e-3)


@pytest.mark.parametrize("linear_solver", ["auto", "multigrid"])
def test_a_fisher_front_has_its_exact_speed_and_nothing_ignites_ahead(linear_solver):
    def wave(x, t):
        return (1 + np.exp((x[0] - 5 * t / np.sqrt(6)) / np.sqrt(6))) ** -2

    mesh = wgf.grid((250, 2), bounds=((-20, 80), (0, 2)))
    flow = wgf.GradientFlow(mesh, HEAT, lambda x: wave(x, 0), reaction=lambda u, x: u * (1 - u))
    state = run(flow, 15, linear_solver=linear_solver)[-1]
    assert distance(state.density, wave(mesh.centers, 15)) < 0.005
    ahead = mesh.centers[0] > 60
    np.testing.assert_allclose(state.density[ahead], wave(mesh.centers, 15)[ahead], atol=1e-10)


def test_a_tumour_under_a_cap_grows_exponentially_with_a_parabolic_pressure():
    mesh = wgf.interval(200, bounds=(-2, 2))
    x = mesh.centers[0]
    flow = wgf.GradientFlow(mesh, wgf.DensityCap(1), abs(x) < 0.5, reaction=lambda rho, x: rho)
    states = run(flow, 1, tol=1e-3)
    assert max(state.density.max() for state in states) == 1
    assert distance(states[-1].density, 1.0 * (abs(x) < np.e / 2)) < 0.01
    assert distance(states[-1].pressure, np.maximum(np.e**2 / 4 - x**2, 0) / 2) < 0.03


def test_growth_that_does_not_fit_under_the_cap_ends_with_an_error():
    flow = wgf.GradientFlow(wgf.interval(10), wgf.DensityCap(1), 0.5, source=1)
    with pytest.raises(wgf.InputError, match=r"t = 0\.(5|4999).* no room"):
        last(flow, 1)


def crowding(rho, x):
    return rho * (1 - rho)


@pytest.mark.parametrize("dt", [None, 0.05])
def test_traffic_has_its_entropy_solution_and_stays_in_its_range(dt):
    mesh = wgf.interval(200, bounds=(-1, 1))
    x = mesh.centers[0]
    flow = wgf.GradientFlow(mesh, 1e-4 * HEAT, x < 0, mobility=crowding, velocity=1)
    states = list(flow.steps(8, dt, save_at=[0.5], tol=None if dt else 1e-3))
    assert_invariants(states)
    assert max(state.density.max() for state in states) < 1 + 1e-14
    fan = next(state.density for state in states if state.t == 0.5)
    assert distance(fan, np.clip(0.5 - x, 0, 1)) < 0.03
    assert distance(states[-1].density, 1.0 * (x > 0)) < 0.01


@pytest.mark.parametrize(("cells", "diffusion"), [(60, 1e-4), (60, 1e-3), (100, 1e-4)])
def test_a_jam_keeps_its_mass_at_a_loose_tolerance(cells, diffusion):
    mesh, start = wgf.interval(cells, bounds=(-1, 1)), lambda x: x[0] < 0
    flow = wgf.GradientFlow(mesh, diffusion * HEAT, start, mobility=crowding, velocity=1)
    assert_invariants(list(flow.steps(8, save_at=[0.5], tol=1e-2)))


def test_two_species_share_the_room():
    mesh = wgf.interval(50)
    mobility = [lambda c, x, i=i: (1 + i) * c[i] * (1 - c[0] - c[1]) for i in (0, 1)]
    initial = [lambda x: x[0] < 0.3, lambda x: 0.6 * (x[0] > 0.5)]
    flow = wgf.GradientFlow(mesh, 0.01 * HEAT, initial, mobility=mobility, velocity=[[1], [-1]])
    states = list(flow.steps(3, tol=1e-3))
    assert_invariants(states)
    assert 0.99 < states[-1].density.sum(axis=0).max()
    assert max(state.density.sum(axis=0).max() for state in states) < 1 + 1e-13


def test_fermions_from_a_full_block_reach_the_fermi_dirac_distribution():
    mesh = wgf.interval(60)
    x = mesh.centers[0]
    mixing = wgf.LocalEnergy(lambda rho, x: rho * ufl.ln(rho) + (1 - rho) * ufl.ln(1 - rho))
    flow = wgf.GradientFlow(mesh, mixing + 20 * DRIFT, x < 0.5, mobility=crowding)
    states = list(flow.steps(1e6, tol=1e-3))
    assert_invariants(states)
    assert_dissipates(flow, states)
    np.testing.assert_allclose(states[-1].density, 1 / (1 + np.exp(10 - 20 * x)), rtol=1e-5)


def test_a_linear_mobility_keeps_the_papers_scheme():
    mesh, start = wgf.interval(30), lambda x: 1 + x[0]
    slow, fast = (last(wgf.GradientFlow(mesh, HEAT, start), t, t / 10) for t in (0.1, 0.3))
    for mobility in ([1, 3], lambda rho, x: [rho[0], 3 * rho[1]]):
        both = last(wgf.GradientFlow(mesh, HEAT, [start, start], mobility=mobility), 0.1, 0.01)
        assert both.scheme == "evbdf2"
        assert distance(both.density, [slow.density, fast.density]) < 1e-6


@pytest.mark.parametrize("scheme", ["evbdf2", "implicit"])
def test_a_states_fields_are_those_of_darcys_law(scheme):
    mesh = wgf.grid((3, 40))
    y = mesh.centers[1]
    phases = [wgf.Phase("water", initial=0.3 + 0.4 * y), wgf.Phase("oil", density=0.8, viscosity=4)]
    flow = wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0.5), gravity=5)
    for state in flow.steps(0.02, 0.01, scheme=scheme):
        water, oil = state.pressure
        np.testing.assert_allclose(oil - water, 0.5 / np.sqrt(state.density[0]), rtol=1e-4)
        assert abs(oil.mean()) < 1e-12
        assert np.abs(state.flux.sum(axis=0)).max() < 1e-6
        columns = (
            state.potential.reshape(2, 3, 40)
            if y[0] != y[1]
            else state.potential.reshape(2, 40, 3).swapaxes(1, 2)
        )
        inner = (y > 0.2) & (y < 0.8)
        darcy = -np.gradient(columns[0, 0], 1 / 40)
        darcy = np.interp(y, np.unique(y), darcy) * state.density[0]
        assert distance(state.flux[0, 1, inner], darcy[inner]) < 1e-3


def test_gravity_must_fit_the_mesh():
    for mesh in (wgf.grid((4, 4), periodic=True), wgf.interval(4, symmetry="spherical")):
        with pytest.raises(wgf.InputError, match="Gravity acts along"):
            water_and_oil(mesh)


def test_a_velocity_carries_a_wave_round_a_circle():
    mesh = wgf.interval(100, periodic=True)
    wave = lambda x, t: 2 + np.sin(2 * np.pi * (x[0] - t)) * np.exp(-0.4 * np.pi**2 * t)  # noqa: E731
    flow = wgf.GradientFlow(mesh, 0.1 * HEAT, lambda x: wave(x, 0), velocity=1)
    assert distance(last(flow, 0.7, 0.005).density, wave(mesh.centers, 0.7)) < 1e-4


def test_a_heated_ball_has_a_parabolic_profile():
    mesh = wgf.interval(40, symmetry="spherical")
    flow = wgf.GradientFlow(mesh, HEAT, 0, source=6, boundaries={"right": wgf.Robin(2)})
    assert distance(run(flow, 3e6, 1e6)[-1].density, 2 - mesh.centers[0] ** 2) < 2e-4


def test_the_fields_of_a_start_without_water_are_finite():
    first = next(water_and_oil(wgf.hourglass(h=0.1)).steps(1))
    assert np.isfinite(first.pressure).all()
    assert np.isfinite(first.flux).all()


@given(seed=st.integers(0, 10**6), log_dt=st.floats(-4, 3), exponent=st.sampled_from([1, 2, 3]))
def test_any_open_system_balances(seed, log_dt, exponent):
    rng = np.random.default_rng(seed)
    mesh = wgf.grid((np.cumsum(rng.uniform(0.05, 0.2, 7)), 5))
    kinds = [wgf.Dirichlet(rng.random()), wgf.Dirichlet(0), wgf.Inflow(rng.normal()), wgf.Outflow()]
    kinds += [wgf.Robin(10 ** rng.uniform(-3, 3), rng.random()), None]
    flow = wgf.GradientFlow(
        mesh,
        (HEAT if exponent == 1 else wgf.PorousMedium(exponent))
        + wgf.Potential(rng.normal(size=30)),
        rng.random(30) * (rng.permutation(30) < rng.integers(30)),
        permeability=10 ** rng.uniform(-2, 2, 30),
        velocity=rng.normal(size=2),
        source=rng.normal(size=30),
        boundaries={side: rng.choice(kinds) for side in ("left", "right", "bottom", "top")},
    )
    run(flow, 4 * 10**log_dt, 10**log_dt)


EVERYTHING = """
mesh = wgf.rectangle(h=H, cells="voronoi")
x = mesh.centers
flow = wgf.GradientFlow(
    mesh,
    wgf.Entropy() + 0.3 * wgf.PorousMedium(2) + wgf.Potential(lambda x, t: np.cos(x[0] + t)),
    [0.3 + 0.1 * np.sin(5 * x[0] + x[1]), 0.4 + 0.1 * np.cos(3 * x[1] + x[0])],
    mobility=[lambda c, x: c[0] * (2 - c[0] - c[1]), lambda c, x: c[1] ** 2],
    velocity=lambda x: [1 + (x[1] > 0.5), -x[0]],
    source=wgf.Schedule({0: [0.1, 0], 0.1: [0, -0.2]}),
    reaction=lambda c, x, t: [-c[0] * c[1], t * c[0]],
    boundaries={
        "left": wgf.Robin([2, 1], 0.5),
        "right": wgf.Outflow(),
        "top": [wgf.Dirichlet(0.3), wgf.Inflow(0.1)],
    },
)
"""


def test_petsc_finds_the_jacobian_of_an_open_system_right(python):
    script = "import numpy as np, wgf_fenics as wgf; H = 0.3" + EVERYTHING
    script = script.replace('"voronoi"', '"primal"') + "list(flow.steps(0.2, 0.1))"
    output = python("-c", script, env={"PETSC_OPTIONS": "-snes_test_jacobian"}).stdout
    ratios = [float(ratio) for ratio in re.findall(r"J\|\|_F = (\S+),", output)]
    assert len(ratios) > 4
    assert max(ratios) < 1e-5


def test_an_open_system_resumes_on_other_ranks(on_ranks, tmp_path):
    script = (
        "H = 0.12"
        + EVERYTHING
        + """
result = flow.solve(END, 0.05, output=FOLDER, resume=True, progress=False, save_at=[0.15])
last = {name: float(values[-1]) for name, values in result.history.items() if "_density" in name}
answer = [result.densities[-1], last] if comm.rank == 0 else None
"""
    )

    def here(folder):
        names = {"wgf": wgf, "np": np, "comm": wgf.interval(2).comm}
        exec(script, names := names | {"END": 0.3, "FOLDER": tmp_path / folder})
        return names["answer"]

    whole = here("whole")
    on_ranks(2, "END, FOLDER = 0.15, 'parts'\n" + script)
    parts = here("parts")
    assert distance(parts[0], whole[0]) < 1e-7
    assert len(whole[1]) == 10
    assert parts[1] == pytest.approx(whole[1], abs=1e-7)


@pytest.mark.parametrize(
    "change",
    [
        {"source": lambda x, t: np.sin(2 * t)},
        {"reaction": lambda rho, x: -2 * rho},
        {"velocity": 2},
        {"boundaries": {"left": wgf.Dirichlet(2)}},
        {"boundaries": {"left": wgf.Robin(1, 1)}},
    ],
)
def test_a_run_does_not_resume_with_other_physics(change, tmp_path):
    physics = {
        "source": lambda x, t: np.sin(t),
        "reaction": lambda rho, x: -rho,
        "velocity": 1,
        "boundaries": {"left": wgf.Dirichlet(1)},
    }
    options = {"output": tmp_path, "resume": True, "progress": False}
    wgf.GradientFlow(wgf.interval(4), HEAT, 1, **physics).solve(0.1, 0.1, **options)
    with pytest.raises(wgf.InputError, match=r"differ|another|other"):
        wgf.GradientFlow(wgf.interval(4), HEAT, 1, **physics | change).solve(0.2, 0.1, **options)
