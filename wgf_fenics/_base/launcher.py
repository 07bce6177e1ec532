"""Start MPI, and refuse a launcher that cannot start this MPI's ranks."""

import os
import shutil
import sys
from typing import TYPE_CHECKING

from .uncaught import without_traceback

if TYPE_CHECKING:
    from mpi4py import MPI

# Where launchers put the number of processes. Slurm comes last, because an mpirun may run inside
# one of its steps, and not as SLURM_NTASKS, which a plain command in a batch script also sees.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "Open MPI's mpirun",
    "MV2_COMM_WORLD_SIZE": "MVAPICH's mpirun",
    "PMI_SIZE": "A PMI launcher (the mpirun of MPICH or Intel MPI, or srun)",
    "SLURM_STEP_NUM_TASKS": "srun",
}


def start_mpi() -> "MPI.Intracomm":
    """Initialise MPI, unless the user has, and return the world communicator.

    Raises:
        ImportError: If MPI would abort, or if each launched process would be a run of its own.
    """
    import mpi4py

    under_pmix = "PMIX_NAMESPACE" in os.environ and "PMI_RANK" not in os.environ
    if under_pmix and "mpi4py.MPI" not in sys.modules:
        mpi4py.rc(initialize=False, finalize=True)  # to look at the library before it can abort
    from mpi4py import MPI

    if not MPI.Is_initialized():
        if under_pmix and _lacks_pmix(MPI.Get_library_version()):
            raise _foreign(
                "A PMIx launcher (Open MPI's mpirun, or srun --mpi=pmix) started this process, "
                "but the MPI library was built without PMIx and would abort."
            )
        MPI.Init_thread()
    if MPI.COMM_WORLD.size == 1:
        _refuse_separate_runs()
    return MPI.COMM_WORLD


def _lacks_pmix(library_version: str) -> bool:
    """Whether this is an MPICH whose list of build options does not have PMIx."""
    return "MPICH configure" in library_version and "pmix" not in library_version.lower()


def _refuse_separate_runs() -> None:
    variable = next((name for name in _LAUNCHERS if name in os.environ), None)
    if variable is None or (variable.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ):
        return  # no launcher, or the one shell of `srun --pty`
    count = os.environ[variable]
    if count.isdecimal() and int(count) > 1:
        raise _foreign(
            f"{_LAUNCHERS[variable]} started {count} processes, but MPI did not connect them: "
            f"they would be {count} separate serial runs, all writing to the same folder. "
            f"(If that is meant, unset {variable}.)"
        )


def _foreign(cause: str) -> ImportError:
    from mpi4py import MPI

    own_mpirun = shutil.which("mpirun", path=os.path.dirname(sys.executable))
    message = (
        f"The launcher does not match this Python's MPI library, {MPI.get_vendor()[0]}. {cause}\n"
        f"Use the mpirun that came with that library{f' ({own_mpirun})' if own_mpirun else ''}, "
        "or under Slurm `srun --mpi=pmi2` for MPICH and `srun --mpi=pmix` for Open MPI."
    )
    return without_traceback(ImportError(message))
