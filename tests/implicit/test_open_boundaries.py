from functools import cache

import numpy as np
import pytest
import ufl
from problems import DRIFT, assert_balanced, distance, last

import wgf_fenics as wgf


@cache
def meshes(cells):
    return [wgf.rectangle(h=h, cells=cells) for h in (0.1, 0.025)]


def order(errors):
    return np.log(errors[0] / errors[1]) / np.log(4)


def wave(x, t):
    return 2 + np.exp(-2 * t) * np.sin(x[0] + 0.3) * np.cos(x[1] + 0.2)


def wave_slope(x, t, axis):
    shapes = np.cos(x[0] + 0.3) * np.cos(x[1] + 0.2), -np.sin(x[0] + 0.3) * np.sin(x[1] + 0.2)
    return np.exp(-2 * t) * shapes[axis]


CONDITIONS = {
    "Dirichlet": {"all": wgf.Dirichlet(wave)},
    "mixed": {
        "left": wgf.Inflow(lambda x, t: -wave_slope(x, t, 0)),
        "right": wgf.Robin(3, outside=lambda x, t: wave(x, t) + wave_slope(x, t, 0) / 3),
        "bottom": wgf.Dirichlet(wave),
        (lambda x: np.isclose(x[1], 1)): wgf.Inflow(lambda x, t: wave_slope(x, t, 1)),
    },
}


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
@pytest.mark.parametrize("boundaries", CONDITIONS.values(), ids=CONDITIONS)
def test_values_that_vary_in_time_give_the_heat_equation_at_second_order(boundaries, cells):
    errors = []
    for mesh, dt in zip(meshes(cells), (0.04, 0.01), strict=True):
        flow = wgf.GradientFlow(mesh, wgf.Entropy(), lambda x: wave(x, 0), boundaries=boundaries)
        states = list(flow.steps(0.4, dt))
        assert_balanced(states)
        errors.append(distance(states[-1].density, wave(mesh.centers, 0.4), mesh.volumes))
    assert order(errors) > 1.8


def steady(mesh, energy, initial=0, **physics):
    states = list(wgf.GradientFlow(mesh, energy, initial, **physics).steps(3e8, 1e8))
    assert_balanced(states)
    return states[-1]


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
@pytest.mark.parametrize("hidden", [False, True])
def test_a_curved_potential_with_an_outflow_is_of_second_order(cells, hidden):
    """With the speed 1 + x, the flux -ρ' + (1 + x) ρ is 1, and ρ' = 0 at the outlet."""
    from scipy.integrate import solve_ivp

    exact = solve_ivp(
        lambda x, rho: (1 + x) * rho - 1, (1, 0), [0.5], dense_output=True, rtol=1e-12, atol=1e-12
    )
    energy = wgf.Entropy() + wgf.Potential(lambda x: -x[0] - x[0] ** 2 / 2)
    if hidden:
        energy = wgf.LocalEnergy(lambda rho, x: rho * (ufl.ln(rho) - x[0] - x[0] ** 2 / 2))
    ends = {"left": wgf.Dirichlet(exact.y[0, -1]), "right": wgf.Outflow()}
    errors = [
        distance(steady(mesh, energy, boundaries=ends).density, exact.sol(mesh.centers[0])[0])
        for mesh in meshes(cells)
    ]
    assert order(errors) > 1.8


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
def test_a_nonlinear_robin_condition_is_of_second_order(cells):
    """ρ² falls by the flux q along the way, and ρ = q / 2 at the end."""
    flux = 2 * np.sqrt(2) - 2
    ends = {"left": wgf.Robin(2), "right": wgf.Dirichlet(1)}
    errors = []
    for mesh in meshes(cells):
        state = steady(mesh, wgf.PorousMedium(2), 1, boundaries=ends)
        errors.append(distance(state.density, np.sqrt(1 - flux * (1 - mesh.centers[0]))))
        assert distance(state.flux[0], -flux + 0 * mesh.volumes) < 1e-3
    assert errors[1] < max(errors[0] / 12, 2e-6)


def test_an_empty_cell_fills_through_a_robin_condition():
    state = steady(wgf.interval(20), wgf.PorousMedium(4), boundaries={"left": wgf.Robin(1, 0.7)})
    np.testing.assert_allclose(state.density, 0.7, rtol=1e-6)


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
def test_the_mean_exit_time_from_a_disk(cells):
    """It is 1/8 from a uniform start, and the survivors decay with the first zero of J₀."""
    mesh = wgf.disk(h=0.1, cells=cells)
    flow = wgf.GradientFlow(mesh, wgf.Entropy(), 1, boundaries={"all": wgf.Dirichlet(0)})
    states = list(flow.steps(1e9, tol=1e-3, save_at=[1, 2]))
    assert_balanced(states)
    assert len(states) < 400
    times, alive = np.transpose([(state.t, state.mass / states[0].mass) for state in states])
    radius = mesh.layout.bounds[1, 0] - mesh.layout.bounds.mean(axis=0)[0]
    early = times < 10
    assert np.trapezoid(alive[early], times[early]) == pytest.approx(radius**2 / 8, rel=0.015)
    rate = np.log(alive[times == 1] / alive[times == 2])[0]
    assert rate == pytest.approx((2.404826 / radius) ** 2, rel=0.03)


