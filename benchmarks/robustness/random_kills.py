"""Kill runs with SIGKILL at random moments, and count those whose folder opens and resumes.

    python -m benchmarks.robustness.random_kills [--kills 50] [--seed 0] [--ranks 1 2 3]

The run is so small, and saves and checkpoints so often, that much of its time goes into writing.
Each is killed on one of the rank counts and resumed on another, and must then match an unbroken
run in its times, steps and ParaView frames, and to 1e-7 in its densities.
"""

import argparse
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np

import wgf_fenics as wgf

# isort: split
from mpi4py.MPI import COMM_WORLD as comm  # after wgf_fenics, which checks the launcher

STEPS = 30


def solve(folder, tell=print):
    """The run. It tells the ids of its processes before it begins, and when it is done."""
    energy = wgf.Entropy() + wgf.Potential(lambda x: -x[0])
    flow = wgf.GradientFlow(wgf.grid((6, 5)), energy, initial=lambda x: 1 + x[0] * x[1])
    ids = comm.gather(os.getpid())
    if ids:
        tell(*ids, flush=True)
    times = np.arange(STEPS + 1) / 100
    options = {"resume": True, "checkpoint_every": 0.02, "progress": False}
    flow.solve(times[-1], dt=0.01, save_at=times, output=folder, **options)
    if ids:
        tell("done", flush=True)


def launch(folder, ranks, kill_after=None):
    """Run to the end and return the seconds that it took, or kill all ranks after some seconds."""
    if ranks == 1 and kill_after is None:
        began = time.monotonic()
        solve(folder, tell=lambda *_, flush: None)
        return time.monotonic() - began
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    mpirun = [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks > 1 else []
    command = [*mpirun, sys.executable, __file__, "--solve", str(folder)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **streams) as job:
        ids = [int(word) for word in job.stdout.readline().split()]
        began = time.monotonic()
        if kill_after is None:
            job.stdout.readline()
        else:
            time.sleep(kill_after)
            for process in ids:
                with suppress(ProcessLookupError):
                    os.kill(process, signal.SIGKILL)
        seconds = time.monotonic() - began
        _, errors = job.communicate(timeout=300)
    assert ids and (job.returncode == 0 or kill_after is not None), errors
    return seconds


def check(folder, unbroken, *, finished):
    """The folder holds the beginning of the unbroken run, or all of it. Returns how many states."""
    result = wgf.load(folder)
    count, rows = len(result.times), len(result.history["step"])
    np.testing.assert_array_equal(result.times, unbroken.times[:count])
    np.testing.assert_array_equal(result.history["step"], np.arange(rows))
    np.testing.assert_allclose(result.densities, unbroken.densities[:count], rtol=1e-7)
    listed = ET.parse(folder / "series.pvd").findall(".//DataSet") if count else []
    for entry in listed:
        ET.parse(folder / entry.get("file"))
    if finished:
        assert count == rows == len(list(folder.glob("series/*"))) == STEPS + 1
        assert [float(entry.get("timestep")) for entry in listed] == list(unbroken.times)
    return count


def main(kills, seed, counts, scratch):
    chance = random.Random(seed)
    seconds = {ranks: launch(scratch / f"unbroken_{ranks}", ranks) for ranks in counts}
    unbroken = wgf.load(scratch / f"unbroken_{counts[0]}")
    moments, survived = Counter(), 0
    for trial in range(kills):
        folder = scratch / f"killed_{trial}"
        first = chance.choice(counts)
        second = chance.choice([ranks for ranks in counts if ranks != first] or counts)
        launch(folder, first, kill_after=seconds[first] * chance.random() ** 2)  # often early
        try:
            began = (folder / "run.json").exists()
            count = check(folder, unbroken, finished=False) if began else 0
            launch(folder, second)
            check(folder, unbroken, finished=True)
        except (AssertionError, OSError, ET.ParseError, wgf.InputError) as error:
            print(f"Kill {trial} on {first} rank(s) was not survived: {error}")
            continue
        survived += 1
        moment = "midway" if count <= STEPS else "after the last state"
        moments[moment if count else "before the first checkpoint"] += 1
    print(f"Survived {survived} of {kills} kills: {dict(moments)}")
    return survived == kills


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--solve", metavar="FOLDER", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.solve:
        solve(args.solve)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(0 if main(args.kills, args.seed, args.ranks, Path(scratch)) else 1)
