"""Water that sinks through oil in a box, against the reservoir simulator OPM Flow.

The fluids are the hourglass's. The water starts in x < 0.5, y > 0.8 of the unit square, and sinks
until t = 8. The error is the relative L¹ distance from evbdf2 on 200 × 200 cells at tol=1e-4,
averaged over the cells of the run. So a coarse mesh is judged by its cell averages, and not by the
detail that it cannot show.

Flow has upwind fluxes and implicit Euler steps. They are bounded to keep its error in time small,
and it may take 100 Newton iterations before it shortens one. Its table of capillary pressures is
linear below a saturation of 1e-3 (with_opm.py). Its time is that of one run of the whole command.
"""

import shutil
from functools import partial

import numpy as np

from benchmarks.measures import (
    COMPARISON,
    Run,
    Skipped,
    cheapest,
    compared,
    distance,
    final,
    require,
    stored,
    timed,
    tolerances,
)

from .problems import box, grid_indices, water_in_box

CELLS, FINEST, T_END, MAX_DT = 100, 200, 8, 0.05
MESHES = 20, 25, 30, 35, 40, 50


def solve(n, scheme, tol):
    """The water at the end, indexed by [x, y], the steps, and their CPU seconds."""
    flow, water = box(n), np.empty((n, n))
    last, seconds = timed(final, flow, T_END, scheme=scheme, tol=tol)
    water[grid_indices(flow.mesh, n)] = last.density[0]
    return water, last.step, seconds


def error(water):
    """The distance from the reference's averages over these cells."""
    reference = stored(f"box_{FINEST}", lambda: solve(FINEST, "evbdf2", 1e-4)[0])
    edges = np.linspace(0, FINEST, len(water) + 1)
    overlap = np.diff(np.clip(edges[:, None] - np.arange(FINEST), 0, 1), axis=0) / edges[1]
    return distance(water, overlap @ reference @ overlap.T)


def ours(n, scheme, tol):
    water, *cost = solve(n, scheme, tol)
    return Run(f"{n} × {n}, `tol={tol:.1e}`", error(water), *cost)


def theirs(executable):
    from benchmarks.peers import with_opm

    water, *cost = with_opm.run(executable, water_in_box(CELLS), T_END, MAX_DT)
    return Run(f"{CELLS} × {CELLS}, steps up to {MAX_DT}", error(water), *cost)


def table(options):
    if not options.flow:
        raise Skipped("name the executable of OPM Flow with `--flow PATH`.")
    if not shutil.which(options.flow):
        raise Skipped(f"{options.flow} is not an executable.")
    require("resfo", "resfo")
    peer = theirs(options.flow)  # long enough to need no repeats
    yield "Aim", *COMPARISON
    yield "", *compared("OPM Flow", peer)
    for aim, bound, scheme, meshes, tols in [
        ("Its error", peer.error, "implicit", MESHES, tolerances(1e-1, 1e-3, 2)),
        ("Its error", peer.error, "evbdf2", MESHES[:3], tolerances(1e-1, 1e-3, 2)),
        ("A third of it", peer.error / 3, "implicit", [CELLS], tolerances(1e-2, 1e-4, 2)),
    ]:
        ladders = [[partial(ours, n, scheme, tol) for tol in tols] for n in meshes]
        run = cheapest(ladders, bound, options.repeats)
        yield aim, *compared(f"`{scheme}`", run, peer, bound)
