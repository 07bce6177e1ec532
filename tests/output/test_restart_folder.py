"""A folder survives crashes, full disks, signals and mistakes, and loses nothing unasked."""

import errno
import fcntl
import os
import resource
import shutil
import signal
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from fixtures.launchers import without_mpirun
from fixtures.scripted import assert_complete, formula, listed_frames, solve

import wgf_fenics as wgf

# isort: split
from mpi4py import MPI

TESTS = str(Path(__file__).parents[1])
SIGNALS = [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT]


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def at_step(when, action):
    return lambda step: action() if step == when else None


def raising(error):
    def fail(*_):
        raise error

    return fail


def crash(folder, step):
    """End a run with no last checkpoint, as a kill would."""
    with pytest.raises(ZeroDivisionError):
        solve(folder, before=at_step(step, lambda: 1 / 0))


@contextmanager
def copies_at_each_file_operation(folder):
    """What a kill would leave of a folder at each moment, as copies beside it."""
    copies, last, busy = [], {}, threading.Lock()

    def copying(operation):
        def copy_first(*arguments, **options):
            nonlocal last
            if busy.acquire(blocking=False):
                if (now := content(folder)) != last:
                    last = now
                    copies.append(shutil.copytree(folder, folder.with_name(str(len(copies)))))
                busy.release()
            return operation(*arguments, **options)

        return copy_first

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in [(os, "replace"), (os, "unlink"), (os, "truncate"), (Path, "open")]:
            patch.setattr(owner, name, copying(getattr(owner, name)))
        yield copies


def test_a_crash_at_any_file_operation_leaves_a_run_that_opens_and_resumes(tmp_path, monkeypatch):
    folder = tmp_path / "run"
    monkeypatch.setattr(os, "fsync", lambda _: None)
    with copies_at_each_file_operation(folder) as copies:
        crash(folder, step=4)
        solve(folder, steps=4, resume=True, checkpoint_every=0)
        solve(folder, steps=2, overwrite=True)

    assert len(copies) > 60
    for copy in copies:
        if (copy / "run.json").exists():
            result = wgf.load(copy)
            for t, density in zip(result.times, result.densities):
                np.testing.assert_array_equal(density, formula(result.centers, t))
            assert not len(result.times) or all(path.exists() for _, path in listed_frames(copy))
        solve(copy, resume=True)
        assert_complete(copy)
        assert not list(copy.rglob("*partial"))


def test_half_written_entries_are_ignored_and_then_dropped(tmp_path):
    crash(tmp_path, step=6)
    for name in ("history.csv", "history.wgf", "states.bin"):
        os.truncate(tmp_path / name, (tmp_path / name).stat().st_size - 5)
    result = wgf.load(tmp_path)
    assert (list(result.times), list(result.history["step"])) == ([0, 1], [0, 1, 2, 3, 4])
    solve(tmp_path, steps=2, resume=True)
    assert_complete(tmp_path, steps=2)


@pytest.mark.parametrize("limit", [100, 3000, 9000, 30_000])
def test_a_full_disk(tmp_path, limit):
    mesh = wgf.interval(100)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        with pytest.raises(wgf.InputError, match=r"File too large.*resume"):
            solve(tmp_path, mesh=mesh, steps=80, checkpoint_every=0 if limit < 10_000 else None)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    if limit > 100:
        saved = wgf.load(tmp_path)
        assert len(saved.times) > 1 or limit <= 3000
        for t, density in zip(saved.times, saved.densities, strict=True):
            np.testing.assert_array_equal(density, formula(mesh.centers, t))
    solve(tmp_path, mesh=mesh, steps=80, resume=True)
    assert_complete(tmp_path, steps=80)


