"""The paper's Fokker–Planck and Barenblatt tests, at the error that FiPy reaches.

Both run on a 100 × 100 grid, and errors are in the paper's L¹(L¹) norm. with_fipy.py has FiPy's
side. Ours goes down a fixed ladder of tol until its error is no larger.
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
    require,
    timed,
    tolerances,
)

from .problems import fokker_planck


def barenblatt(t, x):
    return wgf.exact.barenblatt(t + 1e-4, x, exponent=2)


def ours(flow, exact, t_end, scheme, tol):
    states, seconds = timed(lambda: list(flow.steps(t_end, scheme=scheme, tol=tol)))
    error = sum(s.dt * np.abs(s.density - exact(s.t, flow.mesh.centers)).mean() for s in states)
    return Run(f"`tol={tol:.1e}`", error, states[-1].step, seconds)


def table(options):
    require("fipy", "FiPy")
    from benchmarks.peers import with_fipy

    mesh = wgf.grid((with_fipy.CELLS,) * 2)
    drop = wgf.GradientFlow(mesh, wgf.PorousMedium(2), barenblatt(0, mesh.centers))
    yield "Problem", *COMPARISON
    for name, flow, exact, t_end, tols in [
        ("Fokker–Planck", fokker_planck(mesh), wgf.exact.fokker_planck, 0.25, (1e-4, 1e-6)),
        ("Barenblatt", drop, barenblatt, 1e-3, (1e-2, 1e-5)),
    ]:
        peer = best_of(options.repeats, partial(with_fipy.run, exact, t_end, flow is drop))
        yield name, *compared("FiPy", peer)
        for scheme in ("implicit", "evbdf2"):
            run = partial(ours, flow, exact, t_end, scheme)
            ladder = [partial(run, tol) for tol in tolerances(*tols, 8)]
            yield (
                "",
                *compared(f"`{scheme}`", cheapest([ladder], peer.error, options.repeats), peer),
            )
