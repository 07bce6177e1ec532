"""Two drops spread through a porous medium with sharp fronts, and merge.

∂ₜρ = Δρ²
"""

import argparse

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.02, help="the mesh size")
h = parser.parse_args().h


def drops(x):
    large = wgf.exact.barenblatt(1e-4, x, exponent=2, mass=0.2, center=(0.38, 0.42))
    small = wgf.exact.barenblatt(1e-4, x, exponent=2, mass=0.1, center=(0.68, 0.62))
    return large + small


flow = wgf.GradientFlow(wgf.rectangle(h=h), wgf.PorousMedium(2), initial=drops)
result = flow.solve(t_end=0.004, save_at=[0.0002, 0.0005, 0.001, 0.002])
result.plot("output/porous_medium.png")
