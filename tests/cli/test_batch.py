"""What `Batch` supplies beyond the hourglass demo's use of it, in test_output_demo.py."""

import re
from pathlib import Path

import pytest

import wgf_fenics as wgf


def run(folder, flags, **options):
    batch = wgf.Batch(t_end=1, output=folder / "run", argv=flags.split())
    with batch:
        flow = wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1)
        return batch.solve(flow, progress=False, **options)


@pytest.mark.parametrize(
    ("flags", "options", "times"),
    [
        ("", {"save_at": 0.25}, [0, 0.25, 1]),
        ("--t-end 0.5", {"save_at": iter([0.7, 0.2])}, [0, 0.2, 0.5]),
        ("--dt 0.3", {}, [0, 0.3, 0.6, 0.9]),
        ("--dt 5", {}, [0, 5]),
        ("--dt 0.3", {"t_start": -0.1, "save_at": [0.45, 0.55]}, [-0.1, 0.5, 1.1]),
    ],
)
def test_saved_times_fit_the_flags(tmp_path, flags, options, times):
    assert run(tmp_path, flags, **options).times == pytest.approx(times)


def test_overwrite_replaces_the_latest_run_only(tmp_path):
    for flags in "--overwrite", "--t-end 2", "--t-end 3 --overwrite":
        run(tmp_path, flags)
    ends = {folder.name: wgf.load(folder).times[-1] for folder in tmp_path.iterdir()}
    assert ends == {"run": 1, "run_2": 3}


def test_solve_needs_the_flags():
    with pytest.raises(wgf.InputError, match="with batch as args"):
        wgf.Batch(t_end=1, output="run").solve(wgf.GradientFlow(wgf.interval(4), wgf.Entropy(), 1))


def test_the_manuals_script_speaks_once_on_two_ranks(python, tmp_path):
    page = (Path(__file__).parents[2] / "docs/installing.md").read_text(encoding="utf-8")
    (script,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert python("-c", script, "--help", ranks=2).stdout.count("usage:") == 1
    said = python("-c", script, "--cells", 8, "--dt", 0.05, ranks=2).stdout
    assert said.count("8 cells on 2 rank(s)") == 1
    assert (tmp_path / "output/step/step.png").exists()
