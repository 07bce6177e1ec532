"""Fast diffusion, with its energy written in UFL: a block grows long tails at once.

∂ₜρ = Δρᵐ,   m = 0.6
"""

import argparse

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.02, help="the mesh size")
h = parser.parse_args().h

m = 0.6
energy = wgf.LocalEnergy(lambda rho, x: rho**m / (m - 1))

mesh = wgf.interval(round(6 / h), bounds=(-3, 3))
flow = wgf.GradientFlow(mesh, energy, initial=lambda x: abs(x[0]) < 0.5)
result = flow.solve(t_end=0.4, save_at=[0.005, 0.03, 0.1])
result.plot("output/fast_diffusion.png")
