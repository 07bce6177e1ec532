"""The porous medium equation in py-pde: compiled explicit Euler at its longest stable step."""

import numpy as np
import pde

from benchmarks.measures import Run, distance, timed


def compiled(exact, duration, cells):
    """A call that gives a `Run`, whose time leaves out the compilation."""
    grid = pde.CartesianGrid([(0, 1), (0, 1)], cells)
    centers = grid.cell_coords.reshape(-1, 2).T
    start = pde.ScalarField(grid, exact(0, centers).reshape(grid.shape))
    # The diffusivity is 2 u, and the limit in 2D is h² over four times that.
    steps = int(np.ceil(duration * 8 * start.data.max() * cells**2))
    dt = duration / steps

    def make_stepper():
        equation = pde.PDE({"u": "laplace(u**2)"}, bc={"derivative": 0})
        stepper = pde.EulerSolver(equation, backend="numba", adaptive=False).make_stepper(start, dt)
        stepper(start.copy(), 0.0, dt)
        return stepper

    stepper, compiling = timed(make_stepper)

    def run():
        state = start.copy()
        t, seconds = timed(stepper, state, 0.0, duration)
        error = distance(state.data.ravel(), exact(t, centers))
        return Run(f"{cells} × {cells}, compiled in {compiling:.0f} s", error, steps, seconds)

    return run
