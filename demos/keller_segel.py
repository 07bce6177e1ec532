"""Keller–Segel chemotaxis: two groups of cells, together above the mass 8π, meet and collapse.

∂ₜρ = Δρ − div(ρ ∇c),   c = −(ln r / 2π) ∗ ρ
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.1, help="the mesh size")
h = parser.parse_args().h


def groups(x):
    left, right = (np.exp(-5 * ((x[0] - at) ** 2 + x[1] ** 2)) for at in (-0.6, 0.6))
    return 30 * (left + right)  # a mass of 12π


mesh = wgf.rectangle(h=h, bounds=[(-2, 2), (-2, 2)], cells="voronoi")
energy = wgf.Entropy() + wgf.Interaction(lambda r: np.log(r) / (2 * np.pi))
flow = wgf.GradientFlow(mesh, energy, initial=groups)
result = flow.solve(t_end=0.3, tol=1e-3, save_at=[0.06, 0.12, 0.18, 0.24])
result.plot("output/keller_segel.png", limits=(0, 60))
