"""The hourglass demo, as its users run it."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import wgf_fenics as wgf

DEMO = Path(__file__).parents[2] / "demos/two_phase_hourglass.py"


@pytest.fixture
def demo(tmp_path, monkeypatch):
    """Run the demo on a coarse mesh in this process, and return its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(flags):
        monkeypatch.setattr(sys, "argv", [DEMO.name, "--h", "0.2", *flags.split()])
        try:
            runpy.run_path(str(DEMO), run_name="__main__")
        except SystemExit as ended:
            return ended.code
        return 0

    return run


def test_a_second_run_takes_a_new_folder_and_resume_takes_the_latest(demo):
    assert demo("--t-end 1 --tol 0.01") == 0
    assert demo("--t-end 17 --dt 3 --wall-time 0") == 75
    assert demo("--t-end 17 --dt 3 --resume") == 0
    first, second = Path("output/hourglass"), Path("output/hourglass_2")
    assert sorted(Path("output").iterdir()) == [first, second]
    assert list(wgf.load(first).times) == [0, 1]
    result = wgf.load(second)
    assert list(result.times) == [0, 3, 6, 9, 12, 15, 18]
    height = result.densities[:, 0] @ (result.volumes * result.centers[1])
    assert np.all(np.diff(height) < 0)
    assert Image.open(second / "hourglass.gif").n_frames == 7
    assert Image.open(second / "hourglass.png").format == "PNG"


@pytest.mark.parametrize(
    "flags",
    [
        "--dt 0",
        "--dt nan",
        "--dt soon",
        "--t-end -1",
        "--h -1",
        "--scheme euler",
        "--cells round",
        "--mesh absent.msh",
        "--water-level 2",
        "--dt 1 --tol 0.1",
        "--unknown",
        f"--output {__file__}",
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(demo, capsys, tmp_path, flags):
    assert demo(flags) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith("error: ")
    assert not list(tmp_path.iterdir())
