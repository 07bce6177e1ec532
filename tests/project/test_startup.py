import json
import math
import os
import sys

import pytest

import wgf_fenics  # noqa: F401  (starts MPI)

# isort: split
from mpi4py import MPI

from wgf_fenics._base import cores, launcher

needs_mpich = pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH", reason="a trait of MPICH")

# Imports in the order that users write them, which is too late for environment variables.
SETTINGS = """
import os, sys
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS",
             "VECLIB_MAXIMUM_THREADS"):
    os.environ.pop(name, None)
import ctypes, json, numpy, threadpoolctl
from mpi4py import MPI
comm = MPI.COMM_WORLD
chosen = json.loads(sys.argv[1])
os.sched_setaffinity(0, [chosen[comm.rank]])

import wgf_fenics

mpi = ctypes.CDLL(MPI.__file__)
index, value, handle = ctypes.c_int(), ctypes.c_int(), ctypes.c_void_p()
mpi.MPI_T_init_thread(0, ctypes.byref(value))
assert mpi.MPI_T_cvar_get_index(b"MPIR_CVAR_ENABLE_HEAVY_YIELD", ctypes.byref(index)) == 0
mpi.MPI_T_cvar_handle_alloc(index, None, ctypes.byref(handle), ctypes.byref(value))
assert mpi.MPI_T_cvar_read(handle, ctypes.byref(value)) == 0
pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
answers = comm.gather([value.value, max(pool["num_threads"] for pool in pools)])
if comm.rank == 0:
    print(json.dumps(answers))
"""


@needs_mpich
@pytest.mark.skipif(sys.platform != "linux", reason="binds ranks to cores")
@pytest.mark.parametrize("shared", [False, True])
def test_ranks_get_one_thread_and_yield_only_on_a_shared_core(python, shared):
    first, *others = os.sched_getaffinity(0)
    if not shared and (not others or cores.cpu_quota() < 2):
        pytest.skip("needs two cores")
    chosen = [first, first if shared else others[0]]
    output = python("-c", SETTINGS, json.dumps(chosen), ranks=2).stdout
    assert json.loads(output) == [[shared, 1]] * 2


def test_a_chosen_number_of_threads_is_kept(monkeypatch):
    monkeypatch.setattr(os, "environ", {"OMP_NUM_THREADS": "4"})
    assert not cores.default_to_one_thread()
    assert os.environ == {"OMP_NUM_THREADS": "4"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000"}, 2),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, math.inf),
        (
            "3:memory:/docker/x\n2:cpu,cpuacct:/docker/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "3000", "cpu,cpuacct/cpu.cfs_period_us": "1000"},
            3,
        ),
        (None, {}, math.inf),
    ],
)
def test_cpu_quota(tmp_path, groups, files, expected):
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.cpu_quota(tmp_path) == expected


def test_petsc_reads_its_variable_and_leaves_arguments_and_signals_alone(python):
    script = """
import os, signal, sys, wgf_fenics
from petsc4py import PETSc
os.kill(os.getpid(), signal.SIGPIPE)
options = PETSc.Options()
print(options.getInt("ours"), options.hasName("theirs"), *sys.argv[1:])
"""
    process = python("-c", script, "-help", "-theirs", "1", env={"PETSC_OPTIONS": "-ours 7"})
    assert process.stdout == "7 False -help -theirs 1\n"


def test_an_exception_on_one_rank_ends_them_all(python):
    script = """
import wgf_fenics
from mpi4py.MPI import COMM_WORLD as comm
if comm.rank == 1:
    raise KeyError("only " + "here")
comm.Barrier()
print("passed the barrier")
"""
    process = python("-c", script, ranks=2, check=False)
    assert process.returncode != 0
    assert "Rank 1 of 2 failed" in process.stderr
    assert "KeyError: 'only here'" in process.stderr
    assert "passed the barrier" not in process.stdout