def test_a_run_is_extended_but_never_shortened_or_replaced_unasked(tmp_path):
    solve(tmp_path, steps=4, resume=True)
    before = content(tmp_path)
    with pytest.raises(wgf.InputError, match="holds an earlier run"):
        solve(tmp_path)
    with pytest.raises(wgf.InputError, match="has reached t = 2, beyond t_end = 1"):
        solve(tmp_path, steps=2, resume=True)
    assert content(tmp_path) == before
    assert list(solve(tmp_path, steps=4, resume=True, before=raising(ValueError)).times) == [
        0,
        1,
        2,
    ]
    assert list(solve(tmp_path, resume=True).times) == [0, 1, 2, 3]
    assert_complete(tmp_path)


def test_foreign_files_are_kept(tmp_path):
    (tmp_path / "series").mkdir()
    for name in ("case.toml", "series/mine.vtu", "plot.png"):
        (tmp_path / name).write_text(name)
    foreign = content(tmp_path)
    solve(tmp_path, attachments={"case.zip": b"first"})
    assert (tmp_path / "case.zip").read_bytes() == b"first"
    solve(tmp_path, steps=2, overwrite=True)
    assert foreign.items() <= content(tmp_path).items()
    assert len(list(tmp_path.glob("series/state_*"))) == 2
    assert not (tmp_path / "case.zip").exists()


@pytest.mark.parametrize("name", ["history.csv", "run.json", "case.zip"])
def test_a_foreign_file_with_one_of_our_names_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(wgf.InputError, match=f"{name} is not part of a run"):
        solve(tmp_path, overwrite=True, attachments={"case.zip": b""})
    assert (tmp_path / name).read_text() == "mine"


def test_a_changed_problem_is_refused(tmp_path):
    solve(tmp_path, steps=2)
    same = {"scheme": "evbdf2", "initial data": [1.0, 2.0]}
    for options, message in [
        ({"identity": same | {"scheme": "ljko"}}, r"scheme \(was evbdf2, is ljko\)"),
        ({"identity": same | {"initial data": [1.0, 2.0 + 1e-7]}}, "Changed: initial data"),
        ({"identity": same | {"initial data": [1.0]}}, "Changed: initial data"),
        ({"identity": same | {"dt": [0.1]}}, "Changed: dt"),
        ({"names": ("oil",)}, "Changed: names"),
    ]:
        with pytest.raises(wgf.InputError, match=message):
            solve(tmp_path, resume=True, **options)
    solve(tmp_path, resume=True, identity=same | {"initial data": [1.0 + 1e-12, 2.0]})
    assert_complete(tmp_path)


def halve(path):
    os.truncate(path, path.stat().st_size // 2)


def edited(**changes):
    def edit(path):
        with np.load(path) as stored:
            entries = dict(stored)
        np.savez(path, **entries | changes)

    return edit


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("checkpoint.npz", halve, "is damaged"),
        ("checkpoint.npz", lambda path: os.truncate(path, 0), "is damaged"),
        ("checkpoint.npz", edited(**{"cells/0": np.ones(5)}), "checksum is wrong"),
        ("checkpoint.npz", edited(header=np.array({}, dtype=object)), "is damaged"),
        ("checkpoint.npz", edited(format=99), "format version 99"),
        ("checkpoint.npz", os.remove, "is missing"),
        ("states.bin", halve, "shorter than at the checkpoint"),
        ("history.wgf", halve, "lacks steps"),
    ],
)
def test_damage_is_refused_and_nothing_is_lost(tmp_path, name, damage, message):
    solve(tmp_path, steps=4)
    damage(tmp_path / name)
    before = content(tmp_path)
    with pytest.raises(wgf.InputError, match=message):
        solve(tmp_path, resume=True)
    assert content(tmp_path) == before
    assert wgf.load(tmp_path).times[0] == 0


def test_a_second_run_on_the_folder_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("wgf_fenics._output.store.files._LOCK_PATIENCE", 0)

    def second_run(_):
        with pytest.raises(wgf.InputError, match="Another run is writing"):
            solve(tmp_path, overwrite=True)

    solve(tmp_path, before=second_run)
    assert_complete(tmp_path)


