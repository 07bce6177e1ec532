"""What a release stored opens, whole, and resumes."""

import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from fixtures import stored
from fixtures.scripted import listed_frames
from output.test_restart import distance

import wgf_fenics as wgf
from wgf_fenics._cli import main
from wgf_fenics._mesh import with_whole_cells
from wgf_fenics._output.store.checkpoint import Checkpoint

FORMATS = sorted(stored.HERE.glob("format_*"))
FOLDERS = [run for version in FORMATS for run in sorted(version.iterdir()) if run.is_dir()]
each_run = pytest.mark.parametrize("run", FOLDERS, ids=lambda run: f"{run.parent.name}/{run.name}")
END = 2 * stored.STOP
ACCOUNTS = {
    f"{way}{species}"
    for way in "left right bottom top source reaction in out side".split()
    for species in ("", "_water", "_oil", "_prey", "_predator")
}


def solve(name, folder, resume):
    if name != "case_file":
        getattr(stored, name)(END, output=folder, resume=resume)
        return
    if not resume:
        main(["run", str(stored.write_case(folder.parent)), "--output", str(folder), "--quiet"])
    main(["resume", str(folder), "--end", str(END), "--quiet"])


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    root = tmp_path_factory.mktemp("unbroken")

    def result(run):
        folder, read = root / run.parent.name / run.name, wgf.read_mesh
        if not folder.exists():
            folder.parent.mkdir(exist_ok=True)
            # The first release gave each Voronoi cell wholly to one region.
            then = with_whole_cells if run.parent.name == "format_1" else lambda mesh: mesh
            with mock.patch.object(wgf, "read_mesh", lambda *a, **k: then(read(*a, **k))):
                solve(run.name, folder, resume=False)
        return wgf.load(folder)

    return result


def assert_continues(run, folder, unbroken):
    old, new = wgf.load(run), wgf.load(folder)
    assert list(new.times) == [0, stored.STOP, END] == [t for t, _ in listed_frames(folder)]
    assert list(new.history) == list(unbroken.history) and list(new.fields) == list(unbroken.fields)
    np.testing.assert_array_equal(new.densities[:2], old.densities)
    for name, values in old.fields.items():
        np.testing.assert_array_equal(new.fields[name][:2], values)
    for _, frame in listed_frames(run):
        assert (folder / frame.relative_to(run)).read_bytes() == frame.read_bytes()
    count = len(old.history["t"])
    for name, column in old.history.items():
        np.testing.assert_array_equal(new.history[name][:count], column)
    np.testing.assert_array_equal(new.history["step"], np.arange(len(new.history["t"])))
    masses = new.history["mass"].reshape(len(new.history["t"]), -1)
    if accounts := [name for name in new.history if name in ACCOUNTS]:
        masses = masses.sum(axis=1) - sum(new.history[name] for name in accounts)
    np.testing.assert_allclose(masses / masses[0], 1, rtol=1e-12)
    # The cells of a flow that is built today are in the stored order.
    np.testing.assert_allclose(unbroken.centers, old.centers, atol=1e-12)
    steps = new.history["dt"]
    if np.ptp(steps[1:]) == 0:
        assert distance(new, unbroken) < 1e-6
    else:
        # A later release may choose other steps, but goes on from those in the checkpoint.
        assert distance(new, unbroken) < 1e-2
        assert steps[count] > 0.4 * steps[count - 1] > steps[1]


@each_run
def test_a_stored_run_loads_exactly(run):
    expected = json.loads((run.parent / "loaded.json").read_text())
    assert stored.digest(run) == expected[run.name]


@each_run
def test_a_stored_run_resumes(tmp_path, run, unbroken):
    folder = shutil.copytree(run, tmp_path / "run")
    solve(run.name, folder, resume=True)
    assert_continues(run, folder, unbroken(run))


def without_earlier_states(last):
    last.arrays["densities"][1:] = last.arrays["densities"][0]


def without_proposal(last):
    last.scalars.get("pace", last.scalars)["proposal"] = None


@pytest.mark.parametrize("version", FORMATS, ids=lambda version: version.name)
@pytest.mark.parametrize("name", ["adaptive_phases", "voronoi_in_regions"])
def test_adaptive_steps_go_on_from_the_stored_past(tmp_path, version, name):
    """Which steps follow is free, but they must depend on all that the checkpoint remembers."""

    def energies(forget):
        folder = shutil.copytree(version / name, tmp_path / getattr(forget, "__name__", "whole"))
        if forget:
            forget(last := Checkpoint.read(folder / "checkpoint.npz"))
            last.write(folder / "checkpoint.npz")
        solve(name, folder, resume=True)
        return wgf.load(folder).history["energy"].tolist()

    whole = energies(None)
    assert whole != energies(without_earlier_states)
    assert whole != energies(without_proposal)


@pytest.mark.parametrize("version", FORMATS, ids=lambda version: version.name)
def test_stored_runs_resume_on_two_ranks(tmp_path, on_ranks, version, unbroken):
    copy = shutil.copytree(version, tmp_path / "runs")
    names = [run.name for run in FOLDERS if run.parent == version]
    script = f"""
        import sys
        sys.path.insert(0, {str(Path(__file__).parents[1])!r})
        from output.test_stored_runs import solve
        answer = [solve(name, pathlib.Path("runs", name), resume=True) for name in {names}]
    """
    on_ranks(2, script)
    for name in names:
        assert_continues(version / name, copy / name, unbroken(version / name))
