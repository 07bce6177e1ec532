"""Water, oil and gas start side by side, and settle in layers.

∂ₜsᵢ = div(sᵢ/μᵢ ∇(p + ∂Π/∂sᵢ + ρᵢ g y)),   Σ sᵢ = 1,   Π = −0.1 √s_water + 0.2 s_gas²
"""

import argparse

import ufl

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.04, help="the mesh size")
h = parser.parse_args().h


def capillary(s, x):
    water, _oil, gas = s
    return -0.1 * ufl.sqrt(water) + 0.2 * gas**2


phases = [
    wgf.Phase("water", density=1, viscosity=1, initial=lambda x: x[0] < 1 / 3),
    wgf.Phase("oil", density=0.7, viscosity=2),
    wgf.Phase("gas", density=0.1, viscosity=0.5, initial=lambda x: x[0] > 2 / 3),
]
mesh = wgf.rectangle(h=h, cells="voronoi")
flow = wgf.MultiphaseFlow(mesh, phases, capillary=wgf.LocalEnergy(capillary), gravity=9.81)
result = flow.solve(t_end=3, tol=3e-3, save_at=[0.1, 0.3])
result.plot("output/three_phases.png", limits=(0, 1))
