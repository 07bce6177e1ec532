"""Two species push each other aside in a well, and the heavier one sinks to its middle.

∂ₜρᵢ = div(ρᵢ ∇ ∂f/∂ρᵢ),   f = ρ₁² + 1.6 ρ₁ ρ₂ + ρ₂² + (2 ρ₁ + ρ₂) |x|²
"""

import argparse

import ufl

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.08, help="the mesh size")
h = parser.parse_args().h


def energy(rho, x):
    heavy, light = rho
    crowding = heavy**2 + 1.6 * heavy * light + light**2
    return crowding + (2 * heavy + light) * ufl.dot(x, x)


mesh = wgf.rectangle(h=h, bounds=[(-1.2, 1.2), (-1.2, 1.2)], cells="voronoi")
start = [
    lambda x: (x[0] + 0.55) ** 2 + x[1] ** 2 < 0.4**2,
    lambda x: (x[0] - 0.55) ** 2 + x[1] ** 2 < 0.4**2,
]
flow = wgf.GradientFlow(mesh, wgf.LocalEnergy(energy), initial=start, names=["heavy", "light"])
flow.solve(t_end=4, tol=1e-3, save_at=[0.1, 0.5]).plot("output/two_species.png")
