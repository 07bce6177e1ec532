"""The steps follow what matters, however small it is beside the rest or however it varies."""

import warnings

import numpy as np
import pytest
import ufl
from problems import distance, last
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import exp1, i0, i1

import wgf_fenics as wgf
from wgf_fenics._stepping.control import Pace
from wgf_fenics._stepping.progress import check_progress

HEAT = wgf.Entropy()


@pytest.mark.parametrize(("far", "head", "t_end"), [(1e5, 100, 0.03), (2e4, 100, 1), (1e6, 1e6, 1)])
def test_a_well_draws_down_as_theis_says_in_any_aquifer(far, head, t_end):
    mesh = wgf.interval(np.geomspace(0.1, far, 81), symmetry="cylindrical")
    well = {"left": wgf.Inflow(-100 / (2 * np.pi * 0.1))}
    flow = wgf.GradientFlow(mesh, HEAT, head, porosity=0.2, permeability=50, boundaries=well)
    state, r = last(flow, t_end), mesh.centers[0, :12]
    theis = 100 / (4 * np.pi * 50) * exp1(r**2 * 0.2 / (4 * 50 * t_end))
    np.testing.assert_allclose(head - state.density[:12], theis, rtol=0.02)
    assert state.step < 400


def test_a_vast_part_at_rest_does_not_change_a_front():
    def front(edges, **options):
        mesh, wall = wgf.interval(edges), {"left": wgf.Dirichlet(1)}
        flow = wgf.GradientFlow(mesh, wgf.PorousMedium(3), 0.05, boundaries=wall)
        return last(flow, 0.05, **options).density[:40] - 0.05

    near = np.linspace(0, 1, 41)
    assert distance(front(np.r_[near, np.geomspace(1.1, 1e9, 30)]), front(near, tol=1e-6)) < 3e-3


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        (lambda x, t: max(np.sin(2 * np.pi * t), 0), 1 / np.pi),
        (lambda x, t: np.sin(np.pi * t) ** 2, 1 / 2),
        (lambda x, t: 0.3 < t % 1 < 0.35, 0.05),
    ],
    ids=["daylight", "double zeros", "an hour a day"],
)
@pytest.mark.parametrize("days", [100, 10**5])
def test_a_daily_source_delivers_its_mass(source, mean, days):
    flow = wgf.GradientFlow(wgf.interval(2), HEAT, 1e3, source=source)
    state = next(state for state in flow.steps(days, save_at=4) if state.t == 4)
    assert state.mass - 1e3 == pytest.approx(4 * mean, rel=0.01)


def test_a_daily_reaction_and_a_daily_trap_are_followed_too():
    def night(c, x, t):
        return -c * ufl.max_value(-ufl.sin(2 * np.pi * t), 0)

    states = wgf.GradientFlow(wgf.interval(2), HEAT, 1, reaction=night).steps(100, save_at=3)
    assert next(s.mass for s in states if s.t == 3) == pytest.approx(np.exp(-3 / np.pi), rel=0.01)
    trap = wgf.Potential(lambda x, t: -x[0] * (0.3 < t % 1 < 0.5))
    states = wgf.GradientFlow(wgf.interval(8), HEAT + trap, 1).steps(100)
    assert next(s.t for s in states if s.density[-1] > 1.2) < 0.5


def test_a_faint_periodic_flux_stores_its_integral_cycle_after_cycle():
    shells = wgf.interval(1e-5 * np.linspace(0, 1, 21) ** (1 / 3), symmetry="spherical")
    drive = {"right": wgf.Inflow(lambda x, t: 5e-5 * np.sin(2 * np.pi * t))}
    flow = wgf.GradientFlow(shells, 1e-14 * HEAT, 2.5e4, boundaries=drive)
    t, mass = np.array([(state.t, state.mass) for state in flow.steps(12)]).T
    np.testing.assert_allclose((mass - mass[0]) / 2e-14, np.sin(np.pi * t) ** 2, atol=0.01)


def test_given_steps_that_pass_over_a_cycle_say_so():
    flow = wgf.GradientFlow(wgf.interval(2), HEAT, 1, source=lambda x, t: np.sin(np.pi * t) ** 2)
    with pytest.warns(wgf.RangeWarning, match="a pulse or a cycle"):
        last(flow, 5, 1)
    with warnings.catch_warnings(action="error"):
        last(flow, 5, 0.1)


