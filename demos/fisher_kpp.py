"""A population invades an empty line, by the Fisher–KPP equation.

∂ₜρ = Δρ + ρ (1 − ρ),   ρ = 1 on the left
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.2, help="the mesh size")
h = parser.parse_args().h

mesh = wgf.interval(round(100 / h), bounds=(0, 100))
flow = wgf.GradientFlow(
    mesh,
    wgf.Entropy(),
    initial=0,
    reaction=lambda rho, x: rho * (1 - rho),
    boundaries={"left": wgf.Dirichlet(1)},
)
result = flow.solve(t_end=40, save_at=[10, 20, 30])
result.plot("output/fisher_kpp.png")

if mesh.comm.rank == 0:
    before, after = result.densities[-2:] @ result.volumes  # the mass is the front's position
    expected = 2 - 1.5 * np.log(40 / 30) / 10  # it lags behind 2 t by (3/2) ln t
    print(f"Speed from t = 30 to 40: {(after - before) / 10:.3f}, asymptotically {expected:.3f}")
