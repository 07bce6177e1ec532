"""A crowd leaves a room through a door.

∂ₜρ + div(ρ (1 − ρ) (v − 0.02 ∇ ln ρ)) = 0

People head for the door with v, slow down in a crowd, and step out at the rate ρ per unit width.
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.025, help="the mesh size")
h = parser.parse_args().h


def door(x):
    return np.isclose(x[0], 1) & (abs(x[1] - 0.5) < 0.1)


def towards_the_door(x):
    way = np.array([1.02 - x[0], 0.5 - x[1]])
    return way / np.hypot(*way)


mesh = wgf.grid((round(1 / h),) * 2)
flow = wgf.GradientFlow(
    mesh,
    0.02 * wgf.Entropy(),
    initial=lambda x: 0.5 * (x[0] < 0.6),
    mobility=lambda rho, x: rho * (1 - rho),
    velocity=towards_the_door,
    boundaries={door: wgf.Robin(1)},
)
result = flow.solve(t_end=4, tol=3e-3, save_at=[0.6, 2])
result.plot("output/evacuation.png", cmap="magma_r", limits=(0, 1))

if mesh.comm.rank == 0:
    gone = -result.history["door"][-1] / result.history["mass"][0]
    print(f"By t = 4, {gone:.0%} have left")