@pytest.mark.parametrize("cells_a_step", [1, 2.7, 6])
def test_a_shock_that_crosses_several_cells_is_the_right_one_and_converges(cells_a_step):
    s = np.linspace(1e-6, 1 - 1e-6, 20001)
    f = 0.4 * s**3 / (0.4 * s**3 + (1 - s) ** 2 / 5)
    tangent, errors = np.argmax(f / s), []
    reach = 0.3 * np.gradient(f, s)[tangent:] / 0.6
    water = wgf.Phase("water", initial=0.2, residual=0.2, relative_permeability=wgf.Corey(3, 0.4))
    oil = wgf.Phase("oil", viscosity=5, residual=0.2, relative_permeability=wgf.Corey(2))
    ends = {"left": wgf.Inflow({"water": 1}), "right": wgf.Pressure(0)}
    for cells in (200, 600):
        flow = wgf.MultiphaseFlow(wgf.interval(cells), [water, oil], boundaries=ends)
        found = last(flow, 0.3, 0.3 / round(cells * reach[0] / cells_a_step)).density[0]
        right = 0.2 + 0.6 * np.interp(flow.mesh.centers[0], reach[::-1], s[tangent:][::-1], right=0)
        errors.append(np.abs(found - right).mean())
    assert found[300] == pytest.approx(right[300], abs=0.004)
    assert errors[1] < errors[0] / 2


def test_so_is_that_of_one_species_whose_flux_has_an_inflection():
    def flux(c, x=None):
        return c**2 / (c**2 + (1 - c) ** 2)

    mesh, ends = wgf.interval(400), {"left": wgf.Dirichlet(1), "right": wgf.Outflow()}
    flow = wgf.GradientFlow(mesh, 1e-6 * HEAT, 0, mobility=flux, velocity=1, boundaries=ends)
    right = brentq(lambda c: 0.6 * (flux(c + 1e-6) - flux(c)) / 1e-6 - 0.6, 0.71, 1)
    assert last(flow, 0.6, 0.005).density[240] == pytest.approx(right, abs=0.01)


@pytest.mark.parametrize("seed", [1e-8, 1e-10])
def test_an_oscillation_grows_from_a_tiny_seed_on_time(seed):
    def rates(c, x=None):
        return [1 - 3.5 * c[0] + c[0] ** 2 * c[1], 2.5 * c[0] - c[0] ** 2 * c[1]]

    def onset(t, c):
        return abs(c[0] - 1) - 0.1

    start, accuracy = [1 + seed, 2.5], {"rtol": 1e-13, "atol": 1e-15, "max_step": 0.5}
    exact = solve_ivp(lambda t, c: rates(c), (0, 99), start, "DOP853", events=onset, **accuracy)
    states = wgf.GradientFlow(wgf.interval(4), HEAT, start, reaction=rates).steps(200)
    found = next(state.t for state in states if onset(0, state.density[:, 0]) > 0)
    assert found == pytest.approx(exact.t_events[0][0], rel=0.05)


def aggregation(strength, start):
    energy = HEAT - strength * wgf.Poisson(1, screening=1)
    return wgf.GradientFlow(wgf.interval(50), energy, lambda x: 1 + start(np.pi * x[0]))


@pytest.mark.parametrize(
    "start", [lambda x: np.cos(x) / 10, lambda x: np.cos(x) / 9 + np.cos(9 * x) / 2]
)
def test_given_steps_that_climb_to_an_unstable_state_say_so(start):
    with pytest.warns(wgf.RangeWarning, match="unstable state"):
        last(aggregation(20, start), 20, 1)
    with warnings.catch_warnings(action="error"):
        for dt in (0.05, 0.3, 1, 10):
            last(aggregation(5, start), 30 * dt, dt)


