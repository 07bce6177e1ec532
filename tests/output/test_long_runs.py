"""A run whose action takes a small part of its time."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import wgf_fenics as wgf
from wgf_fenics._output.plot.times import round_ones


@pytest.fixture(scope="module")
def flow():
    return wgf.GradientFlow(wgf.interval(10), wgf.Entropy(), lambda x: 1 + np.cos(np.pi * x[0]) / 2)


def under_way(densities):
    """How many states have between 5 % and 95 % of the first one's wave."""
    heights = np.ptp(densities, axis=1) / np.ptp(densities[0])
    return np.count_nonzero((heights > 0.05) & (heights < 0.95))


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"dt": 0.005, "steady": 1e-3}])
def test_the_saved_states_show_the_action(flow, options):
    result = flow.solve(1000, progress=False, **options)
    assert under_way(result.densities) >= 8
    assert len(result.times) <= 100


def test_so_does_the_default_picture(flow):
    result = flow.solve(1000, tol=1e-6, progress=False)
    assert under_way(result.densities[round_ones(result.times, 6)]) >= 2


def test_given_steps_are_saved_evenly(flow):
    result = flow.solve(0.6, dt=0.001, scheme="implicit", progress=False)
    np.testing.assert_allclose(result.times, np.linspace(0, 0.6, 51), atol=1e-12)


def test_a_resumed_run_saves_the_same_states(flow, tmp_path):
    options = {"tol": 1e-3, "progress": False}
    with pytest.raises(wgf.Interrupted):
        flow.solve(1000, output=tmp_path, wall_time=1e-6, **options)
    runs = flow.solve(1000, **options), flow.solve(1000, output=tmp_path, resume=True, **options)
    whole, resumed = (np.searchsorted(run.history["t"], run.times).tolist() for run in runs)
    assert resumed[:10] == whole[:10]  # from then on it is at rest, and noise sets the steps


@pytest.mark.parametrize(("start", "shown"), [(0, [1, 2]), (-1, [1, 2]), (3, [3, 4, 5])])
def test_a_logarithmic_time_axis(flow, start, shown):
    result = flow.solve(start + 2, dt=1, t_start=start, scheme="implicit", progress=False)
    axes = Figure().subplots()
    result.plot_history(columns="energy", log_time=True, ax=axes)
    assert (axes.get_xscale(), axes.get_xlabel()) == ("log", "t + 1" if start < 0 else "t")
    assert axes.lines[0].get_xdata().tolist() == shown
    np.testing.assert_array_equal(
        axes.lines[0].get_ydata(), result.history["energy"][-len(shown) :]
    )
