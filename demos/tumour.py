"""Three colonies grow into one tumour, by the Hele-Shaw model.

∂ₜρ = div(ρ ∇p) + ρ,   ρ ≤ 1,   p ≥ 0,   p (1 − ρ) = 0

Cells divide, and their pressure p pushes the rim outwards.
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.04, help="the mesh size")
h = parser.parse_args().h


def colonies(x):
    seeds = [(-0.3, -0.2, 0.2), (0.3, -0.15, 0.15), (0, 0.3, 0.12)]
    return np.any([np.hypot(x[0] - a, x[1] - b) < radius for a, b, radius in seeds], axis=0)


mesh = wgf.grid((round(2 / h),) * 2, bounds=[(-1, 1), (-1, 1)])
flow = wgf.GradientFlow(mesh, wgf.DensityCap(1), colonies, reaction=lambda rho, x: rho)
result = flow.solve(t_end=1.8, dt=0.04, save_at=[0.6, 1, 1.4], save="pressure")
result.plot("output/tumour.png", field="pressure", times=[0.6, 1, 1.4, 1.8], cmap="magma_r")

if mesh.comm.rank == 0:
    mass = result.history["mass"]
    print(f"The area has grown {mass[-1] / mass[0]:.3f} times, exact {np.exp(1.8):.3f}")
