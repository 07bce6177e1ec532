"""The hourglass and the paper's scheme, side by side with the first release, in one Markdown table.

Each measurement is a process of its own with one thread. It needs this repository's git history.
A factor-and-solve is the time that MUMPS takes to refactor the mesh's Laplacian and solve with it.
The hourglass's step is the mean of the fourth to sixth of length 25 h, in which thin water crosses
about 30 cells. The demo's time is the wall time of the whole command.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

from benchmarks.run import THREADS, markdown

RELEASE = "aba4ae3"
HERE = Path(__file__).resolve().parent


def python(tree, *arguments, ranks=1):
    """Run Python on the package in this tree. Its last line of output, and the wall seconds."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [shutil.which("mpirun", path=path), "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | dict.fromkeys(THREADS, "1") | {"PYTHONPATH": str(tree)}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [*launcher, sys.executable, *map(str, arguments)],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout.splitlines()[-1], time.perf_counter() - start


@cache
def measure(tree, name, *arguments, ranks=1):
    script = HERE / "main_job_measures.py"
    return json.loads(python(tree, script, name, *map(json.dumps, arguments), ranks=ranks)[0])


def demo(trees, _, ranks):
    old, new = (
        python(tree, tree / "demos" / "two_phase_hourglass.py", ranks=ranks)[1] for tree in trees
    )
    name = f"The whole demo on {ranks} rank{'s' * (ranks > 1)}"
    yield name, f"{old:.1f} s", f"{new:.1f} s: {old / new:.1f}× faster"


def error(trees, _):
    with tempfile.TemporaryDirectory() as folder:
        reference = str(Path(folder) / "reference.npy")
        measure(trees[1], "store_reference", reference)
        old, new = (measure(tree, "time_error", reference) for tree in trees)
    yield "Hourglass, h = 0.04, `tol=1e-3`: time error", f"{old[0]:.1e}", f"{new[0]:.1e}"
    yield "Its Newton iterations", f"{old[1]:,}", f"{new[1]:,}"


def step(trees, options):
    unit = measure(trees[1], "factor_and_solve", options.resolution)
    runs = [measure(tree, "step_seconds", options.resolution) for tree in trees]
    name = f"One hourglass step at {runs[0][1]:,} cells, in Laplacian factor-and-solves"
    yield name, *(f"{seconds / unit:.0f}" for seconds, _ in runs)


def two_ranks(trees, options):
    one, cells = measure(trees[1], "step_seconds", options.resolution)
    two, _ = measure(trees[1], "step_seconds", options.resolution, ranks=2)
    yield f"That step at {cells:,} cells, 2 ranks against 1", "", f"{one / two:.2f}×"


def fipy(trees, _):
    for name in "Fokker–Planck", "Barenblatt":
        error, seconds = measure(trees[1], "fipy", name)
        ratios = [seconds / measure(tree, "seconds_to_reach", name, error) for tree in trees]
        yield (
            f"EVBDF2 against FiPy at equal error: {name}",
            *map("{:.1f}×".format, ratios),
        )


ROWS = {
    "demo": lambda *arguments: demo(*arguments, ranks=1),
    "demo-8": lambda *arguments: demo(*arguments, ranks=8),
    "error": error,
    "step": step,
    "two-ranks": two_ranks,
    "fipy": fipy,
}


def table(trees, options):
    yield "Measure", "First release", "Now"
    for name in options.only:
        yield from ROWS[name](trees, options)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS), help="these rows")
    parser.add_argument("--resolution", type=int, default=208, help="1/h of the large mesh (208)")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        git = ["git", "-C", HERE.parent, "archive", RELEASE]
        archive = subprocess.run(git, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for line in markdown(table((Path(folder), HERE.parent), options)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
