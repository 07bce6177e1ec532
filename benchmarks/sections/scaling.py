"""How memory and the time of a step grow with the cells. Each run has a process of its own.

One species is Fokker–Planck from t = 0.05 on grids, with dt = h/2, and its times are means over
eight steps after the first three. In 2D the smaller mesh is solved with a factor and the larger
with multigrid. Two phases are the box of against_opm.py, at tol=1e-2. The memory is the peak of the
whole process, making the mesh included, and a cell's share is the slope between the two sizes.
"""

from functools import cache
from itertools import islice

from benchmarks.measures import apart, final, peak_bytes, timed

from .problems import box, smooth

WARM_UP, STEPS = 3, 8
TENFOLD = {2: (158, 500), 3: (26, 56)}


def smooth_steps(scheme, dim, n):
    flow, dt = smooth(n, dim), 0.5 / n
    states = flow.steps((WARM_UP + STEPS) * dt, dt, scheme=scheme)
    next(islice(states, WARM_UP, None))
    iterations, seconds = timed(sum, (state.linear_iterations for state in states))
    cost = {"seconds": seconds / STEPS, "iterations": iterations / STEPS}
    return {"cells": flow.mesh.num_cells, "bytes": peak_bytes(), **cost}


def whole_box(n):
    """To the end, since long steps need the larger preconditioners."""
    final(box(n), 8, scheme="implicit", tol=1e-2)
    return {"cells": n * n, "bytes": peak_bytes()}


measured = cache(apart)


def tenfold(scheme, dim):
    return [measured(smooth_steps, scheme, dim, n) for n in TENFOLD[dim]]


def both(runs, key, form, unit=1):
    return " and ".join(format(run[key] / unit, form) for run in runs)


def memory(options):
    def row(problem, scheme, runs):
        small, large = runs
        slope = (large["bytes"] - small["bytes"]) / (large["cells"] - small["cells"])
        sizes = both(runs, "cells", ",.0f"), both(runs, "bytes", ".0f", 1e6)
        return problem, f"`{scheme}`", *sizes, f"{slope / 1e3:.2f}"

    yield "Problem", "Scheme", "Cells", "Peak MB", "kB a cell"
    for dim in TENFOLD:
        for scheme in ("implicit", "evbdf2"):
            yield row(f"One species, {dim}D", scheme, tenfold(scheme, dim))
    yield row("Two phases, 2D", "implicit", [measured(whole_box, n) for n in (60, 120)])


def growth(options):
    yield "Grid", "Scheme", "Cells", "Krylov iterations a step", "CPU s a step", "Ratio"
    for dim in TENFOLD:
        for scheme in ("implicit", "evbdf2"):
            small, large = runs = tenfold(scheme, dim)
            yield (
                f"{dim}D",
                f"`{scheme}`",
                both(runs, "cells", ",.0f"),
                both(runs, "iterations", ".0f"),
                both(runs, "seconds", ".3f"),
                f"{large['seconds'] / small['seconds']:.1f}×",
            )
