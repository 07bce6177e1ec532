"""Each wall and each law keeps its meaning beside every energy."""

import numpy as np
import pytest
import ufl
from problems import assert_balanced, distance, last
from scipy.integrate import solve_bvp
from scipy.optimize import brentq

import wgf_fenics as wgf
from benchmarks.robustness import race

HEAT = wgf.Entropy()


def through(flow, side, t_end=1e4):
    """The steady rate at which mass enters there."""
    *_, before, after = states = list(flow.steps(t_end))
    assert_balanced(states)
    return (after.balance[side] - before.balance[side]) / after.dt


def test_robin_lets_no_more_out_of_a_jam_than_the_cap_allows():
    energy = 0.01 * HEAT + wgf.Potential(lambda x: x[0]) + wgf.DensityCap(1)
    flow = wgf.GradientFlow(wgf.interval(20), energy, 0.5, boundaries={"left": wgf.Robin(0.001)})
    assert 0.00097 < -last(flow, 1, tol=1e-3).balance["left"] < 0.001 + 1e-15


@pytest.mark.parametrize("cells", ["primal", "voronoi"])
@pytest.mark.parametrize("right", [wgf.Dirichlet(0.2), wgf.Robin(30, 0.2)])
def test_a_fourth_order_flow_has_both_its_conditions_on_each_wall(right, cells):
    def slopes(x, y):
        """Of ρ, ρ', w = -κ ρ'' and the flux."""
        return np.array([y[1], -y[2] / 0.01, -(y[3] + y[1]) / y[0] - 1, 0 * x])

    def conditions(a, b):
        film = [b[3] - 30 * (b[0] - 0.2), b[1]]
        return [a[0] - 1, a[2], *(film if isinstance(right, wgf.Robin) else [b[0] - 0.2, b[2]])]

    x = np.linspace(0, 1, 50)
    exact = solve_bvp(slopes, conditions, x, np.array([1 - 0.8 * x, *[0 * x] * 3]), tol=1e-8).sol
    energy, errors = HEAT + wgf.Potential(lambda x: x[0]) + wgf.SquaredGradient(0.01), []
    for h in (0.02, 0.005):
        mesh = wgf.rectangle(h, bounds=((0, 1), (0, 2 * h)), cells=cells)
        ends = {"left": wgf.Dirichlet(1), "right": right}
        found = last(wgf.GradientFlow(mesh, energy, 0.5, boundaries=ends), 3e3, 1e3).density
        errors.append(np.abs(found - exact(mesh.centers[0])[0]).max())
    assert errors[1] < min(errors[0] / 6, 2e-3)


@pytest.mark.parametrize(
    ("mobility", "energy", "kirchhoff"),
    [
        (
            lambda c, x: c * ufl.conditional(ufl.And(c > 0.2, c < 0.8), 5, 1),
            HEAT,
            lambda c: c + 4 * (np.clip(c, 0.2, 0.8) - 0.2),
        ),
        (
            lambda c, x: ufl.max_value(c - 0.1, 0) * (1.5 - c),
            wgf.PorousMedium(2),
            lambda c: np.maximum(c - 0.1, 0) ** 2 * (1.4 - 2 / 3 * (c - 0.1)),
        ),
        (lambda c, x: c**2, HEAT, lambda c: c**2 / 2),
    ],
    ids=["steps", "threshold", "square"],
)
def test_a_step_spreads_as_kirchhoffs_potential_says(mobility, energy, kirchhoff):
    start = 1.0 * (np.arange(50) < 15)
    right = start.copy()
    for _ in range(4000):
        right += 0.02 / 4000 * 50**2 * np.diff(np.r_[0, np.diff(kirchhoff(right)), 0])
    found = last(
        wgf.GradientFlow(wgf.interval(50), energy, start, mobility=mobility), 0.02, tol=1e-3
    )
    assert distance(found.density[15:], right[15:]) < 0.03


@pytest.mark.parametrize("unit", [1e-12, 1, 1e20])
def test_a_threshold_keeps_its_meaning_where_only_an_inflow_sets_the_scale(unit):
    physics = {
        "mobility": lambda c, x: unit * ufl.max_value(c / unit - 0.1, 0),
        "boundaries": {"left": wgf.Inflow(0.01 * unit)},
    }
    density = last(wgf.GradientFlow(wgf.interval(20), HEAT, 0, **physics), 5, tol=1e-2).density
    assert 0.1 < density[0] / unit < 0.15


