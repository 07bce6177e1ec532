import json
import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

ROOT = Path(__file__).resolve().parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the literals of all loaded modules, which depend on the earlier tests.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(scope="session")
def paper_meshes():
    folder = ROOT.parent / "shared" / "meshes"
    if not folder.is_dir():
        pytest.skip("the paper's meshes are not in ../shared/meshes")
    return folder


@pytest.fixture(scope="session")
def launcher():
    """The command line that starts this Python on some ranks."""
    beside_python = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    mpirun = shutil.which("mpirun", path=beside_python)
    return lambda ranks: ([mpirun, "-n", str(ranks)] if ranks > 1 else []) + [sys.executable]


@pytest.fixture
def python(launcher, tmp_path):
    """Run Python with these arguments in the test's folder, and return the finished process."""

    def run(*arguments, ranks=1, check=True, env=None):
        process = subprocess.run(
            [*launcher(ranks), *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(ROOT), "MPIEXEC_TIMEOUT": "400", **(env or {})},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=420,
        )
        assert not check or process.returncode == 0, process.stdout + process.stderr
        return process

    return run


@pytest.fixture
def on_ranks(python, tmp_path):
    """Run a script that has `wgf`, `np` and `comm`, and return each rank's `answer` as JSON."""

    def run(ranks, script):
        lines = [
            "import json, pathlib, numpy as np, wgf_fenics as wgf",
            "from mpi4py.MPI import COMM_WORLD as comm",
            textwrap.dedent(script),
            "text = json.dumps(answer, default=lambda array: array.tolist())",
            "pathlib.Path(f'answer_{comm.rank}.json').write_text(text)",
        ]
        (tmp_path / "script.py").write_text("\n".join(lines))
        python("script.py", ranks=ranks)
        return [json.loads((tmp_path / f"answer_{r}.json").read_text()) for r in range(ranks)]

    return run