def test_a_file_system_without_locks(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", raising(OSError(errno.ENOSYS, "not implemented")))
    solve(tmp_path)
    assert_complete(tmp_path)


def test_a_failed_solve_keeps_its_output_and_its_last_state(tmp_path):
    with pytest.raises(wgf.ConvergenceError, match="stuck"):
        solve(tmp_path, before=at_step(4, raising(wgf.ConvergenceError("stuck"))))
    assert list(wgf.load(tmp_path).times) == [0, 1]
    solve(tmp_path, steps=3, resume=True, before=raising(ValueError))
    assert_complete(tmp_path, steps=3)


def test_each_launch_gets_one_step_further_however_short_its_wall_time(tmp_path):
    for step in range(1, 6):
        with pytest.raises(wgf.Interrupted, match="wall time") as stop:
            solve(tmp_path, resume=True, wall_time=0)
        assert (stop.value.t, stop.value.code) == (step / 2, 75)
    solve(tmp_path, resume=True, wall_time=0)
    assert_complete(tmp_path)


@pytest.mark.parametrize("step", [3, 6])
def test_signal_handlers_are_put_back(tmp_path, step):
    handlers = list(map(signal.getsignal, SIGNALS))
    with pytest.raises(wgf.Interrupted, match=f"t = {step / 2:g} on SIGTERM"):
        solve(tmp_path, before=at_step(step, lambda: signal.raise_signal(signal.SIGTERM)))
    assert list(map(signal.getsignal, SIGNALS)) == handlers


def test_a_run_in_another_thread(tmp_path):
    thread = threading.Thread(target=solve, args=[tmp_path])
    thread.start()
    thread.join()
    assert_complete(tmp_path)


def test_a_signal_or_a_failed_write_on_one_rank_stops_all(tmp_path, on_ranks):
    answers = on_ranks(
        3,
        f"""
        import os, signal, sys
        sys.path.insert(0, {TESTS!r})
        from fixtures.scripted import solve

        answer = []
        for rank, number in enumerate({list(map(int, SIGNALS))}):
            def disturb(step):
                if comm.rank == rank:
                    signal.raise_signal(number)
            try:
                solve("run", resume=True, before=disturb)
            except wgf.Interrupted as stop:
                answer.append(stop.t)
        try:
            solve("lost", before=lambda step: comm.rank or os.rename("lost", "moved"))
        except wgf.InputError as error:
            answer.append("Cannot write" in str(error))
        """,
    )
    assert answers == [[0.5, 1, 1.5, True]] * 3
    solve(tmp_path / "run", resume=True)
    assert_complete(tmp_path / "run")


def test_signals_to_mpirun_stop_a_run_and_end_a_plain_script_with_code_75(tmp_path, launcher):
    script = f"""
import contextlib, sys, time, wgf_fenics as wgf
sys.path.insert(0, {TESTS!r})
from fixtures.scripted import solve
options = dict(steps=2000, before=lambda step: time.sleep(0.05), progress=True)
for folder in "ab":
    with contextlib.suppress(wgf.Interrupted):
        solve(folder, **options)
solve("run", **options)
"""
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*launcher(2), "-c", script], cwd=tmp_path, text=True, **streams) as job:

        def wait_for(text):
            assert any(text in line for line in job.stderr)

        # Open MPI's mpirun answers the other two by ending the job itself.
        for number in [signal.SIGUSR1] * 3 if MPI.get_vendor()[0] == "Open MPI" else SIGNALS:
            wait_for("step 0")
            job.send_signal(number)
            wait_for(f"on {number.name}")
        assert without_mpirun(job.stderr.read()) == ""
    assert job.returncode == 75
    steps = 2 * len(wgf.load(tmp_path / "run").times)
    solve(tmp_path / "run", steps=steps, resume=True)
    assert_complete(tmp_path / "run", steps)
