"""Where the variational scheme is out of range, "auto" is right and a chosen scheme says so."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import DRIFT, assert_invariants, fokker_planck, last, porous_medium
from scipy.linalg import expm
from scipy.special import exprel

import wgf_fenics as wgf
from wgf_fenics._cli import main
from wgf_fenics._linalg import default_options
from wgf_fenics._model import Model

pytestmark = pytest.mark.filterwarnings("error::wgf_fenics.RangeWarning")


def double_well(height, cells=100):
    """The flow from the left well, the share in the right one, and its exact value at a time."""
    mesh = wgf.interval(cells, bounds=(-1.6, 1.6))
    x = mesh.centers[0]
    V = height * (x**2 - 1) ** 2
    start, jump = np.exp(-V) * (x < 0), np.diff(V)
    rates = (np.diag(1 / exprel(jump), -1) + np.diag(1 / exprel(-jump), 1)) / (x[1] - x[0]) ** 2
    rates -= np.diag(rates.sum(axis=0))

    def share(density):
        return density[x > 0].sum() / start.sum()

    flow = wgf.GradientFlow(mesh, wgf.Entropy() + wgf.Potential(V), start)
    return flow, share, lambda t: share(expm(t * rates) @ start)


def settling():
    return wgf.GradientFlow(wgf.interval(100), 1e-5 * wgf.Entropy() + 0.2 * DRIFT, 1)


def membrane(width=1e-4):
    mesh = wgf.interval(np.r_[np.linspace(0, 1, 31), np.linspace(1 + width, 2, 31)])
    k = np.r_[np.ones(30), width / 2, 3 * np.ones(30)]
    return wgf.GradientFlow(mesh, wgf.Entropy(), mesh.centers[0] < 1, permeability=k), k


def hidden_wall():
    """A wall of one cell between nearly equal densities, beside a far larger motion."""
    mesh = wgf.interval(50)
    x = mesh.centers[0]
    V = 30.0 * (np.arange(50) == 25)
    start = np.where(x < 0.5, 1 + 0.9 * np.cos(4 * np.pi * x), 1.5) * np.exp(-V)
    return wgf.GradientFlow(mesh, wgf.Entropy() + wgf.Potential(V), start)


def carried_step():
    def start(x):
        return (1 + ((x[0] > 0.3) & (x[0] < 0.5))) * np.clip(
            np.minimum(5 * x[0], 4 - 5 * x[0]), 0, 1
        )

    return wgf.GradientFlow(wgf.interval(100), 1e-5 * wgf.Entropy() + DRIFT, start)


@settings(max_examples=6)
@given(st.floats(3, 20), st.floats(0, 4), st.sampled_from([1e-3, 1e-4]))
def test_escape_over_a_barrier_has_the_right_rate(height, log_t, tol):
    flow, share, exact = double_well(height)
    state = last(flow, 10**log_t, tol=tol)
    assert share(state.density) == pytest.approx(exact(10**log_t), rel=0.02)
    assert state.step < 10 / tol ** (1 / 3)  # as at second order, however long the run


@pytest.mark.parametrize(("height", "cells"), [(6, 10), (10, 12)])
def test_so_has_escape_over_a_smooth_barrier_that_the_mesh_does_not_resolve(height, cells):
    mesh = wgf.interval(cells)
    x = mesh.centers[0]
    V = height * np.exp(-(((x - 0.5) / 0.2) ** 2))
    flow = wgf.GradientFlow(mesh, wgf.Entropy() + wgf.Potential(V), x < 0.4)
    auto, implicit = (last(flow, 0.01, scheme=scheme).density for scheme in ("auto", "implicit"))
    assert auto[x > 0.5].sum() == pytest.approx(implicit[x > 0.5].sum(), rel=0.02)


def test_the_history_says_when_and_why_and_there_is_no_way_back():
    history = double_well(4)[0].solve(10, progress=False).history
    first = list(history["scheme"]).index("implicit")
    assert first > 5
    assert set(history["scheme"][:first]) == {"evbdf2"}
    assert set(history["scheme"][first:]) == {"implicit"}
    assert "handed over to implicit: evbdf2 is out of range in time" in history["note"][first]
    assert history["rejected"][first] > 0
    assert np.diff(history["energy"]).max() <= 0


# With oil on both sides, the solves' error, a small part of tol, is shared between them.
@pytest.mark.parametrize(
    ("top", "permeability", "above", "error"), [(70, 1e-17, 0, 1e-6), (62, 1e-13, 0.2, 1e-6)]
)
def test_a_seal_holds_for_200_000_years(top, permeability, above, error):
    column = wgf.interval(50, bounds=(0, 100))
    height = column.centers[0]
    shale = (height > 60) & (height < top)
    start = 0.5 * (height < 20) + above * (height > top)
    flow = wgf.MultiphaseFlow(
        column,
        [
            wgf.Phase("water", density=1000, viscosity=1e-3),
            wgf.Phase("oil", density=800, viscosity=5e-3, initial=start),
        ],
        capillary=wgf.BrooksCorey(np.where(shale, 3e5, 5e3)),
        gravity=9.81,
        porosity=np.where(shale, 0.05, 0.25),
        permeability=np.where(shale, permeability, 1e-13),
    )
    states = list(flow.steps(2e5 * 3.156e7, tol=1e-2))
    assert_invariants(states, saturated=True)
    assert states[-1].density[1, height < 60].sum() == pytest.approx(5, rel=error)


def test_settling_does_not_oscillate():
    density = last(settling(), 2).density
    assert density[:85].max() < 1.001
    assert np.diff(density).min() > -1e-3


def test_a_step_that_is_carried_along_does_not_overshoot():
    assert last(carried_step(), 0.1).density.max() < 2.001


def test_a_membrane_of_one_cell_lets_through_what_it_should():
    flow, k = membrane()
    volumes = flow.mesh.volumes
    links = np.diag(2 / (volumes[:-1] / k[:-1] + volumes[1:] / k[1:]), 1)
    rates = (links + links.T - np.diag((links + links.T).sum(axis=0))) / volumes[:, None]
    exact = expm(rates) @ (np.arange(61) < 30)
    assert last(flow, 1).density[31:].sum() == pytest.approx(exact[31:].sum(), rel=5e-3)


def test_a_wall_of_one_cell_holds():
    assert last(hidden_wall(), 1).density[26:].mean() == pytest.approx(1.5, rel=1e-6)


def test_two_drops_at_rest_stay_apart_and_reach_any_time():
    mesh = wgf.interval(100, bounds=(-2, 2))
    x = mesh.centers[0]
    V = x**4 / 4 - x**2 / 2
    rest = np.maximum(np.where(x < 0, -0.12, -0.2) - V, 0)
    state = last(wgf.GradientFlow(mesh, 0.5 * wgf.PorousMedium(2) + wgf.Potential(V), rest), 1e12)
    assert state.step < 30
    np.testing.assert_allclose(state.density, rest, atol=1e-7)


def test_a_swarm_that_has_collapsed_reaches_the_end():
    mesh = wgf.interval(40, bounds=(-1, 1))
    flow = wgf.GradientFlow(mesh, wgf.Interaction(lambda r: r), abs(mesh.centers[0]) < 0.5)
    state = last(flow, 100, tol=1e-3)
    assert state.step < 150
    assert state.density[19:21].sum() == pytest.approx(20, rel=1e-6)


def test_a_scheme_that_keeps_failing_is_handed_over():
    with default_options("wgf_ljko_", snes_max_it=0):
        states = list(fokker_planck(wgf.interval(20)).steps(0.01))
    assert "handed over to implicit: evbdf2 keeps failing" in states[1].note


@pytest.mark.parametrize("tol", [1e-2, 1e-4])
def test_the_papers_problems_and_the_readmes_stay_with_evbdf2(tol):
    square = wgf.rectangle(h=0.2, cells="primal")
    runs = [fokker_planck(square).steps(0.25, tol=tol), porous_medium(square).steps(0.5, tol=tol)]
    for exponent in (2, 4):
        start = 10.0 ** (-2 - exponent)
        drop = partial(wgf.exact.barenblatt, start, exponent=exponent)
        flow = wgf.GradientFlow(square, wgf.PorousMedium(exponent), drop)
        runs += [flow.steps(1e-3, tol=tol), flow.steps(1e-3, 2e-4)]
    assert {state.scheme for run in runs for state in run} == {"evbdf2"}


def test_a_smooth_bump_that_is_carried_along_keeps_the_centred_flux():
    def bump(x):
        return np.exp(-(((x[0] - 0.3) / 0.08) ** 2))

    state = last(wgf.GradientFlow(wgf.interval(100), 1e-3 * wgf.Entropy() + DRIFT, bump), 0.1)
    assert state.scheme == "evbdf2"


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"extrapolation": "viscosity"}, 0.06),
        ({"scheme": "evbdf2"}, 0.1),
        ({"scheme": "ljko"}, 0.15),
    ],
)
def test_a_chosen_scheme_shortens_its_steps_before_they_jump(options, error):
    flow, share, exact = double_well(10)
    assert share(last(flow, 0.6, **options).density) == pytest.approx(exact(0.6), rel=error)


@pytest.mark.parametrize(
    ("make", "options", "cause"),
    [
        (lambda: double_well(12)[0], {"t_end": 1, "dt": 0.1}, "may jump barriers"),
        (lambda: double_well(12)[0], {"t_end": 30, "scheme": "ljko"}, "steps as short as"),
        (lambda: double_well(12)[0], {"t_end": 30, "extrapolation": "viscosity"}, "as short as"),
        (settling, {"t_end": 0.5, "dt": 0.01}, "too coarse"),
        (lambda: membrane()[0], {"t_end": 1, "scheme": "evbdf2"}, "too coarse"),
        (hidden_wall, {"t_end": 0.01, "dt": 2e-4}, "too coarse"),
        (carried_step, {"t_end": 0.1, "scheme": "evbdf2"}, "too coarse"),
    ],
)
def test_a_chosen_scheme_is_kept_and_warns_once(make, options, cause):
    with warnings.catch_warnings(record=True, action="always") as caught:
        schemes = {state.scheme for state, _ in zip(make().steps(**options), range(70))}
    assert schemes == {options.get("scheme", "evbdf2")}
    (warning,) = caught
    assert warning.category is wgf.RangeWarning and warning.filename == __file__
    assert cause in str(warning.message) and 'scheme="implicit"' in str(warning.message)


def test_a_crawl_without_end_is_an_error():
    with pytest.warns(wgf.RangeWarning), pytest.raises(wgf.ConvergenceError, match="no progress"):
        last(double_well(12, cells=50)[0], 1e9, scheme="ljko")


def test_the_command_warns_in_one_line(tmp_path, python):
    (tmp_path / "case.toml").write_text("""
        mesh = { shape = "interval", n = 20 }
        energy = { kind = "potential", expression = "-x" }
        initial = "1"
        time = { end = 0.2, dt = 0.02 }
    """)
    printed = python("-m", "wgf_fenics", "run", "case.toml", "--quiet", ranks=2).stderr
    assert printed.startswith("warning: At t = ") and printed.count("\n") == 1


def test_a_case_file_names_the_scheme_and_the_longest_step(tmp_path):
    (tmp_path / "case.toml").write_text("""
        mesh = { shape = "interval", n = 8 }
        energy = { kind = "entropy" }
        initial = "1"
        time = { end = 1, max_dt = 0.25, scheme = "implicit" }
    """)
    main(["run", str(tmp_path / "case.toml"), "--quiet"])
    history = wgf.load(tmp_path / "case_output").history
    assert list(history["dt"][1:]) == [0.25] * 4 and set(history["scheme"]) == {"implicit"}


WELL = """
def well():
    V = wgf.Potential(lambda x: 4 * (x[0] ** 2 - 1) ** 2)
    start = lambda x: np.exp(-4 * (x[0] ** 2 - 1) ** 2) * (x[0] < 0)
    return wgf.GradientFlow(wgf.interval(40, bounds=(-1.6, 1.6)), wgf.Entropy() + V, start)
