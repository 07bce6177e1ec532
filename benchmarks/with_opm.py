"""Water and oil in a closed box in OPM Flow: writes a deck, runs it, and reads the saturation.

The fluids are those of the hourglass. Flow needs dimensions, so the unit square becomes 100 m of
rock, and the other units follow from asking for the same dimensionless equations.
"""

import os
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import resfo

SIDE, POROSITY, PERMEABILITY, WATER_DENSITY, WATER_VISCOSITY = 100.0, 0.2, 1e-12, 1e3, 1e-3  # SI
BAR, DAY, MILLIDARCY, CENTIPOISE, GRAVITY = 1e5, 86400, 9.869233e-16, 1e-3, 9.80665
PRESSURE_UNIT = WATER_DENSITY * GRAVITY * SIDE / 9.81
TIME_UNIT = POROSITY * WATER_VISCOSITY * SIDE**2 / (PERMEABILITY * PRESSURE_UNIT)
# A closed box needs some compressibility to fix its pressure. This changes volumes by 1e-5.
DATUM, COMPRESSIBILITY = 500, 1e-6  # in bars, and per bar
# A table must be finite, so below this saturation the capillary pressure follows its tangent.
DRIEST = 1e-3


def swof():
    """Rows of saturation, the two relative permeabilities, and the capillary pressure."""
    s = np.concatenate([[0], np.geomspace(DRIEST, 1, 300)])
    knee = np.maximum(s, DRIEST)
    capillary = 0.05 / np.sqrt(knee) * (1 + (knee - s) / (2 * knee))
    return np.column_stack([s, s, 1 - s, capillary * PRESSURE_UNIT / BAR])


def deck(water, t_end):
    """The text of a deck in metric units, from the saturation indexed by [x, y]."""
    n, table = len(water), swof()
    layers = water.T[::-1]  # x runs fastest, and the top comes first
    depth = np.repeat((np.arange(n) + 0.5) * SIDE / n, n)
    viscosity = WATER_VISCOSITY / CENTIPOISE
    keywords = {
        "RUNSPEC": None,
        **dict.fromkeys(["METRIC", "WATER", "OIL", "UNIFOUT"]),
        "DIMENS": [n, 1, n],
        "TABDIMS": [1, 1, len(table)],
        "GRID": None,
        **dict.fromkeys(["DX", "DY", "DZ"], f"{n * n}*{SIDE / n}"),
        **dict.fromkeys(["PERMX", "PERMY", "PERMZ"], f"{n * n}*{PERMEABILITY / MILLIDARCY}"),
        "PORO": f"{n * n}*{POROSITY}",
        "TOPS": f"{n}*0",
        "PROPS": None,
        "DENSITY": [0.87 * WATER_DENSITY, WATER_DENSITY, 1],
        "PVTW": [DATUM, 1, COMPRESSIBILITY, viscosity, 0],
        "PVCDO": [DATUM, 1, COMPRESSIBILITY, 100 * viscosity, 0],
        "ROCK": [DATUM, 0],
        "SWOF": table,
        "SOLUTION": None,
        "SWAT": layers,
        "PRESSURE": DATUM + 0.87 * WATER_DENSITY * GRAVITY * depth / BAR,
        "SCHEDULE": None,
        "RPTRST": "BASIC=2",
        "TSTEP": [t_end * TIME_UNIT / DAY],
        "END": None,
    }
    lines = []
    for keyword, record in keywords.items():
        lines.append(keyword)
        if isinstance(record, str):
            lines.append(f"{record} /")
        elif record is not None:
            lines += [*(f"{value:.13g}" for value in np.ravel(record)), "/"]
    return "\n".join(lines) + "\n"


def children_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run(executable, water, t_end, max_dt):
    """The water at the end, the steps, and the CPU seconds of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder) / "CASE.DATA"
        case.write_text(deck(water, t_end))
        command = [
            executable,
            case,
            "--threads-per-process=1",
            "--enable-async-ecl-output=false",
            f"--solver-max-time-step-in-days={max_dt * TIME_UNIT / DAY}",
            # At its default of 20, Flow throws away steps that were about to converge.
            "--newton-max-iterations=100",
        ]
        start = children_seconds()
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ)
        seconds = children_seconds() - start
        if done.returncode:
            raise RuntimeError(f"OPM Flow failed:\n{(done.stdout + done.stderr)[-2000:]}")
        restart = resfo.read(case.with_suffix(".UNRST"))
    *_, layers = (values for keyword, values in restart if keyword.strip() == "SWAT")
    steps = done.stdout.count("Starting time step") - done.stdout.count("chopped")
    return np.reshape(layers, water.shape)[::-1].T.astype(float), steps, seconds
