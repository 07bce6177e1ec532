"""A flashing ratchet: a sawtooth V is switched on and off.

∂ₜρ = Δρ + div(ρ ∇V)

Its force has no mean, and yet the particles travel, as each well lies nearer to its right peak.
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.02, help="the mesh size")
h = parser.parse_args().h


def sawtooth(x):
    return np.interp(x[0] % 1, [0, 0.2, 1], [0, 20, 0])


flashes = wgf.Schedule({n / 10 + off: V for n in range(8) for off, V in [(0, 0), (0.03, sawtooth)]})
mesh = wgf.interval(round(10 / h), bounds=(-3, 7))
start = np.exp(-sawtooth(mesh.centers)) * (abs(mesh.centers[0]) < 0.5)
flow = wgf.GradientFlow(mesh, wgf.Entropy() + wgf.Potential(flashes), start / mesh.integrate(start))
result = flow.solve(t_end=0.8, tol=1e-2, save_at=[0.4], scheme="implicit")
result.plot("output/ratchet.png")

if mesh.comm.rank == 0:
    first, *_, last = result.densities @ (result.centers[0] * result.volumes)
    print(f"In 8 flashes the mean has moved by {last - first:.2f} teeth")
