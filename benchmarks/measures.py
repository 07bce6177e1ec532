"""What the sections of run.py measure with: clocks, ladders, stored references and processes."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

HERE = Path(__file__).resolve().parent
REFERENCES = HERE / "references"
COMPARISON = "Program", "Setting", "Error", "Steps", "CPU s", "Our speed"


class Skipped(Exception):
    """A section cannot run here, for the reason given."""


@dataclass(frozen=True)
class Run:
    setting: str
    error: float
    steps: int
    seconds: float


def require(module, package):
    if find_spec(module) is None:
        raise Skipped(f"{package} is not installed. It comes with the `bench` extra.")


def timed(function, *arguments, **options):
    """What a call returns, and its CPU seconds."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def final(flow, t_end, **options):
    for state in flow.steps(t_end, **options):
        last = state
    return last


def distance(values, reference, volumes=1.0):
    """In L¹, relative to the reference."""
    return float(np.sum(volumes * np.abs(values - reference)) / np.sum(volumes * np.abs(reference)))


def tolerances(loosest, tightest, per_decade):
    count = round(per_decade * np.log10(loosest / tightest)) + 1
    return [float(f"{tol:.1e}") for tol in np.geomspace(loosest, tightest, count)]


def best_of(repeats, run):
    return min((run() for _ in range(repeats)), key=lambda each: each.seconds)


def cheapest(ladders, error, repeats):
    """The quickest run that is within an error, or else the most accurate one.

    Each ladder is a list of calls that give a `Run`, at a rising cost. It is climbed until a run is
    accurate enough or is slower than one that was.
    """
    best, winner, missed = None, None, []
    for ladder in ladders:
        for call in ladder:
            run = call()
            if best and run.seconds >= best.seconds:
                break
            if run.error <= error:
                best, winner = run, call
                break
            missed.append(run)
    if not best:
        closest = min(missed, key=lambda run: run.error)
        return replace(closest, setting=closest.setting + ", the closest")
    return min([best, *(winner() for _ in range(repeats - 1))], key=lambda run: run.seconds)


def compared(program, run, peer=None, error=None):
    """A row under `COMPARISON`. Only a run within the error, by default the peer's, has a ratio."""
    if peer is None:
        speed = ""
    elif run.error > (error or peer.error):
        speed = "error not reached"
    else:
        ratio = peer.seconds / run.seconds
        speed = f"{ratio:.1f}× faster" if ratio >= 1 else f"{1 / ratio:.1f}× slower"
    return program, run.setting, f"{run.error:.2e}", run.steps, f"{run.seconds:.2f}", speed


def stored(name, compute):
    """An array that takes long to compute. Delete its file to have it computed again."""
    path = REFERENCES / f"{name}.npy"
    if not path.exists():
        print(f"Computing {path.name}, once", file=sys.stderr, flush=True)
        REFERENCES.mkdir(exist_ok=True)
        np.save(unfinished := path.with_suffix(".part.npy"), compute())
        unfinished.replace(path)
    return np.load(path)


def peak_bytes():
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage starts from the peak of the parent
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def apart(function, *arguments, ranks=1):
    """Call a function in a new process, or on several ranks. What goes in and out is JSON."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks > 1 else []
    name = f"{function.__module__}:{function.__name__}"
    command = [*launcher, sys.executable, "-m", __name__, name, json.dumps(arguments)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE}
    printed = subprocess.run(command, check=True, text=True, cwd=HERE.parent, **streams).stdout
    return json.loads(printed.splitlines()[-1])


if __name__ == "__main__":
    answer = resolve_name(sys.argv[1])(*json.loads(sys.argv[2]))
    from mpi4py import MPI  # only now, as wgf_fenics must be the one to start it

    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(answer))
