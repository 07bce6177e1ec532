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


def written(keywords):
    """The text of a deck, from pairs of a keyword and its record."""
    lines = []
    for keyword, record in keywords.items():
        lines.append(keyword)
        if isinstance(record, str):
            lines.append(f"{record} /")
        elif record is not None:
            lines += [*(f"{value:.13g}" for value in np.ravel(record)), "/"]
    return "\n".join(lines) + "\n"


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
    return written(keywords)


def children_seconds():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def simulate(executable, text, suffixes, *flags):
    """The contents of some output files, the steps, and the CPU seconds of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder) / "CASE.DATA"
        case.write_text(text)
        command = [
            executable,
            case,
            "--threads-per-process=1",
            "--enable-async-ecl-output=false",
            *flags,
        ]
        start = children_seconds()
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ)
        seconds = children_seconds() - start
        if done.returncode:
            raise RuntimeError(f"OPM Flow failed:\n{(done.stdout + done.stderr)[-2000:]}")
        files = [resfo.read(case.with_suffix(suffix)) for suffix in suffixes]
    return files, done.stdout.count("Starting time step") - done.stdout.count("chopped"), seconds


def run(executable, water, t_end, max_dt):
    """The water at the end, the steps, and the CPU seconds."""
    longest = f"--solver-max-time-step-in-days={max_dt * TIME_UNIT / DAY}"
    # At its default of 20, Flow throws away steps that were about to converge.
    flags = longest, "--newton-max-iterations=100"
    (restart,), steps, seconds = simulate(executable, deck(water, t_end), [".UNRST"], *flags)
    *_, layers = (values for keyword, values in restart if keyword.strip() == "SWAT")
    return np.reshape(layers, water.shape)[::-1].T.astype(float), steps, seconds


def spe10(executable, permeabilities):
    """Model 1, whose gas is a light water here: the days, the oil in m³, steps and CPU seconds.

    The permeabilities are in m², and indexed by [axis, x, y, z].
    """
    gas, depth = np.linspace(0, 0.85, 35), np.repeat((np.arange(20) + 0.5) * 0.762, 100)
    flows = np.clip((gas - 0.05) / 0.8, 0, 1) ** 5, np.clip(1 - gas / 0.75, 0, 1) ** 2.7
    keywords = {
        "RUNSPEC": None,
        **dict.fromkeys(["METRIC", "WATER", "OIL", "UNIFOUT"]),
        "DIMENS": [100, 1, 20],
        "TABDIMS": [1, 1, 50],
        "WELLDIMS": [2, 20, 1, 2],
        "GRID": None,
        **{"DX": "2000*7.62", "DY": "2000*7.62", "DZ": "2000*0.762", "TOPS": "100*0"},
        "PORO": "2000*0.2",
        **{f"PERM{axis}": k.T[::-1] / MILLIDARCY for axis, k in zip("XYZ", permeabilities)},
        "PROPS": None,
        "SWOF": np.vstack([np.column_stack([gas, *flows, 0 * gas]), [1, 1, 0, 0]]),
        "DENSITY": [699.7, 1, 1],
        "PVTW": [6.9, 1, 1.5e-8, 0.01, 0],
        "PVCDO": [6.9, 1, 1.5e-8, 1, 0],
        "ROCK": [6.9, 0],
        "SOLUTION": None,
        "PRESSURE": 6.9 + 699.7 * GRAVITY * depth / BAR,
        "SWAT": "2000*0",
        **dict.fromkeys(["SUMMARY", "FOPT", "SCHEDULE"]),
        "WELSPECS": "I G 1 1 0.381 WATER /\nP G 100 1 0.381 OIL /\n",
        "COMPDAT": "I 1 1 1 20 OPEN 2* 0.3048 /\nP 100 1 1 20 OPEN 2* 0.3048 /\n",
        "WCONPROD": "P OPEN BHP 5* 6.55 /\n",
        "WCONINJE": "I WATER OPEN RATE 6.969 1* 700 /\n",
        "TSTEP": "8*1000",
        "END": None,
    }
    flag, files = "--solver-max-time-step-in-days=100", [".SMSPEC", ".UNSMRY"]
    (header, summary), *cost = simulate(executable, written(keywords), files, flag)
    names = next(values for keyword, values in header if keyword.strip() == "KEYWORDS")
    rows = np.array([values for keyword, values in summary if keyword.strip() == "PARAMS"])
    columns = dict(zip((name.decode().strip() for name in names), rows.T))
    return columns["TIME"], columns["FOPT"], *cost
