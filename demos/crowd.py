"""A crowd crosses from one room to the next through a door, never denser than 1.

∂ₜρ = div(ρ ∇(V + p)),   ρ ≤ 1,   p ≥ 0,   p (1 − ρ) = 0

V is the way still to go, and p the pressure in the jam.
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.04, help="the mesh size")
h = parser.parse_args().h

floor = [(0, 0), (1, 0), (1, 0.4), (1.1, 0.4), (1.1, 0), (2.1, 0)]
rooms = wgf.polygon(floor + [(x, 1 - y) for x, y in reversed(floor)], h=h, cells="voronoi")


def way_to_go(x):
    to_the_door = np.hypot(1.05 - x[0], np.maximum(abs(x[1] - 0.5) - 0.1, 0))
    return np.where(x[0] < 1.05, to_the_door, 1.05 - x[0])  # the door is at x = 1.05


energy = wgf.Potential(way_to_go) + wgf.DensityCap(1)
flow = wgf.GradientFlow(rooms, energy, initial=lambda x: 0.7 * (x[0] < 0.6))
result = flow.solve(t_end=3, tol=5e-3, save_at=[0.4, 0.8, 1.4, 2])
result.plot("output/crowd.png", cmap="magma_r", limits=(0, 1))
