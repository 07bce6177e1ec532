"""The options of pictures put the right marks in the right places, also in a notebook."""

import sys
from pathlib import Path

import numpy as np
import pytest
from fixtures.scripted import solve
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from PIL import Image

import wgf_fenics as wgf
from wgf_fenics._cli import main
from wgf_fenics._output.plot.times import round_ones


def still(mesh, initial):
    return wgf.GradientFlow(mesh, wgf.Entropy(), initial).solve(1e-9, 1e-9, progress=False)


def drawn(result, **options):
    axes = Figure().subplots()
    assert result.plot(ax=axes, **options) is axes.figure
    return axes


@pytest.mark.parametrize(
    ("times", "chosen"),
    [
        (np.linspace(0, 120, 61), [0, 40, 80, 120]),
        (np.linspace(0, 1, 51), [0, 0.2, 0.4, 0.6, 0.8, 1]),
        (np.linspace(0.01, 0.5, 50), [0.01, 0.1, 0.2, 0.3, 0.4, 0.5]),
    ],
)
def test_default_times_are_round(times, chosen):
    np.testing.assert_allclose(times[round_ones(times, 6)], chosen)


def test_a_time_that_is_not_round_is_not_called_so():
    result = solve(steps=100)
    result.times = result.times + 0.123 * (result.times % 50 > 0)
    labels = [line.get_label() for line in drawn(result).lines]
    assert labels == ["t = 0", "t ≈ 10", "t ≈ 20", "t ≈ 30", "t ≈ 40", "t = 50"]


def test_a_stretch_is_stated(tmp_path):
    result = solve(mesh=wgf.grid((4, 2), bounds=[(0, 50), (0, 1)]), steps=2)
    figure = result.plot(tmp_path / "a.png", labels=("x (m)", "z (m)"))
    assert (figure.axes[0].get_aspect(), figure.get_supxlabel()) == (5, "vertical exaggeration 5×")
    assert figure.axes[0].get_ylabel() == "z (m)"
    assert "exaggeration 5×" in drawn(result).get_xlabel()
    true = drawn(result, aspect=1)
    assert (true.get_aspect(), true.get_xlabel()) == (1, "x")


def test_the_cut_finds_the_mass():
    result = still(wgf.grid((4, 10, 4)), lambda x: 1 + 9 * (x[1] < 0.1) * (x[0] < 0.25))
    axes = drawn(result)
    assert "cut at y = 0.05" in axes.get_xlabel()
    assert axes.collections[0].get_array().max() == pytest.approx(10)
    top = drawn(result, cut=("z", 1))
    assert (top.get_ylabel(), len(top.collections[0].get_array())) == ("y", 40)
    with pytest.raises(wgf.InputError, match="meets no cell"):
        drawn(result, cut=("z", 2))


def test_contours_lie_at_their_levels_and_inside_the_domain():
    axes = drawn(still(wgf.hourglass(h=0.1), lambda x: x[0]), times=0, contours=[0.2, 0.5])
    for level, path in zip([0.2, 0.5], axes.collections[1].get_paths(), strict=True):
        np.testing.assert_allclose(path.vertices[:, 0], level)
    assert np.abs(axes.collections[1].get_paths()[0].vertices[:, 1] - 0.5).min() > 0.2


def test_regions_are_outlined():
    mesh = wgf.read_mesh(Path(__file__).parents[1] / "fixtures" / "layers.msh", cells="primal")
    axes = drawn(solve(mesh=mesh, steps=2), regions=True)
    (lines,) = (each for each in axes.collections if isinstance(each, LineCollection))
    x, y = np.moveaxis(np.array(lines.get_segments()), -1, 0)
    np.testing.assert_allclose(y, 0.45 + 0.1 * x)
    assert np.ptp(x, axis=1).sum() == pytest.approx(1)


def test_fields_and_arrows(tmp_path):
    result = solve(tmp_path, mesh=wgf.grid((3, 3)), fields=("flux", "pressure"), steps=2)
    cells, arrows = drawn(result, field="pressure", arrows=True).collections
    np.testing.assert_array_equal(cells.get_array(), -result.densities[-1])
    assert cells.norm.vmax < 0
    np.testing.assert_array_equal([arrows.U, arrows.V], result.probe(arrows.XY, "flux")[-1])
    lengths = drawn(result, field="flux").collections[0].get_array()
    np.testing.assert_allclose(lengths, np.hypot(*result.fields["flux"][-1]))
    options = ["--arrows", "--contours", "--log", "--field", "flux"]
    main(["plot", str(tmp_path), "--animate", *options, "--output", str(tmp_path / "a.gif")])
    main(["plot", str(tmp_path), "--history", "--output", str(tmp_path / "a.png")])
    assert Image.open(tmp_path / "a.gif").n_frames == 2


def test_a_log_scale_shows_empty_cells():
    cells = drawn(still(wgf.grid((2, 2)), [0, 1e-3, 1, 1]), times=0, log=True).collections[0]
    np.testing.assert_allclose(cells.norm(cells.get_array()), [0, 0.75, 1, 1], atol=1e-12)


def test_species_share_a_panel():
    result = solve(names=("_a", "$\\b{$"))
    axes = drawn(result, times=1, log=True)
    np.testing.assert_array_equal([line.get_ydata() for line in axes.lines], result.densities[1])
    assert tuple(text.get_text() for text in axes.get_legend().get_texts()) == result.names
    assert axes.get_yscale() == "log"
    axes.figure.draw_without_rendering()


def test_the_history_shows_the_balances(tmp_path):
    result = solve(names=("a", "b"), balance=lambda t: {"$\\well{$": 2 * t})
    figure = result.plot_history(tmp_path / "a.png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["energy", "mass", "dt", "$\\well{$"]
    axes = Figure().subplots()
    result.plot_history(columns="balance_$\\well{$", ax=axes)
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), 2 * axes.lines[0].get_xdata())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arrows": True}, "No field 'flux'"),
        ({"regions": True}, "no regions"),
        ({"overlay": True}, "1D"),
        ({"contours": True}, "more than one row"),
        ({"log": True, "limits": (0, 1)}, "positive"),
        ({"labels": 3}, "labels must"),
        ({"times": [0, 1]}, "2 panels, and ax has 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(wgf.InputError, match=message):
        drawn(solve(mesh=wgf.grid((3, 1))), **options)


def test_in_a_notebook(tmp_path, monkeypatch):
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import KernelManager

    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    manager = KernelManager(transport="ipc", connection_file=str(tmp_path / "kernel.json"))
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel(cwd=tmp_path)
    client = manager.client()

    def shown(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=100)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [message["content"]["data"] for message in messages if "data" in message["content"]]

    try:
        client.start_channels()
        client.wait_for_ready(100)
        shown("import wgf_fenics as wgf; mesh = wgf.grid((3, 3))")
        shown("flow = wgf.GradientFlow(mesh, wgf.Entropy(), 1); result = flow.solve(1, 1)")
        for code in (
            "result.plot()",
            "figure = result.plot()",
            "figure",
            "result.plot(); pass",
            "result.plot('a.png')",
            "result.plot_history()",
            "from matplotlib import pyplot as plt; result.plot(ax=plt.subplots()[1])",
        ):
            assert ["image/png" in data for data in shown(code)] == [True], code
        assert "data:image/gif" in shown("result.animate()")[0]["text/html"]
        for code, words in {
            "mesh": "9 primal cells",
            "mesh.report()": "cells  ",
            "flow": "GradientFlow of density",
            "result": "2 saved states",
        }.items():
            assert words in shown(code)[0]["text/plain"], code
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
