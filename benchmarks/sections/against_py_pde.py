"""Barenblatt's solution over a short time, where explicit steps are at their best.

With exponent 2 and mass 0.5, it spreads from a peak of 15 for a time of 2e-3 in the unit square.
The error is in relative L¹ at the end. with_py_pde.py has the other program's side.
"""

from functools import partial

import numpy as np

import wgf_fenics as wgf
from benchmarks.measures import (
    COMPARISON,
    Run,
    best_of,
    cheapest,
    compared,
    distance,
    final,
    require,
    timed,
    tolerances,
)

CELLS, MASS, PEAK, DURATION = 128, 0.5, 15, 2e-3
MESHES = 128, 144, 160, 192


def exact(t, x):
    return wgf.exact.barenblatt(t + MASS / (8 * np.pi * PEAK**2), x, exponent=2, mass=MASS)


def ours(n, tol):
    flow = wgf.GradientFlow(wgf.grid((n, n)), wgf.PorousMedium(2), partial(exact, 0))
    last, seconds = timed(final, flow, DURATION, scheme="implicit", tol=tol)
    error = distance(last.density, exact(DURATION, flow.mesh.centers))
    return Run(f"{n} × {n}, `tol={tol:.1e}`", error, last.step, seconds)


def table(options):
    require("pde", "py-pde")
    from benchmarks.peers import with_py_pde

    peer = best_of(options.repeats, with_py_pde.compiled(exact, DURATION, CELLS))
    yield COMPARISON
    yield compared("py-pde", peer)
    ladders = [[partial(ours, n, tol) for tol in tolerances(1e-3, 1e-4, 4)] for n in MESHES]
    yield compared("`implicit`", cheapest(ladders, peer.error, options.repeats), peer)