@pytest.mark.parametrize(("seed", "masking"), [(1e-3, 0), (1e-7, 0.3)])
@pytest.mark.parametrize("options", [{}, {"scheme": "implicit", "dt": 1}])
def test_steady_does_not_stop_while_a_disturbance_grows(seed, masking, options):
    mesh = wgf.interval(64, bounds=(0, 2 * np.pi), periodic=True)
    (x,), energy = mesh.centers, HEAT + 2.4 * wgf.Interaction(lambda r: -np.cos(r))
    start = (1 + seed * np.cos(x) + masking * np.cos(2 * x)) / (2 * np.pi)
    state = last(wgf.GradientFlow(mesh, energy, start), 1e4, steady=1e-4, **options)
    right = brentq(lambda r: i1(2.4 * r) / i0(2.4 * r) - r, 1e-3, 1)
    order = np.hypot(*(mesh.integrate(state.density * wave(x)) for wave in (np.cos, np.sin)))
    assert order == pytest.approx(right, abs=0.01)
    assert state.t < 300


@pytest.mark.parametrize(
    "value",
    [lambda x, t: 1 + np.tanh(t / 10) ** 2, lambda x, t: 1 + (t > 120)],
    ids=["soon", "late"],
)
def test_steady_waits_for_data_that_will_change(value):
    flow = wgf.GradientFlow(wgf.interval(20), HEAT, 1, boundaries={"left": wgf.Dirichlet(value)})
    state = last(flow, 200, steady=1e-6)
    assert state.mass == pytest.approx(2, abs=1e-3)
    assert state.t < 200


@pytest.mark.parametrize("dt", [None, 0.4])
@pytest.mark.parametrize(
    ("rate", "time"), [(lambda c: c**2, 1), (ufl.exp, 1 / np.e)], ids=["square", "exponential"]
)
def test_a_blow_up_is_reported_with_its_time_and_place(rate, time, dt):
    flow = wgf.GradientFlow(
        wgf.interval(4), 1e-30 * HEAT, np.array([0.1, 0.1, 1, 0.1]), reaction=lambda c, x: rate(c)
    )
    steps = []
    with pytest.raises(wgf.ConvergenceError, match=r"blows up .* x = \(0.625\)") as caught:
        steps.extend(flow.steps(2, dt))
    assert caught.value.t == pytest.approx(time, rel=0.01 if dt is None else 0.3)
    assert len(steps) < 700


def test_a_reservoir_that_is_shut_in_comes_to_rest_for_any_time():
    laws = {"residual": 0.2, "relative_permeability": wgf.Corey(2)}
    water = wgf.Phase("water", initial=0.2, viscosity=1e-3, density=1e3, **laws)
    oil = wgf.Phase("oil", viscosity=5e-3, density=800, **laws)
    ends = {"left": wgf.Inflow(wgf.Schedule({0: 1e-6, 4e6: 0})), "right": wgf.Pressure(2e7)}
    rock = {"porosity": 0.2, "permeability": 1e-13, "capillary": wgf.BrooksCorey(1e4)}
    mesh = wgf.interval(50, bounds=(0, 100))
    state = last(
        wgf.MultiphaseFlow(mesh, [water, oil], gravity=9.81, boundaries=ends, **rock), 3e15
    )
    assert state.mass[0] == pytest.approx(4.0075, abs=1e-3)
    assert state.step < 800


def test_no_advice_names_the_scheme_that_is_in_use():
    stuck = Pace(milestone=(1.0, 1.0, 0.0), hindered=200)
    for scheme, advised in (("evbdf2", True), ("implicit", False)):
        with pytest.raises(wgf.ConvergenceError) as caught:
            check_progress(stuck, 1.0, 1e9, 0.1, scheme)
        assert ("implicit" in str(caught.value)) == advised


def test_ranks_agree_on_pulses_rest_and_blow_ups(on_ranks):
    script = """
        mesh, heat = wgf.interval(60), wgf.Entropy()
        wall = {"right": wgf.Inflow(lambda x, t: (3 < t < 3.05) * 1.0)}
        *_, state = wgf.GradientFlow(mesh, heat, 1, boundaries=wall).steps(10, steady=1e-5)
        answer = [state.mass, state.t < 10]
        try:
            flow = wgf.GradientFlow(mesh, 1e-9 * heat, lambda x: x[0], reaction=lambda c, x: c**3)
            list(flow.steps(1, tol=1e-2))
        except wgf.ConvergenceError as error:
            answer.append(str(error))
    """
    first, second = on_ranks(2, script)
    assert first == second
    assert first[:2] == [pytest.approx(1.05, abs=5e-4), True]
    assert "x = (0.9917)" in first[2]