@pytest.mark.parametrize("users", [False, True])
def test_an_exception_on_all_ranks_prints_once_with_its_cause(python, users):
    script = f"""
from contextlib import nullcontext
from wgf_fenics._base.parallel import together, users_input
from mpi4py.MPI import COMM_WORLD as comm
def culprit():
    1 / (1 - comm.rank)
with together(comm, "Dividing"), {"users_input" if users else "nullcontext"}("Dividing"):
    culprit()
"""
    process = python("-c", script, ranks=2, check=False)
    assert process.returncode == 1
    assert process.stderr.count("Dividing failed on rank 1") == 1
    assert process.stderr.count("\nZeroDivisionError") == 1
    assert ("InputError" in process.stderr) == users
    assert "in culprit" in process.stderr
    assert "abort" not in process.stderr.lower()


def test_an_exception_reaches_every_rank_as_what_it_is(on_ranks):
    script = """
        from wgf_fenics._base.parallel import on_root, together

        def raised(work):
            try:
                work()
            except Exception as error:
                return [type(error).__name__, getattr(error, "residual", None)]

        def on_last(error):
            with together(comm, "Working"):
                if comm.rank == 1:
                    raise error

        stuck = wgf.ConvergenceError("stuck", residual=2)
        errors = [KeyError(1), stuck, OSError(), TypeError(lambda: 0)]
        answer = [raised(lambda: on_last(error)) for error in errors]
        answer.append(raised(lambda: on_root(comm, "Working", lambda: [][0])))
        answer.append(raised(lambda: wgf.disk(lambda x: x[5])))
        wgf._mesh.parts.layout.partition = lambda *_: None.bug
        answer.append(raised(lambda: wgf.interval(4)))
    """
    for rank, answer in enumerate(on_ranks(2, script)):
        unportable = "TypeError" if rank == 1 else "RuntimeError"
        first = ["KeyError", "ConvergenceError", "InputError", unportable]
        assert [kind for kind, _ in answer] == [
            *first,
            "IndexError",
            "InputError",
            "AttributeError",
        ]
        assert answer[1][1] == 2


@pytest.mark.parametrize(
    ("variables", "refused"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "4"}, True),
        ({"PMI_SIZE": "4"}, True),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_NTASKS": "4"}, True),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, False),  # a batch script
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}, False),  # srun --pty bash
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "1"}, False),  # mpirun -n 1 inside a step
        ({"OMPI_COMM_WORLD_SIZE": "1"}, False),
        ({}, False),
    ],
)
def test_separate_serial_runs_are_refused(monkeypatch, variables, refused):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    if refused:
        with pytest.raises(ImportError, match="4 separate serial runs"):
            launcher.start_mpi()
    else:
        assert launcher.start_mpi().size == 1


@pytest.mark.skipif(not launcher._lacks_pmix(MPI.Get_library_version()), reason="MPI has PMIx")
def test_a_pmix_launcher_is_refused_before_mpich_aborts(python):
    process = python("-c", "import wgf_fenics", check=False, env={"PMIX_NAMESPACE": "job"})
    assert process.returncode == 1
    assert process.stderr.startswith("ImportError: The launcher does not match")
    assert "Traceback" not in process.stderr


@pytest.mark.parametrize(
    ("stand_in", "cause"),
    [
        ("raise ImportError('libdolfinx.so')", "does not load: libdolfinx.so"),
        ("__version__ = '0.8.0'", "This is DOLFINx 0.8.0."),
        ("__version__ = '0.12.0.dev0'", "This is DOLFINx 0.12.0.dev0."),
        (
            "__version__ = '0.11.0'; from numpy import complex128 as default_scalar_type",
            "complex128 scalars",
        ),
    ],
)
def test_an_unsuitable_dolfinx_is_named(python, tmp_path, stand_in, cause):
    (tmp_path / "dolfinx.py").write_text(stand_in)
    process = python("-c", "import wgf_fenics", check=False)
    assert process.returncode == 1
    assert cause in process.stderr
    assert "conda install" in process.stderr
    assert "Traceback" not in process.stderr


def test_without_dolfinx_the_import_says_how_to_get_it(python):
    script = "try: import wgf_fenics\nexcept ImportError as error: print(error)"
    output = python("-S", "-c", script).stdout  # -S hides every installed package
    assert "cannot find the module dolfinx" in output
    assert "pip install" in output
