"""A thin film ruptures into holes, whose rims meet and break up into drops.

∂ₜh = div(h³ ∇(W'(h) − Δh)),   W(h) = 0.1 / h³ − 0.5 / h²
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.25, help="the mesh size")
n = round(24 / parser.parse_args().h)


def rough(x):
    random = np.random.default_rng(1)
    waves, phases = random.integers(-4, 5, (30, 2)), random.uniform(0, 2 * np.pi, (30, 1))
    return 1 + 0.005 * np.cos(2 * np.pi / 24 * waves @ x + phases).sum(axis=0)


mesh = wgf.grid((n, n), bounds=[(0, 24), (0, 24)], periodic=True)
# Van der Waals forces thin the film, and a repulsion leaves a precursor of height 0.3.
energy = wgf.SquaredGradient() + wgf.LocalEnergy(lambda h, x: 0.1 / h**3 - 0.5 / h**2)
flow = wgf.GradientFlow(mesh, energy, rough, names="height", mobility=lambda h, x: h**3)
result = flow.solve(t_end=40, tol=1e-3, save_at=[3, 5, 8, 16])
result.plot("output/dewetting.png")