def test_drift_and_diffusion_between_two_densities_are_exact_at_any_peclet_number():
    mesh, ends = wgf.interval(10), {"left": wgf.Dirichlet(1), "right": wgf.Dirichlet(0)}
    for drift in (
        {"energy": wgf.Entropy() + 200 * DRIFT},
        {"energy": wgf.Entropy(), "velocity": 200},
    ):
        state = steady(mesh, boundaries=ends, **drift)
        np.testing.assert_allclose(state.density, -np.expm1(200 * (mesh.centers[0] - 1)), rtol=1e-9)
        np.testing.assert_allclose(state.flux, 200, rtol=1e-9)


def test_each_species_has_its_own_conditions_in_any_notation():
    full, half = wgf.Dirichlet(1), wgf.Robin(5, 0.5)
    notations = [
        {"left": [full, None], "right": [None, half]},
        [{"left": full}, {"right": half}],
        {"left": {"a": full}, "right": wgf.Robin([0, 5], [0, 0.5])},
    ]
    for boundaries in notations:
        state = steady(
            wgf.interval(8), wgf.Entropy(), [0, 0], names="a b".split(), boundaries=boundaries
        )
        np.testing.assert_allclose(state.mass, [1, 0.5], rtol=1e-9)
        assert state.balance["left_a"] == pytest.approx(1)
        assert state.balance["right_b"] == pytest.approx(0.5)


def test_a_crowd_leaves_through_a_door_and_stays_under_its_cap():
    mesh = wgf.grid((16, 16))
    energy = wgf.DensityCap(1) + wgf.Potential(lambda x: np.hypot(x[0] - 1.1, x[1] - 0.5))

    def door(x):
        return np.isclose(x[0], 1) & (abs(x[1] - 0.5) < 0.125)

    flow = wgf.GradientFlow(mesh, energy, 0.7, boundaries={door: wgf.Outflow()})
    states = list(flow.steps(1e3, tol=1e-2))
    assert_balanced(states)
    assert 0.999 < max(state.density.max() for state in states) <= 1
    assert states[-1].balance["door"] == pytest.approx(-0.7)


def test_an_outflow_that_is_prescribed_takes_only_what_arrives():
    flow = wgf.GradientFlow(wgf.interval(20), wgf.Entropy(), 1, boundaries={"left": wgf.Inflow(-1)})
    states = list(flow.steps(50, tol=1e-2, save_at=[0.5]))
    assert_balanced(states)
    assert next(state.mass for state in states if state.t == 0.5) == pytest.approx(0.5)
    assert states[-1].mass < 1e-12


def test_si_units_and_a_long_time():
    mesh = wgf.interval(50, bounds=(0, 1e-6))
    ends = {"left": wgf.Dirichlet(1e24), "right": wgf.Robin(1e-8)}
    flow = wgf.GradientFlow(mesh, 1e-14 * wgf.Entropy(), 0, boundaries=ends)
    states = list(flow.steps(1e15, tol=1e-3))
    assert_balanced(states)
    assert sum(state.t > 1e4 for state in states) < 30
    np.testing.assert_allclose(states[-1].density, 1e24 * (1 - mesh.centers[0] / 2e-6), rtol=1e-6)


@pytest.mark.parametrize(
    ("physics", "message"),
    [
        ({"boundaries": {"lft": wgf.Outflow()}}, "no boundary 'lft'.*'left'.*'right'"),
        ({"boundaries": {"all": wgf.Outflow(), "top": wgf.Inflow(1)}}, "'all' and 'top' share 4"),
        ({"boundaries": {"top": wgf.Dirichlet(-1)}}, "density on 'top' is negative"),
        ({"boundaries": {"top": wgf.Dirichlet(wgf.Schedule({0: 1, 9: -1}))}}, "is negative"),
        ({"boundaries": {"top": wgf.Dirichlet(lambda x, t: t - 1)}}, "is negative"),
        ({"boundaries": {"top": wgf.Robin(-1)}}, "coefficient on 'top' is negative"),
        ({"boundaries": {"top": 1}}, "must be Dirichlet"),
        ({"boundaries": {"top": wgf.Dirichlet([1, 2])}}, "list of 2, but there are 1"),
        ({"boundaries": {(lambda x: x[0] > 2): wgf.Outflow()}}, "has no face"),
        ({"boundaries": {(lambda x: x[0]): wgf.Outflow()}}, "True or False"),
        ({"boundaries": wgf.Outflow()}, "must be a dict"),
        ({"mobility": -1}, "negative"),
        ({"mobility": lambda rho, x: rho * (0.1 - rho)}, "mobility is negative"),
        (
            {"mobility": lambda rho, x: rho * (1 - rho), "boundaries": {"top": wgf.Dirichlet(2)}},
            "range",
        ),
        ({"mobility": lambda rho, x: np.exp(rho)}, "no UFL expression"),
        ({"velocity": [1, 2, 3]}, "2 components"),
        ({"velocity": lambda x: x[0]}, "2 components"),
        ({"reaction": "rho"}, "must be a function"),
        ({"source": wgf.Schedule({0.5: 1})}, "begins at t = 0.5"),
    ],
)
def test_bad_input_is_refused_before_any_step(physics, message):
    with pytest.raises(wgf.InputError, match=message):
        wgf.GradientFlow(wgf.grid((4, 4)), wgf.Entropy(), 0.5, **physics).steps(1)


def test_a_variational_scheme_by_name_refuses_an_open_system():
    flow = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1, source=1)
    with pytest.raises(wgf.InputError, match='scheme="implicit"'):
        flow.steps(1, scheme="evbdf2")
    assert last(flow, 1, 0.5).scheme == "implicit"
