"""Real flows go on from their checkpoints as if nothing had happened."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from fixtures.scripted import listed_frames

import wgf_fenics as wgf

ROOT = Path(__file__).parents[2]

HOURGLASS = """
def solve(t_end, cells="primal", **options):
    water = wgf.Phase("water", initial=lambda x: x[1] > 0.8)
    phases = [water, wgf.Phase("oil", density=0.87, viscosity=100)]
    mesh = wgf.hourglass(h=0.15, cells=cells)
    flow = wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0.05), gravity=9.81)
    return flow.solve(t_end, progress=False, **options)

RUNS = {
    "fixed": dict(t_end=8, dt=1, save_at=[2, 4, 6]),
    "adaptive": dict(t_end=2, tol=1e-2, save_at=[1], cells="voronoi"),
}
"""


def distance(result, reference):
    """The largest relative L1 difference of any species at any saved time."""
    difference = np.abs(result.densities - reference.densities) @ reference.volumes
    return (difference / (reference.densities @ reference.volumes)).max()


def test_the_hourglass_resumes_on_another_rank_count(tmp_path, on_ranks):
    serial = {"wgf": wgf}
    exec(HOURGLASS, serial)
    solve, runs = serial["solve"], serial["RUNS"]
    for name, options in runs.items():
        for _ in range(3):
            with pytest.raises(wgf.Interrupted):
                solve(**options, output=tmp_path / name, resume=True, wall_time=0)

    resume = "answer = [solve(**RUNS[name], output=name, resume=True).times for name in RUNS]"
    assert on_ranks(2, HOURGLASS + resume) == [[[0, 2, 4, 6, 8], [0, 1, 2]]] * 2
    for name, options in runs.items():
        resumed, unbroken = wgf.load(tmp_path / name), solve(**options)
        assert distance(resumed, unbroken) < 1e-7
        np.testing.assert_allclose(resumed.history["t"], unbroken.history["t"], rtol=1e-6)
        assert [t for t, _ in listed_frames(tmp_path / name)] == list(unbroken.times)


@pytest.mark.parametrize(
    "change",
    [
        {"mesh": lambda: wgf.interval(9)},
        {"mesh": lambda: wgf.interval(8, bounds=(0, 1.001))},
        {"energy": wgf.PorousMedium(3)},
        {"energy": wgf.PorousMedium(2) + wgf.Potential(lambda x: x[0])},
        {"initial": lambda x: 2 - x[0]},
        {"dt": 0.05},
        {"dt": None},
        {"scheme": "ljko"},
    ],
)
def test_another_problem_does_not_resume(tmp_path, change):
    def solve(mesh=lambda: wgf.interval(8), initial=lambda x: 1 + x[0], dt=0.1, **options):
        flow = wgf.GradientFlow(mesh(), options.pop("energy", wgf.PorousMedium(2)), initial=initial)
        return flow.solve(0.2, dt=dt, output=tmp_path, resume=True, progress=False, **options)

    solve()
    with pytest.raises(wgf.InputError, match="solves another problem"):
        solve(**change)


def test_random_kills(tmp_path):
    benchmark = runpy.run_path(str(ROOT / "benchmarks/robustness/random_kills.py"))
    assert benchmark["main"](kills=3, seed=0, counts=[1], scratch=tmp_path)