def test_a_deep_quench_with_a_constant_mobility_reaches_the_common_tangent():
    def mixing(u, x):
        return u * ufl.ln(u) / 1000 + (1 - u) * ufl.ln(1 - u) + 0.8 * u * (1 - u)

    mesh, energy = wgf.interval(64), wgf.LocalEnergy(mixing) + wgf.SquaredGradient(5e-4)
    start = 0.25 + 0.1 * np.cos(np.pi * mesh.centers[0])
    state = last(wgf.GradientFlow(mesh, energy, start, mobility=lambda u, x: 1 + 0 * u), 20)
    right = brentq(lambda u: np.log(1 - u) + 0.999 * u + 0.8 * u * u, 0.1, 0.99)
    assert state.density.max() == pytest.approx(right, abs=0.01)
    assert state.step < 600


@pytest.mark.parametrize("written", ["function", "array", "formula", "in time"])
@pytest.mark.parametrize(("solubility", "permeability"), [(0.06, 50), (1e6, 1e-5), (30, 1)])
def test_a_solubility_that_jumps_adds_no_resistance(written, solubility, permeability):
    mesh = wgf.grid(([0, 0.1, 0.3, 0.5, 0.6, 0.8, 1], 3))
    beyond = mesh.centers[0] > 0.5
    energy = {
        "function": HEAT + wgf.Potential(lambda x: -np.log(solubility) * (x[0] > 0.5)),
        "array": HEAT + wgf.Potential(-np.log(solubility) * beyond),
        "formula": wgf.LocalEnergy(lambda c, x, s: c * ufl.ln(c / s), s=solubility**beyond),
        "in time": HEAT + wgf.Potential(wgf.Schedule({0: 0, 1: -np.log(solubility) * beyond})),
    }[written]
    ends = {"left": wgf.Dirichlet(0), "right": wgf.Dirichlet(solubility)}
    flow = wgf.GradientFlow(mesh, energy, 0, permeability=permeability**beyond, boundaries=ends)
    right = 1 / (0.5 + 0.5 / (solubility * permeability))
    assert through(flow, "right", 1e8) == pytest.approx(right, rel=1e-6)


def test_nor_does_it_for_a_porous_medium():
    mesh = wgf.interval(10)
    beyond = mesh.centers[0] > 0.5
    ends = {"left": wgf.Dirichlet(1.001), "right": wgf.Dirichlet(0.1)}
    energy = wgf.PorousMedium(2) + wgf.Potential(1.8 * beyond)
    flow = wgf.GradientFlow(mesh, energy, 0, permeability=30.0**beyond, boundaries=ends)
    assert through(flow, "left") == pytest.approx(0.002 / (0.5 + 0.5 / 3), rel=2e-3)


def test_a_steep_slope_and_a_narrow_hill_are_no_jumps():
    mesh, ends = wgf.interval(6), {"left": wgf.Dirichlet(1), "right": wgf.Dirichlet(0)}
    (x,) = mesh.centers
    for potential in (lambda x: 9 * np.exp(-50 * (x[0] - 0.5) ** 2), -40 * np.maximum(x - x[2], 0)):
        values = potential(x[None]) if callable(potential) else potential
        outer = np.r_[potential([0]), potential([1])] if callable(potential) else [0, -70 / 3]
        along, gaps = np.r_[outer[0], values, outer[1]], np.diff(np.r_[0, x, 1])
        rise = np.diff(along) + 1e-300
        resistance = gaps @ (np.exp(along[:-1]) * np.expm1(rise) / rise)
        flow = wgf.GradientFlow(mesh, HEAT + wgf.Potential(potential), 0, boundaries=ends)
        assert through(flow, "left") == pytest.approx(np.exp(outer[0]) / resistance, rel=1e-6)


def test_a_sand_column_stays_at_rest_between_its_own_pressures():
    mesh, law = wgf.interval(40, bounds=(0, 200)), wgf.Mualem(3)
    start = 0.1 + 0.9 * (1 + (0.15 * np.maximum(mesh.centers[0] - 50, 0)) ** 3) ** (-2 / 3)
    water = wgf.Phase("water", initial=start, residual=0.1, relative_permeability=law)
    air = wgf.Phase("air", density=0, viscosity=0.018, relative_permeability=law)
    ends = {"left": wgf.Pressure(50), "right": wgf.Pressure(-150)}
    soil = {"capillary": wgf.VanGenuchten(0.15, 3), "porosity": 0.43, "permeability": 1000}
    flow = wgf.MultiphaseFlow(mesh, [water, air], gravity=1, boundaries=ends, **soil)
    np.testing.assert_allclose(last(flow, 100).density[0], start, atol=1e-9)


