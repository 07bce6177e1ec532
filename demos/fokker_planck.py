"""Diffusion with a drift towards the upper right corner, against the exact solution.

∂ₜρ = Δρ + div(ρ ∇V),   V = −2 x − y
"""

import argparse
from functools import partial

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.025, help="the mesh size")
h = parser.parse_args().h

mesh = wgf.rectangle(h=h)
energy = wgf.Entropy() + wgf.Potential(lambda x: -2 * x[0] - x[1])
exact = partial(wgf.exact.fokker_planck, g=(2, 1))

flow = wgf.GradientFlow(mesh, energy, initial=partial(exact, 0))
result = flow.solve(t_end=0.4, save_at=[0.02, 0.05, 0.1, 0.2])
result.plot("output/fokker_planck.png")

if mesh.comm.rank == 0:
    error = abs(result.densities[-1] - exact(0.4, result.centers)) @ result.volumes
    print(f"L1 error at the end: {error:.1e}")
