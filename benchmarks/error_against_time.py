"""Plot each scheme's error against its CPU time, on the hourglass and on Barenblatt's solution."""

import argparse
import os
import warnings
from pathlib import Path

from benchmarks.run import THREADS

os.environ.update(dict.fromkeys(THREADS, "1"))  # before NumPy is loaded

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from benchmarks.main_job_measures import EXACT, REFERENCE_TOL, against_exact, draining

ADAPTIVE = {
    "evbdf2": {"scheme": "evbdf2"},
    "evbdf2, the paper's extrapolation": {"extrapolation": "viscosity"},
    "ljko": {"scheme": "ljko"},
    "implicit": {"scheme": "implicit"},
}


def hourglass():
    """The implicit step has other fluxes than the variational ones, and so its own reference."""
    variational, implicit = (
        draining(scheme=scheme, tol=REFERENCE_TOL)[0] for scheme in ("evbdf2", "implicit")
    )
    for label, options in ADAPTIVE.items():
        reference = implicit if label == "implicit" else variational
        yield label, [draining(reference, tol=tol, **options)[::2] for tol in (1e-2, 1e-3, 1e-4)]


def barenblatt():
    for label, options in ADAPTIVE.items():
        yield label, [against_exact("Barenblatt", tol=t, **options) for t in (1e-2, 2e-3, 4e-4)]
    t_end = EXACT["Barenblatt"][2]
    yield (
        "vim, equal steps",
        [against_exact("Barenblatt", t_end / n, scheme="vim") for n in (10, 20, 40)],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    image = Path(__file__).resolve().parents[1] / "docs" / "images" / "error_against_time.png"
    parser.add_argument("--output", type=Path, default=image, help="the picture (the manual's)")
    path = parser.parse_args().output
    warnings.simplefilter("ignore")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = [
        ("Hourglass, h = 0.04", "error in time, relative L¹", hourglass),
        ("Barenblatt, 100 × 100 cells", "whole error, L¹(L¹)", barenblatt),
    ]
    for axes, (title, label, curves) in zip(figure.subplots(1, 2), panels, strict=True):
        axes.set(title=title, xlabel="CPU seconds", ylabel=label)
        for marker, (name, runs) in zip("os^Dv", curves(), strict=False):
            errors, seconds = zip(*runs, strict=True)
            axes.loglog(seconds, errors, marker=marker, label=name)
            print(
                f"{title}, {name}:", ", ".join(f"{e:.1e} in {s:.2f} s" for e, s in runs), flush=True
            )
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.grid(alpha=0.3, which="both")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main()
