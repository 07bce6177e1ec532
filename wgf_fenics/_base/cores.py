"""Share the cores between ranks: one BLAS thread each, and no polling when they are too few."""

import ctypes
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_YIELD_VARIABLES = ("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "MPIR_CVAR_ENABLE_HEAVY_YIELD")


def default_to_one_thread() -> bool:
    """Ask each BLAS that loads from now on for one thread. False if the user chose a number."""
    if any(os.environ.get(name) for name in ("OMP_NUM_THREADS", *_THREAD_VARIABLES)):
        return False
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    return True


def limit_loaded_blas() -> None:
    """Give one thread to each BLAS that loaded too early to see the variables."""
    if "numpy" in sys.modules:
        import threadpoolctl

        threadpoolctl.threadpool_limits(1, user_api="blas")


def yield_if_oversubscribed(world: "MPI.Intracomm") -> None:
    """Make MPICH sleep while it waits, where a node has more ranks than cores. Collective.

    A polling rank keeps the core from the rank that it waits for. With enough cores, though,
    polling is the faster.
    """
    from mpi4py import MPI

    if MPI.get_vendor()[0] != "MPICH":
        return
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    allowed = node.allgather(_allowed_cores())  # a bound rank sees only its own core
    node.Free()
    if len(allowed) > min(len(set().union(*allowed)), cpu_quota()):
        _switch_on(MPI.__file__, [name for name in _YIELD_VARIABLES if name not in os.environ])


def _allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))  # macOS


def cpu_quota(root: Path = Path("/")) -> float:
    """How many cores' worth of time the control groups grant, as `docker run --cpus` sets it."""
    quota = math.inf
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        for level in (Path(group), *Path(group).parents):
            folder = root / "sys/fs/cgroup" / controllers / level.relative_to("/")
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            words = " ".join(_text(folder / name) for name in files).split()
            if len(words) == 2 and words[0].isdecimal():  # "max" and "-1" mean no limit
                quota = min(quota, int(words[0]) / int(words[1]))
    return quota


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _switch_on(library: str, names: list[str]) -> None:
    """Set control variables through MPI's tool interface, which mpi4py does not wrap.

    Unlike the environment, it works once MPI has started, so also if the user imported it first.
    """
    mpi = ctypes.CDLL(library)
    index, count, handle = ctypes.c_int(), ctypes.c_int(), ctypes.c_void_p()
    mpi.MPI_T_init_thread(0, ctypes.byref(ctypes.c_int()))
    for name in names:
        if mpi.MPI_T_cvar_get_index(name.encode(), ctypes.byref(index)) == 0:  # not in old MPICH
            mpi.MPI_T_cvar_handle_alloc(index, None, ctypes.byref(handle), ctypes.byref(count))
            mpi.MPI_T_cvar_write(handle, ctypes.byref(ctypes.c_int(1)))
            mpi.MPI_T_cvar_handle_free(ctypes.byref(handle))
    # No MPI_T_finalize: after it, MPICH 4 resets its variables when the interface is next opened.
