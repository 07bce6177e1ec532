"""Start MPI, PETSc and DOLFINx, in the only order that works everywhere."""

import logging
import sys
from importlib.util import find_spec

from . import cores, launcher, uncaught

SUPPORTED_DOLFINX = ("0.9", "0.10", "0.11")
_OLDEST, _NEWEST = SUPPORTED_DOLFINX[0], SUPPORTED_DOLFINX[-1]

_HOW_TO_GET_IT = f"""wgf_fenics needs DOLFINx {_OLDEST} to {_NEWEST} with petsc4py and real \
double-precision scalars. To get it:
  Linux x86-64:  pip install "dolfinx-solver-real=={_NEWEST}.*"
  Debian 13:     apt-get install python3-dolfinx
  conda-forge:   conda install -c conda-forge fenics-dolfinx={_NEWEST} "petsc=*=real*"
  Spack:         spack install --add py-fenics-dolfinx@{_NEWEST}+petsc4py
See also docs/installing.md."""


def start() -> None:
    """Prepare this process for a run. Collective over all ranks.

    Raises:
        ImportError: If DOLFINx is missing or unsuitable, or the launcher is another MPI's.
    """
    for module in ("dolfinx", "petsc4py", "mpi4py"):
        if module not in sys.modules and find_spec(module) is None:
            raise _unusable(f"{sys.executable} cannot find the module {module}.")

    chose_threads = cores.default_to_one_thread()
    world = launcher.start_mpi()  # first: DOLFINx's wheel finds libmpi only once it is loaded
    if world.size > 1:
        uncaught.end_all_ranks_together(world)
        cores.yield_if_oversubscribed(world)
        if chose_threads:
            cores.limit_loaded_blas()
    _start_dolfinx()


def _start_dolfinx() -> None:
    try:
        import petsc4py

        # PETSc reads PETSC_OPTIONS itself; the command line is the script's. Its signal handler
        # would turn a closed pipe, or a logout under nohup, into MPI_Abort.
        petsc4py.init(["wgf_fenics", "-no_signal_handler"])
        import dolfinx
    except ImportError as error:
        raise _unusable(f"DOLFINx is installed but does not load: {error}") from error

    if ".".join(dolfinx.__version__.split(".")[:2]) not in SUPPORTED_DOLFINX:
        raise _unusable(f"This is DOLFINx {dolfinx.__version__}.")
    scalar = dolfinx.default_scalar_type.__name__
    if scalar != "float64":
        raise _unusable(f"This DOLFINx was built with {scalar} scalars.")
    if dolfinx.__version__.startswith("0.9."):
        _show_warnings()


def _show_warnings() -> None:
    """FFCx 0.9 diverts all of Python's warnings to a log. Undo that, unless someone reads it."""
    handlers = logging.getLogger("py.warnings").handlers + logging.root.handlers
    if all(isinstance(each, logging.NullHandler) for each in handlers):
        logging.captureWarnings(False)


def _unusable(cause: str) -> ImportError:
    return uncaught.without_traceback(ImportError(f"{cause}\n{_HOW_TO_GET_IT}"))


start()