"""


def test_the_hand_over_survives_restarts_on_any_ranks_and_a_warning_stops_them_all(
    tmp_path, on_ranks
):
    exec(WELL, names := {"wgf": wgf, "np": np})
    solve = partial(names["well"]().solve, 10, tol=1e-3, progress=False)
    unbroken = solve()
    first = list(unbroken.history["scheme"]).index("implicit")
    for folder, steps in ("before", first - 1), ("after", first):
        for _ in range(steps):
            with pytest.raises(wgf.Interrupted):
                solve(output=tmp_path / folder, resume=True, wall_time=0)
    script = """
for folder in "before", "after":
    well().solve(10, tol=1e-3, output=folder, resume=True)
import warnings
warnings.simplefilter("error", wgf.RangeWarning)
try:
    well().solve(10, dt=1)
except wgf.RangeWarning:
    answer = "raised"
"""
    assert on_ranks(3, WELL + script) == ["raised"] * 3
    for folder in "before", "after":
        resumed = wgf.load(tmp_path / folder)
        for column in "scheme", "note":
            assert list(resumed.history[column]) == list(unbroken.history[column])
        np.testing.assert_allclose(resumed.densities[-1], unbroken.densities[-1], rtol=1e-5)


def test_a_problem_that_is_no_gradient_flow_takes_the_implicit_step(monkeypatch):
    monkeypatch.setattr(Model, "variational", False)
    flow = fokker_planck(wgf.interval(10))
    assert {state.scheme for dt in (None, 0.01) for state in flow.steps(0.01, dt)} == {"implicit"}
    for options in {"scheme": "ljko"}, {"solver": "tao"}:
        with pytest.raises(wgf.InputError, match="only closed gradient flows"):
            flow.steps(1, **options)


@pytest.mark.parametrize("options", [{"extrapolation": "metric"}, {"solver": "tao"}])
def test_the_implicit_step_refuses_what_it_would_ignore(options):
    with pytest.raises(wgf.InputError, match="belongs to the variational schemes"):
        fokker_planck(wgf.interval(10)).steps(1, scheme="implicit", **options)


@pytest.mark.parametrize("exponent", [1.5, 2])
def test_nothing_seeps_over_a_hill_of_one_cell_before_the_hand_over(exponent):
    mesh = wgf.interval(10)
    x = mesh.centers[0]
    energy = wgf.PorousMedium(exponent) + wgf.Potential(np.select([x > 0.6, x > 0.5], [-5, 20]))
    state = last(wgf.GradientFlow(mesh, energy, x < 0.2), 1e3, tol=1e-3)
    assert state.density[x > 0.6].sum() < 1e-7
