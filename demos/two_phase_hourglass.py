"""Water sinks through oil in a porous hourglass.

mpirun -n 8 python demos/two_phase_hourglass.py
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

import wgf_fenics as wgf

# isort: split
from mpi4py.MPI import COMM_WORLD as comm  # after wgf_fenics, which checks the launcher

TOLERANCE = 1e-3
PANEL_TIMES = np.array([0, 8, 16, 24, 48, 120])
WATER_TO_OIL = ["#0b2a5b", "#14508f", "#1f7fb8", "#4fb0c6", "#b5dcc8", "#f2c46d"]
LOOK = {"species": "oil", "cmap": WATER_TO_OIL, "limits": (0, 1)}


def main(args):
    if args.mesh:
        mesh = wgf.read_mesh(args.mesh, cells=args.cells)
    else:
        mesh = wgf.hourglass(h=args.h, cells=args.cells)
    water = wgf.Phase("water", density=1, viscosity=1, initial=lambda x: x[1] > args.water_level)
    oil = wgf.Phase("oil", density=0.87, viscosity=100)
    flow = wgf.MultiphaseFlow(mesh, [water, oil], capillary=wgf.BrooksCorey(0.05), gravity=9.81)

    folder = Path(args.output or comm.bcast(default_folder(args.resume or args.overwrite)))
    t_end, save_at = schedule(args.t_end, args.dt)
    say(f"{mesh.num_cells} cells on {comm.size} rank(s), to t = {t_end:g}, into {folder}")
    result = flow.solve(
        t_end,
        dt=args.dt,
        tol=TOLERANCE if args.dt is None and args.tol is None else args.tol,
        max_dt=args.max_dt,
        scheme=args.scheme,
        save_at=save_at,
        output=folder,
        resume=args.resume,
        overwrite=args.overwrite,
        wall_time=args.wall_time,
    )

    result.plot(folder / "hourglass.png", times=np.minimum(PANEL_TIMES, t_end), **LOOK)
    result.animate(folder / "hourglass.gif", **LOOK)
    say(f"In {folder}: hourglass.png, hourglass.gif, history.csv, and series.pvd for ParaView")


def schedule(t_end, dt):
    """The end and the times to save: every 2 units, or on the nearest steps of a fixed length."""
    if not 0 < t_end < np.inf or not (dt is None or 0 < dt < np.inf):
        return t_end, None  # solve says what is wrong with them
    times = np.append(np.arange(0, min(t_end, 120), 2.0), [min(t_end, 120), t_end])
    if dt:
        times = dt * np.maximum(np.round(times / dt), 1)
    return float(times[-1]), np.unique(times)


def default_folder(latest):
    """The first unused one of output/hourglass, output/hourglass_2, ..., or the one before it."""
    folders = (Path(f"output/hourglass{f'_{n}' if n > 1 else ''}") for n in itertools.count(1))
    used = list(itertools.takewhile(Path.exists, folders))
    if latest and used:
        return used[-1]
    return Path(f"output/hourglass_{len(used) + 1}" if used else "output/hourglass")


def say(message):
    if comm.rank == 0:
        print(message, flush=True)


class Parser(argparse.ArgumentParser):
    def error(self, message):
        raise wgf.InputError(f"{message}. See --help.")  # once, not once for each rank

    def print_help(self, file=None):
        say(self.format_help())


def arguments():
    parser = Parser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--h", type=float, default=0.0205, help="cell size (%(default)s)")
    add("--mesh", help="a mesh file, in place of meshing the hourglass")
    add("--cells", default="auto", help="auto, primal or voronoi (%(default)s)")
    add("--water-level", type=float, default=0.8, help="water starts above this (%(default)s)")
    add("--t-end", type=float, default=120.0, help="final time (%(default)s)")
    add("--dt", type=float, help="fixed time step; the end moves to the nearest step (adaptive)")
    add("--tol", type=float, help=f"tolerance of the adaptive steps ({TOLERANCE})")
    add("--max-dt", type=float, help="the longest adaptive step (no bound)")
    add(
        "--scheme", default="evbdf2", help="evbdf2, auto, implicit, ljko, vim or bdf2 (%(default)s)"
    )
    add("--output", help="folder for the results (a new one under output/)")
    add("--resume", action="store_true", help="go on with that run, or the latest; same flags")
    add("--overwrite", action="store_true", help="replace that run, or the latest")
    add("--wall-time", type=float, help="seconds after which to checkpoint and exit with code 75")
    return parser.parse_args()


if __name__ == "__main__":
    with wgf.exit_on_error():
        main(arguments())
