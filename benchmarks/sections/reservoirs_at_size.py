"""SPE10 against OPM Flow, SPE11A on its own grid, and a waterflood on two."""

import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np

import wgf_fenics as wgf
from benchmarks.measures import (
    COMPARISON,
    Run,
    Skipped,
    apart,
    cheapest,
    compared,
    peak_bytes,
    require,
    timed,
)
from benchmarks.validation import porous_media, reservoirs
from benchmarks.validation.porous_media import SPE10_DAYS, SPE10_OIL
from benchmarks.validation.reservoirs import BARREL, DAY

OIL_ERROR = 5e-3
SHAPES = (28, 28, 13), (60, 60, 28)


def data(options, name):
    file = porous_media.DATA[name]
    if not options.data or not (options.data / file).is_file():
        raise Skipped(f"name a folder that holds {file} with `--data FOLDER`.")
    return options.data / file


def oil_error(barrels):
    return np.abs(barrels / SPE10_OIL - 1).max()


def ours(path, tol):
    def solve():
        options = {"tol": tol, "save_at": SPE10_DAYS * DAY, "progress": False}
        return reservoirs.spe10(path).solve(8000 * DAY, **options).history

    history, seconds = timed(solve)
    error = oil_error(porous_media.spe10_oil(history))
    return Run(f"`tol={tol:.1e}`", error, history["step"][-1], seconds)


def spe10(options):
    """Model 1 for 8,000 days, at the loosest tol that is within 0.5 %.

    The error is the largest in the oil produced by days 1000, 2000, 4000 and 8000, against explicit
    upwind steps of 0.1 day. Flow's time is that of its whole command. Ours includes reading the
    file and building the flow, but not importing the package.
    """
    path = data(options, "spe10")
    if not options.flow or not shutil.which(options.flow):
        raise Skipped("name the executable of OPM Flow with `--flow PATH`.")
    require("resfo", "resfo")
    from benchmarks.peers import with_opm

    permeabilities = [wgf.read_eclipse(path, f"PERM{axis}", (100, 1, 20)) for axis in "XYZ"]
    days, oil, *cost = with_opm.spe10(options.flow, permeabilities)
    peer = Run("steps up to 100 days", oil_error(np.interp(SPE10_DAYS, days, oil) / BARREL), *cost)
    ladder = [partial(ours, path, tol) for tol in (3e-2, 2e-2, 1.5e-2, 1.2e-2, 1e-2, 3e-3, 1e-3)]
    yield COMPARISON
    yield compared("OPM Flow", peer)
    yield compared("`implicit`", cheapest([ladder], OIL_ERROR, options.repeats), peer, OIL_ERROR)


def spe11a(options):
    """The same run makes the table and the plot of validation.md, which `--write` replaces too."""
    history = {}
    arguments = data(options, "spe11a"), 1, sys.stderr.isatty(), history
    checks, seconds = timed(
        porous_media.validate, porous_media.spe11a, arguments, Path("output"), options.write
    )
    counts = (history[name].sum() for name in ("rejected", "iterations", "linear_iterations"))
    missed = "; ".join(check.quantity for check in checks if not check.holds)
    yield "Steps", "Repeated", "Newton iterations", "Krylov iterations", "CPU minutes", "Checks"
    yield (
        *(f"{count:,}" for count in (history["step"][-1], *counts)),
        f"{seconds / 60:.1f}",
        f"NOT MET: {missed}" if missed else "[all met](validation.md#porous-media)",
    )


def flooded(shape):
    flow, pores = reservoirs.waterflood(shape)
    states = flow.steps(0.2 * pores / (500 / DAY), tol=1e-2)
    counts, seconds = timed(list, ((s.iterations, s.linear_iterations) for s in states))
    newton, krylov = np.sum(counts, axis=0).tolist()
    return flow.mesh.num_cells, len(counts) - 1, newton, krylov, seconds, peak_bytes()


def waterflood(options):
    """An injector on rate and four producers on pressure run through all layers, under gravity.

    The last column is the slope of the peak memory between the two sizes.
    """
    yield "Cells", "Steps", "Newton iterations", "Krylov iterations in each", "CPU s", "kB a cell"
    before = None
    for shape in SHAPES:
        cells, steps, newton, krylov, seconds, peak = apart(flooded, shape)
        slope = f"{(peak - before[1]) / (cells - before[0]) / 1e3:.2f}" if before else ""
        yield f"{cells:,}", steps, newton, f"{krylov / newton:.1f}", f"{seconds:.0f}", slope
        before = cells, peak
