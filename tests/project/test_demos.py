"""Every demo runs at a coarse size, and draws its picture."""

import runpy
import sys
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import pytest
from matplotlib.figure import Figure
from output.test_output import cell_values, read_with_vtk
from PIL import Image

import wgf_fenics as wgf

pytestmark = pytest.mark.filterwarnings("error::wgf_fenics.RangeWarning")

DEMOS = Path(__file__).parents[2] / "demos"
COARSE = {
    "aggregation": 0.4,
    "coarsening": 0.1,
    "co2_storage": 12,
    "five_spot": 40,
    "water_coning": 6,
    "crowd": 0.2,
    "dewetting": 3,
    "double_layer": 0.05,
    "drop_in_a_box": 0.25,
    "evacuation": 0.1,
    "exit_time": 0.1,
    "fisher_kpp": 2,
    "kuramoto": 0.5,
    "ratchet": 0.1,
    "tumour": 0.2,
    "fast_diffusion": 0.2,
    "fokker_planck": 0.2,
    "keller_segel": 0.5,
    "porous_medium": 0.12,
    "three_extrapolations": 0.1,
    "three_phases": 0.25,
    "trapped_oil": 0.2,
    "two_species": 0.3,
}
TESTED_ELSEWHERE = {"two_phase_hourglass"}  # in test_output_demo.py


@pytest.fixture(scope="module")
def figures():
    """The figure behind each demo's last picture."""
    return {}


@pytest.fixture(scope="module")
def output_of(figures, tmp_path_factory):
    """Run a demo once, in an empty folder, and return the folder that it wrote."""
    folders, save = {}, Figure.savefig

    def run(name):
        def keep_and_save(figure, *arguments, **options):
            figures[name] = figure
            save(figure, *arguments, **options)

        if name not in folders:
            folder = tmp_path_factory.mktemp(name)
            with pytest.MonkeyPatch.context() as patch:
                patch.chdir(folder)
                patch.setattr(Figure, "savefig", keep_and_save)
                patch.setattr(sys, "argv", [name, "--h", str(COARSE[name])])
                runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
            folders[name] = folder / "output"
        return folders[name]

    return run


def test_no_demo_is_left_out():
    assert {demo.stem for demo in DEMOS.glob("*.py")} == COARSE.keys() | TESTED_ELSEWHERE


@pytest.mark.parametrize("name", COARSE)
def test_a_demo_draws_its_data(output_of, figures, name):
    assert Image.open(output_of(name) / f"{name}.png").format == "PNG"
    # Colour bars and legends are colourful whatever the data, so look at the panels alone.
    panels = [axes for axes in figures[name].axes if axes.get_label() != "<colorbar>"]
    assert panels
    spread = 0
    for axes in panels:
        cells = [artist.get_array() for artist in (*axes.collections, *axes.images)]
        curves = [line.get_ydata() for line in axes.lines]
        shown = [np.ma.filled(values, np.nan) for values in cells + curves if values is not None]
        assert shown and all(np.isfinite(values).all() for values in shown)
        spread = max(spread, *map(np.ptp, shown))
    assert spread > 0.01


def test_vtk_reads_the_series_in_3d(output_of):
    folder = output_of("drop_in_a_box") / "drop_in_a_box"
    result = wgf.load(folder)
    frames = list(ET.parse(folder / "series.pvd").iter("DataSet"))
    assert len(frames) == 4
    for frame, density in zip(frames, result.densities, strict=True):
        grid = read_with_vtk(folder / frame.get("file"))
        volumes = cell_values(grid, "Volume")
        assert volumes.sum() == pytest.approx(1, rel=1e-9)
        mass = cell_values(grid, "density") @ volumes
        assert mass == pytest.approx(density @ result.volumes, rel=1e-9)
