"""The iterations and the communication of a step on several ranks.

The step is one of the smooth flow on 316 × 316 cells, with multigrid. Reductions and halo exchanges
are those of the first rank, PETSc's and ours together.
"""

import os
import time
from itertools import islice
from unittest import mock

from benchmarks.measures import apart
from wgf_fenics._base import parallel
from wgf_fenics._mesh.parts.halo import Halo

from .problems import smooth

# isort: split
from petsc4py import PETSc

CELLS, WARM_UP, STEPS = 316, 3, 3
PETSC_REDUCTIONS = "VecNorm", "VecDot", "VecTDot", "VecMDot", "VecMTDot", "VecReduceComm"


def calls(*events):
    return sum(PETSc.Log.Event(name).getPerfInfo()["count"] for name in events)


def step(scheme):
    """The Krylov iterations, reductions, halo exchanges and wall seconds of a mean step."""
    flow, dt = smooth(CELLS), 0.5 / CELLS
    states = flow.steps((WARM_UP + STEPS) * dt, dt, scheme=scheme, linear_solver="multigrid")
    next(islice(states, WARM_UP, None))
    PETSc.Log.begin()
    with (
        mock.patch.object(parallel, "_reduced", wraps=parallel._reduced) as reductions,
        mock.patch.object(Halo, "extend", autospec=True, side_effect=Halo.extend) as halos,
    ):
        start = time.perf_counter()
        iterations = sum(state.linear_iterations for state in states)
        seconds = time.perf_counter() - start
    reduced = calls(*PETSC_REDUCTIONS) + reductions.call_count
    exchanged = calls("VecScatterBegin") + halos.call_count
    return [total / STEPS for total in (iterations, reduced, exchanged, seconds)]


def table(options):
    yield "Scheme", "Ranks", "Krylov iterations", "Reductions", "Halo exchanges", "Wall s"
    for scheme in ("implicit", "evbdf2"):
        for ranks in (1, 2, 4):
            iterations, *traffic, seconds = apart(step, scheme, ranks=ranks)
            counts = [f"{count:.0f}" if ranks > 1 else "–" for count in traffic]
            wall = f"{seconds:.2f}" if ranks <= (os.cpu_count() or 1) else "too few cores"
            yield f"`{scheme}`", ranks, f"{iterations:.0f}", *counts, wall
