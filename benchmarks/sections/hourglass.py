"""The error in time of adaptive steps on the hourglass, and what it costs.

The error is the largest relative L¹ distance of the water, at t = 8, 16, 24, 48 and 120, from the
same scheme at tol=3e-6. The iterations include those of rejected steps.
"""

import wgf_fenics as wgf
from benchmarks.measures import distance, stored, timed

from .problems import water_in_oil

TIMES = 8, 16, 24, 48, 120


def run(flow, scheme, tol):
    """The water at `TIMES`, the steps, and the Newton iterations."""
    water, iterations = [], 0
    for state in flow.steps(TIMES[-1], scheme=scheme, tol=tol, save_at=TIMES):
        iterations += state.iterations
        if state.t in TIMES:
            water.append(state.density[0])
    return water, state.step, iterations


def time_error(options):
    mesh = wgf.hourglass(h=0.04)
    flow = water_in_oil(mesh, lambda x: x[1] > 0.8)
    reference = stored(f"hourglass_{mesh.num_cells}", lambda: run(flow, "implicit", 3e-6)[0])
    yield "`tol`", "Error in time", "Steps", "Newton iterations", "CPU s"
    for tol in (1e-2, 1e-3, 1e-4):
        (water, steps, iterations), seconds = timed(run, flow, "implicit", tol)
        error = max(distance(*pair, mesh.volumes) for pair in zip(water, reference, strict=True))
        yield f"{tol:.0e}", f"{error:.1e}", steps, iterations, f"{seconds:.2f}"
