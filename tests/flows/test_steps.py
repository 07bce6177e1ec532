import json
from dataclasses import replace

import numpy as np
import pytest
from problems import (
    DRIFT,
    assert_dissipates,
    assert_invariants,
    crowd,
    distance,
    fokker_planck,
    last,
    porous_medium,
    water_and_oil,
)
from scipy.linalg import expm

import wgf_fenics as wgf
from wgf_fenics._linalg import Work, default_options
from wgf_fenics._method import Trial
from wgf_fenics._stepping import Sampling, Stepper
from wgf_fenics._stepping.adaptive import AdaptiveSteps
from wgf_fenics._stepping.given import GivenSteps
from wgf_fenics._variational import VariationalMethod


def table_1_error(cells, *arguments, **options):
    mesh = wgf.interval(cells)
    states = list(fokker_planck(mesh).steps(0.25, *arguments, **options))
    errors = [np.abs(s.density - wgf.exact.fokker_planck(s.t, mesh.centers)).mean() for s in states]
    return np.dot(errors, [state.dt for state in states]), len(states) - 1


def graded(count):
    return np.diff(0.25 * np.linspace(0, 1, count + 1) ** 2)


def test_graded_steps_are_second_order():
    coarse, fine = (table_1_error(cells, graded(cells // 2))[0] for cells in (80, 160))
    assert fine == pytest.approx(7.26e-5, rel=2e-3)
    assert np.log2(coarse / fine) > 1.9


def test_adaptive_steps_halve_the_error_of_as_many_uniform_ones():
    error, count = table_1_error(160, tol=5.5e-6)
    assert error < 0.5 * table_1_error(160, 0.25 / count)[0]


def test_the_error_follows_the_tolerance():
    errors = [table_1_error(800, tol=tol)[0] for tol in (1e-3, 1e-4, 1e-5)]
    # The error of a step is of third order and that of the run of second.
    np.testing.assert_allclose(np.diff(np.log10(errors)), -2 / 3, atol=0.12)


def test_the_extrapolation_as_the_papers_text_has_it():
    error, _ = table_1_error(80, 0.25 / 40, extrapolation="viscosity_from_mu")
    assert error == pytest.approx(7.155e-4, rel=1e-3)


@pytest.mark.parametrize("scheme", ["evbdf2", "ljko"])
@pytest.mark.parametrize(
    ("make", "t_end"),
    [(fokker_planck, 50), (porous_medium, 50), (crowd, 20), (water_and_oil, 5000)],
)
def test_the_energy_never_rises_and_steps_land_on_their_times(make, t_end, scheme):
    stops = [0.1, 0.3, 1 / 3, 7]
    flow = make(wgf.interval(30))
    states = list(flow.steps(t_end, tol=3e-3, save_at=stops, scheme=scheme))
    assert_invariants(states)
    assert_dissipates(flow, states)
    times = [state.t for state in states]
    assert set(times) >= {*stops, t_end}
    np.testing.assert_allclose(np.diff(times), [state.dt for state in states[1:]], rtol=1e-9)
    landings = [n for n, t in enumerate(times) if t in (0.1, 0.3, 7, t_end)]
    assert all(states[n].dt > 0.3 * states[n - 1].dt for n in landings)


def test_a_step_that_raises_the_energy_is_redone_at_first_order_and_recorded(monkeypatch):
    step = VariationalMethod.step

    def backwards_at_second_order(self, past, dt, order):
        trial = step(self, past, dt, 1)
        return trial if order == 1 else replace(trial, density=past.densities[1])

    # Exact solves, so that those thrown away leave no trace in the others.
    monkeypatch.setattr("wgf_fenics._variational.subproblems._LOOSEST", 3e-8)
    flow = fokker_planck(wgf.interval(20))
    expected = flow.solve(0.1, tol=1e-3, scheme="ljko", progress=False).history
    monkeypatch.setattr(VariationalMethod, "step", backwards_at_second_order)
    history = flow.solve(0.1, tol=1e-3, scheme="evbdf2", progress=False).history
    np.testing.assert_allclose(history["energy"], expected["energy"], rtol=1e-8)
    assert (history["rejected"][2:] > 0).all() and all(history["note"][2:])


def test_a_step_that_fails_is_redone_shorter_and_recorded(monkeypatch):
    step = VariationalMethod.step

    def only_short(self, past, dt, order):
        if dt > 0.01:
            raise wgf.ConvergenceError("too long")
        return step(self, past, dt, order)

    monkeypatch.setattr(VariationalMethod, "step", only_short)
    states = list(fokker_planck(wgf.interval(20)).steps(0.2, tol=1e-2, scheme="evbdf2"))
    assert states[-1].t == 0.2
    assert max(state.dt for state in states) <= 0.01
    assert any(state.note and state.rejected for state in states)


def stepper_of(model, method, initial, dt=None):
    sampling = Sampling(model, initial, 0.0, 1.0)
    control = AdaptiveSteps(model, method, 1e-4, [1.0], initial, sampling)
    control = GivenSteps(model, method, dt, 0.0, [1.0], None, sampling) if dt else control
    return Stepper(model, control, Work(), initial, 0.0, None, None, None, lambda past: {})


def test_the_energy_may_rise_where_the_model_does_not_dissipate():
    class Growth:
        name, order = "growth", 1

        def step(self, past, dt, order):
            return Trial(past.densities[0] * np.exp(dt))

    model = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1, velocity=0)._model
    stepper = stepper_of(model, Growth(), np.ones((1, 4)))
    while not stepper.finished:
        stepper.advance()
    np.testing.assert_allclose(stepper.state.density, np.e)


def test_what_enters_is_summed_over_accepted_steps_and_survives_a_snapshot():
    class Filling:
        name, order = "filling", 1

        def step(self, past, dt, order):
            assert past.entered == ({"tap": past.steps[0]} if past.steps else {})
            density, level = past.densities[0] + dt, {"level": 1 + past.t + dt}
            return Trial(density, note="by hand", entered={"tap": dt}, readings=level)

    def start():
        return stepper_of(model, Filling(), np.ones((1, 4)), dt=0.25)

    model = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1)._model
    first, second = start(), start()
    assert first.state.balance == {}
    first.advance()
    first.advance()
    arrays, scalars = first.snapshot()
    second.restore(arrays, json.loads(json.dumps(scalars)))
    second.advance()
    assert second.state.balance == {"tap": 0.75, "level": 1.75}
    assert (second.state.note, second.state.rejected) == ("by hand", 0)


def test_a_step_that_always_fails_ends_the_run():
    with (
        default_options("wgf_ljko_", snes_max_it=0),
        pytest.raises(wgf.ConvergenceError, match="shortened"),
    ):
        last(fokker_planck(wgf.interval(20)), 1, scheme="evbdf2")


@pytest.mark.parametrize("dt", [None, 0.05])
def test_a_run_can_stop_at_the_steady_state(dt):
    mesh = wgf.interval(40)
    result = wgf.GradientFlow(mesh, wgf.Entropy() + DRIFT, 1).solve(
        1e6, dt, steady=1e-5, progress=False
    )
    assert 0.5 < result.times[-1] < 10
    equilibrium = np.exp(mesh.centers[0])
    assert distance(result.densities[-1], equilibrium / equilibrium.mean()) < 1e-5


def test_a_given_dt_is_kept_exactly():
    flow = fokker_planck(wgf.interval(10))
    states = list(flow.steps(1.3, 0.1, t_start=1))
    assert [state.dt for state in states] == [0, 0.1, 0.1, 0.1]
    assert states[-1].t == 1.3
    result = flow.solve(0.5, 0.1, save_at=np.arange(0, 0.5, 0.1), progress=False)
    np.testing.assert_allclose(result.times, np.linspace(0, 0.5, 6))


def test_changing_a_state_does_not_change_the_run():
    flow = porous_medium(wgf.interval(20))
    expected = last(flow, 0.03, 0.01).density
    for state in flow.steps(0.03, 0.01):
        final = state.density.copy()
        state.density[:] = -1
    np.testing.assert_array_equal(final, expected)


def diffusion(mesh):
    """The matrix of the heat equation on equal cells in 1D."""
    links = np.eye(mesh.num_cells, k=1) + np.eye(mesh.num_cells, k=-1)
    return (links - np.diag(links.sum(axis=0))) / mesh.volumes**2


@pytest.mark.parametrize("scheme", ["auto", "implicit"])
@pytest.mark.parametrize("size", [1 / 297, 1e-6])
def test_a_small_bump_on_a_large_background_spreads_as_a_large_one(size, scheme):
    mesh = wgf.interval(50)
    bump = np.exp(-(((mesh.centers[0] - 0.5) / 0.04) ** 2))
    flow = wgf.GradientFlow(mesh, wgf.Entropy(), 297 * (1 + size * bump))
    states = list(flow.steps(0.01, scheme=scheme))
    assert distance(states[-1].density / 297 - 1, size * expm(0.01 * diffusion(mesh)) @ bump) < 5e-3
    assert_dissipates(flow, states)


def test_a_faint_bump_on_a_drop_moves_although_the_vacuum_drowns_its_energy():
    mesh = wgf.interval(60, bounds=(-3, 3))
    x = mesh.centers[0]
    energy, rest = wgf.PorousMedium(2) + wgf.Potential(x**2), np.maximum(2 - x**2 / 2, 0)
    flows = [
        wgf.GradientFlow(mesh, energy, rest * (1 + a * np.exp(-((x / 0.3 - 1) ** 2))))
        for a in (1e-6, 1e-3)
    ]
    faint, plain = (last(flow, 0.1, scheme="evbdf2").density - rest for flow in flows)
    assert distance(1e3 * faint, plain) < 0.02


@pytest.mark.parametrize("scheme", ["auto", "implicit"])
def test_an_instability_grows_from_a_millionth_at_its_rate(scheme):
    mesh = wgf.interval(20)
    x = mesh.centers[0]
    wave, kernel = np.cos(2 * np.pi * x), -6 * np.cos(2 * np.pi * (x[:, None] - x)) / 20
    rate = wave @ diffusion(mesh) @ (wave + kernel @ wave) / (wave @ wave)
    energy = wgf.Entropy() + wgf.Interaction(lambda r: -6 * np.cos(2 * np.pi * r))
    state = last(wgf.GradientFlow(mesh, energy, 1 + 1e-6 * wave), np.log(1e3) / rate, scheme=scheme)
    assert distance(state.density - 1, 1e-3 * wave) < 0.04


@pytest.mark.parametrize("scheme", ["evbdf2", "implicit"])
@pytest.mark.parametrize(("size", "steps"), [(0, 25), (1e-6, 60)])
def test_a_state_at_rest_or_nearly_so_reaches_any_time(size, steps, scheme):
    mesh = wgf.interval(30)
    x = mesh.centers[0]
    flow = wgf.GradientFlow(mesh, wgf.Entropy() + DRIFT, np.exp(x) + size * np.cos(np.pi * x))
    state = last(flow, 1e20, scheme=scheme)
    assert state.step < steps
    assert distance(state.density, np.exp(x)) < 1e-9


def test_no_step_is_longer_than_max_dt():
    states = list(fokker_planck(wgf.interval(10)).steps(3.01, tol=1e-2, max_dt=0.1, save_at=2.003))
    assert max(state.dt for state in states) == 0.1
    assert {2.003, 3.01} < {state.t for state in states}


@pytest.mark.parametrize("options", [{"max_dt": 0}, {"max_dt": 1e-30}, {"max_dt": 1, "dt": 1}])
def test_a_bad_max_dt_is_refused(options):
    with pytest.raises(wgf.InputError, match="max_dt"):
        fokker_planck(wgf.interval(10)).steps(1, **options)


def test_a_mass_may_start_at_zero():
    class Source:
        name, order = "source", 1

        def step(self, past, dt, order):
            return Trial(past.densities[0] + dt * np.exp(-past.t - dt))

    model = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1, velocity=0)._model
    stepper = stepper_of(model, Source(), np.zeros((1, 4)))
    while not stepper.finished:
        stepper.advance()
    np.testing.assert_allclose(stepper.state.density, 1 - 1 / np.e, rtol=0.01)
