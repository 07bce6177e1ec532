"""Plots and animations show the right value in the right place."""

import matplotlib as mpl
import numpy as np
import pytest
from fixtures.scripted import solve
from PIL import Image

import wgf_fenics as wgf
from wgf_fenics._output.plot.scene import Scene
from wgf_fenics._output.store.geometry import Geometry


def areas(polygons):
    x, y = np.moveaxis(np.asarray(polygons), -1, 0)
    return np.abs((x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1)) / 2


def test_curves_and_names_as_typed(tmp_path):
    result = solve(names=("$\\nonsense{$", "_b"))
    figure = result.plot(tmp_path / "new" / "lines.svg", times=[0.9, 50])
    assert (tmp_path / "new" / "lines.svg").read_text().startswith("<?xml")
    for species, axes in enumerate(figure.axes):
        assert axes.get_ylabel() == result.names[species]
        assert [line.get_label() for line in axes.lines] == ["t = 1", "t = 3"]
        drawn = [line.get_ydata() for line in axes.lines]
        np.testing.assert_array_equal(drawn, result.densities[[1, 3], species])


def test_cells_have_their_true_shapes(tmp_path):
    result = solve(mesh=wgf.hourglass(h=0.2, cells="voronoi"), names=("water", "$\\oil$"))
    figure = result.plot(tmp_path / "cells.png", times=2, species="$\\oil$")
    (cells,) = figure.axes[0].collections
    np.testing.assert_array_equal(cells.get_array(), result.densities[2, 1])
    np.testing.assert_allclose(areas([path.vertices for path in cells.get_paths()]), result.volumes)


def test_a_cut_through_boxes():
    result = solve(mesh=wgf.grid((2, 3, 4), bounds=[(0, 1), (0, 3), (0, 2)]))
    scene = Scene(result._cells, result.times, [("a", result.densities)], "gray", None)
    np.testing.assert_allclose(areas(scene.polygons), np.full(8, 0.25))
    middle = result.densities[:, result.centers[1] == 1.5]
    np.testing.assert_array_equal(scene.layers[0].values, middle)


def test_a_cut_through_a_tetrahedron_can_have_four_corners():
    points = np.array([[-1, 0, 0], [1, 0, 0], [0, 1, -1], [0, 1, 1]], dtype=float)
    shape = map(np.array, ([0, 4], [0, 1, 2, 3], [10], [0]))
    cells = Geometry(np.zeros((3, 1)), np.ones(1), points, *shape)
    scene = Scene(cells, np.zeros(1), [("a", np.ones((1, 1)))], "gray", None)
    assert areas(scene.polygons) == pytest.approx([1])


def test_without_a_path_or_a_screen_a_new_file_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mpl, "get_backend", lambda: "agg")
    (tmp_path / "plot.png").write_text("earlier")
    result = solve()
    assert len(result.plot().axes[0].lines) == 4
    assert Image.open(result.animate()).n_frames == 4
    assert (tmp_path / "plot.png").read_text() == "earlier"
    assert Image.open(tmp_path / "plot_2.png").format == "PNG"
    assert [line.split()[-1] for line in capsys.readouterr().err.splitlines()] == [
        "plot_2.png",
        "animation.gif",
    ]


def test_with_a_screen_the_figure_is_shown(tmp_path, monkeypatch):
    from matplotlib import pyplot as plt

    shown = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wgf_fenics._output.plot.pictures._has_screen", lambda: True)
    monkeypatch.setattr(plt, "show", lambda: shown.append(plt.gcf()))
    assert [solve().plot()] == shown
    assert not list(tmp_path.iterdir())
    plt.close(shown[0])


def test_each_frame_of_an_animation_has_the_colours_of_its_state(tmp_path):
    result = solve(mesh=wgf.grid((2, 2)))
    gif = Image.open(result.animate(tmp_path / "a.gif", cmap=["black", "red"], limits=(0, 4)))
    assert gif.n_frames == len(result.times)
    rows = (gif.height * (0.85 - 0.7 * result.centers[1])).astype(int)
    columns = (gif.width * (0.1 + 0.65 * result.centers[0])).astype(int)
    for frame, density in enumerate(result.densities):
        gif.seek(frame)
        red = np.asarray(gif.convert("RGB"))[rows, columns, 0]
        np.testing.assert_allclose(red, 255 * density / 4, atol=6)


@pytest.mark.parametrize(
    ("method", "path", "options", "message"),
    [
        ("plot", "a.png", {"species": "oli"}, "Did you mean 'oil'"),
        ("plot", "a.png", {"species": 2}, "Unknown species"),
        ("plot", "a.png", {"times": []}, "times is empty"),
        ("plot", "a.png", {"times": [np.nan]}, "finite"),
        ("plot", "a.png", {"cmap": "nonsense"}, "no colours called"),
        ("plot", "a.png", {"limits": (1, 0)}, "a lower and a higher"),
        ("plot", "a.pgn", {}, "Unknown type of picture"),
        ("plot", f"{__file__}/a.png", {}, "Cannot write the picture"),
        ("animate", "a.mp4", {}, r"must end in \.gif"),
    ],
)
def test_bad_requests(tmp_path, method, path, options, message):
    with pytest.raises(wgf.InputError, match=message):
        getattr(solve(names=("water", "oil")), method)(tmp_path / path, **options)
