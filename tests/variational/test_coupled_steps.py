"""The variational schemes with squared gradients and fields."""

import numpy as np
import pytest
from problems import assert_invariants, distance, last
from scipy.optimize import minimize

import wgf_fenics as wgf
from wgf_fenics._variational.ljko import interior_point

HEAT = wgf.Entropy()
WELL = wgf.LocalEnergy(lambda u, x: u**2 * (1 - u) ** 2)


def ripple(x):
    return 0.5 + 1e-3 * np.cos(4 * np.pi * x[0])


@pytest.mark.parametrize("patience", [50, 0], ids=["following", "descent"])
@pytest.mark.parametrize("cap", [1.1, None])
def test_a_step_is_the_minimiser_that_scipy_finds(cap, patience, monkeypatch):
    monkeypatch.setattr(interior_point, "_PATIENCE", patience)
    n, dt, kappa, permittivity = 8, 0.05, 0.02, 0.03
    old = np.array([1.0, 1.0, 0.9, 0.4, 0.1, 0.1, 0.2, 0.3])
    slopes = n * np.diff(np.eye(n), axis=0)
    inverse = np.linalg.pinv(permittivity * slopes.T @ slopes)

    def objective(moved):
        new = old + slopes.T @ moved
        action = (moved**2 / ((new + old)[1:] + (new + old)[:-1])).sum() * 4 / dt
        energy = kappa * ((slopes @ new) ** 2).sum() + new @ inverse @ new
        return (action + energy) / 2 + 60 * np.arange(n) / n @ new

    def room(moved):
        new = old + slopes.T @ moved
        return np.r_[new, (cap or 100) - new]

    bounds = {"type": "ineq", "fun": room}
    found = minimize(objective, np.zeros(n - 1), constraints=bounds, tol=1e-13, jac="3-point").x
    energy = wgf.SquaredGradient(kappa) + wgf.Poisson(1, permittivity, background=-0.5)
    energy += wgf.Potential(lambda x: 60 * x[0])
    flow = wgf.GradientFlow(wgf.interval(n), energy + wgf.DensityCap(cap) if cap else energy, old)
    with pytest.warns(wgf.RangeWarning):
        state = last(flow, dt, dt, scheme="ljko")
    assert room(found).min() < 1e-9
    assert state.iterations <= (12 if patience else 30)
    assert distance(state.density, old + slopes.T @ found) < 1e-5


def test_convex_flows_stay_with_evbdf2():
    mesh = wgf.interval(40, bounds=(0, 2))
    drop = wgf.GradientFlow(
        mesh, wgf.SquaredGradient(), lambda x: np.maximum(1 - x[0] ** 2, 0) ** 2
    )
    ends = {"left": wgf.Dirichlet(1), "right": wgf.Dirichlet(0)}
    ions = wgf.GradientFlow(mesh, HEAT + wgf.Poisson([1, -1], 0.05, boundaries=ends), [1, 1])
    bowl = wgf.LocalEnergy(lambda u, x: u**4) + wgf.SquaredGradient()
    for flow, dt in (drop, None), (ions, None), (wgf.GradientFlow(mesh, bowl, ripple), 0.1):
        states = list(flow.steps(0.3, dt, **({} if dt else {"tol": 1e-3})))
        assert {state.scheme for state in states} == {"evbdf2"}
        assert_invariants(states)


@pytest.mark.parametrize("phases", [False, True])
def test_a_double_well_is_convex_for_short_steps_only(phases):
    """The fastest wave grows at the rate m E''² / 4κ, where m is 1/2, or 1/4 for two phases."""
    mesh, energy = wgf.interval(64), WELL.on(0) + wgf.SquaredGradient(2e-3).on(0)
    flow, longest = wgf.GradientFlow(mesh, energy, ripple), 0.016
    if phases:
        both = [wgf.Phase("a", initial=ripple), wgf.Phase("b")]
        flow, longest = wgf.MultiphaseFlow(mesh, both, capillary=energy), 0.032
    assert last(flow, 0.9 * longest, 0.9 * longest, scheme="evbdf2").scheme == "evbdf2"
    with pytest.raises(wgf.ConvergenceError, match=f"convex problem only up to dt = {longest:g}"):
        last(flow, 1.1 * longest, 1.1 * longest, scheme="evbdf2")
    assert [next(flow.steps(1, dt)).scheme for dt in (0.005, 0.05)] == ["evbdf2", "implicit"]
    states = list(flow.steps(10, tol=1e-2))
    assert (states[1].scheme, states[-1].scheme) == ("evbdf2", "implicit")
    assert any("evbdf2 is not convex" in state.note for state in states)
    assert np.ptp(states[-1].density) > 0.7


def test_a_field_that_the_mesh_cannot_resolve_is_out_of_range():
    """Fixed charges make a step of about 3 kT on one face, which the centred mobility misjudges."""
    mesh, layer = wgf.interval(20), np.zeros(20)
    layer[9:11] = -1, 1
    field = wgf.Poisson(1, 1e3, background=3 * 20**2 * 1e3 * layer - 1)
    flow = wgf.GradientFlow(mesh, HEAT + field, lambda x: 2.0 * (x[0] < 0.5))
    auto, implicit = (last(flow, 0.1, tol=1e-3, scheme=scheme) for scheme in ("auto", "implicit"))
    assert auto.density[10:].sum() == pytest.approx(implicit.density[10:].sum(), rel=1e-3)


@pytest.mark.parametrize("options", [{"scheme": "bdf2"}, {"solver": "tao"}])
def test_what_cannot_serve_says_so(options):
    flow = wgf.GradientFlow(wgf.interval(4), wgf.SquaredGradient(), 1)
    with pytest.raises(wgf.InputError, match="takes a SquaredGradient"):
        flow.steps(1, 1, **options)


@pytest.mark.parametrize("scheme", ["implicit", "evbdf2"])
def test_multigrid_needs_few_iterations_and_no_factor(scheme):
    def waves(x):
        return 0.5 + 0.3 * np.cos(3 * np.pi * x[0]) * np.cos(2 * np.pi * x[1])

    mesh = wgf.grid((40, 40))
    for flow in (
        wgf.GradientFlow(mesh, WELL + wgf.SquaredGradient(1e-3), waves),
        wgf.GradientFlow(mesh, HEAT + wgf.Poisson([1, -1], 1e-8), [waves] * 2, mobility=[1, 4]),
    ):
        state, direct = (
            last(flow, 1e-3, 1e-3, scheme=scheme, linear_solver=solver)
            for solver in ("multigrid", "direct")
        )
        assert state.iterations <= 5  # Newton's method has the exact Jacobian
        assert state.factorizations == 0 < direct.factorizations
        assert state.linear_iterations < 12 * state.iterations
        assert distance(state.density, direct.density) < 1e-8
