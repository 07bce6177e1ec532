"""The three extrapolations side by side, where two bumps run into each other.

∂ₜρ + div(ρ ∇φ) = 0,   ∂ₜφ + |∇φ|²/2 = 0,   ρ(0) = μ,   ρ(1) = ν

Each continues this geodesic to t = α, and they differ once its particles collide.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.025, help="the mesh size in the plane")
n = round(1 / parser.parse_args().h)

ALPHA = 4
KINDS = ["free_flow", "viscosity", "metric"]


def densities(mesh):
    """The densities at the times 0 and 1, and their extrapolations, on rank 0."""

    def bumps(t):
        offset = np.array([[0.24 - 0.09 * t], [0.03]])[: mesh.dim]
        squares = [((mesh.centers - 0.5 - side * offset) ** 2).sum(axis=0) for side in (-1, 1)]
        density = 0.02 + np.exp(-squares[0] / 0.01) + np.exp(-squares[1] / 0.01)
        return density / mesh.comm.allreduce(density @ mesh.volumes)

    mu, nu = bumps(0), bumps(1)
    onward = [wgf.extrapolate(mesh, mu, nu, ALPHA, kind=kind) for kind in KINDS]
    return mesh.gather([mu, nu, *onward])


line, square = wgf.interval(5 * n), wgf.grid((n, n))
x, curves = line.gather(line.centers[0]), densities(line)
centers, fields = square.gather(square.centers), densities(square)

if line.comm.rank == 0:
    figure = Figure(figsize=(9, 5.6), layout="constrained")
    columns = figure.subplots(2, 3, sharex=True, sharey="row", height_ratios=(2, 3)).T
    colours = PowerNorm(0.5, 0, 3 * fields[1].max())
    for (top, bottom), kind, curve, field in zip(columns, KINDS, curves[2:], fields[2:]):
        top.plot(x, curves[0], ":", color="gray", label="μ")
        top.plot(x, curves[1], "--", color="gray", label="ν")
        top.fill_between(x, curve, alpha=0.7, label=f"α = {ALPHA}")
        top.set(title=kind, xlim=(0, 1), ylim=(0, 2.5 * curves[1].max()))
        image = np.zeros((n, n))
        image[tuple((n * centers[::-1]).astype(int))] = field
        shown = bottom.imshow(image, origin="lower", extent=(0, 1, 0, 1), norm=colours)
        bottom.tricontour(*centers, fields[1], [fields[1].max() / 2], colors="w", linestyles="--")
    columns[-1, 0].legend()
    figure.colorbar(shown, ax=columns[:, 1], extend="max", label="density")
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/three_extrapolations.png", dpi=100)