@pytest.mark.parametrize("top", [False, True])
@pytest.mark.parametrize("entry", [1e3, 5e3])
def test_an_oil_column_keeps_its_oil_also_where_the_capillary_law_is_regularised(entry, top):
    mesh, law = (
        wgf.grid((4, 25), bounds=[(0, 400), (0, 50)]),
        {"relative_permeability": wgf.Corey(2)},
    )
    start = 0.2 + 0.8 * np.maximum((mesh.centers[1] - 10) * 200 * 9.81 / entry, 1) ** -2
    water = wgf.Phase("water", density=1000, viscosity=1e-3, initial=start, residual=0.2, **law)
    oil = wgf.Phase("oil", density=800, viscosity=3e-3, **law)
    sides = {"all" if top else "left": wgf.Pressure(lambda x: 3e7 - 9810 * x[1])}
    rock = {"capillary": wgf.BrooksCorey(entry), "porosity": 0.2, "permeability": 1e-12}
    state = last(
        wgf.MultiphaseFlow(mesh, [water, oil], gravity=9.81, boundaries=sides, **rock), 3e9
    )
    np.testing.assert_allclose(state.density[0], start, atol=1e-3)


@pytest.mark.parametrize(
    "function", [lambda rho, x: -rho[0], lambda t, x: t, lambda u, _: -u[0], lambda rho: -rho[0]]
)
def test_a_rate_that_is_written_for_the_density_is_refused(function):
    phases = [wgf.Phase("a", initial=0.5), wgf.Phase("b")]
    for physics in ({"source": function}, {"boundaries": {"left": wgf.Inflow(function)}}):
        with pytest.raises(wgf.InputError, match=r"f\(x, t\).* reaction=f\(rho, x\)"):
            wgf.GradientFlow(wgf.interval(4), HEAT, 1, **physics)
        with pytest.raises(wgf.InputError, match=r"f\(x, t\)"):
            wgf.MultiphaseFlow(wgf.interval(4), phases, **physics)


def test_a_radius_may_be_called_rho():
    flow = wgf.GradientFlow(wgf.interval(4), HEAT, 0, source=lambda rho, t: rho[0])
    assert last(flow, 1, 0.5).mass == pytest.approx(0.5)


def test_jumps_anchors_and_shocks_do_not_depend_on_the_ranks(on_ranks):
    script = """
        mesh, answer = wgf.rectangle(h=0.15), []
        layer = wgf.Potential(lambda x: 3.0 * (x[0] + x[1] / 3 > 0.6))
        ends = {"left": wgf.Dirichlet(lambda x, t: 1 + t), "right": wgf.Robin(3)}
        phases = [wgf.Phase("a", initial=0.01, relative_permeability=wgf.Corey(2)), wgf.Phase("b")]
        flood = {"left": wgf.Inflow({"a": 2}), "right": wgf.Pressure(0)}
        for flow in (
            wgf.GradientFlow(mesh, wgf.Entropy() + layer, 1, boundaries=ends),
            wgf.GradientFlow(mesh, wgf.Entropy() + wgf.SquaredGradient(0.01), 1, boundaries=ends),
            wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0.01), boundaries=flood),
        ):
            *_, state = flow.steps(0.3, 0.1)
            answer.append(mesh.gather(state.density))
    """
    for one, three in zip(on_ranks(1, script)[0], on_ranks(3, script)[0], strict=True):
        np.testing.assert_allclose(three, one, atol=1e-6)


@pytest.mark.parametrize("seed", [4, 5, 9, 15, 20, 22, 29, 37, 42, 92, 128, 189])
def test_the_race_against_a_method_of_lines(seed):
    verdict, evidence = race.judge(seed)
    assert verdict is None, evidence


def test_the_race_notices_a_wall_that_leaks(monkeypatch):
    monkeypatch.setattr(wgf, "Robin", lambda rate, value, real=wgf.Robin: real(1.2 * rate, value))
    assert race.judge(5)[0] == "wrong"
