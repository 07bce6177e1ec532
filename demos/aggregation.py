"""A swarm that attracts from afar and repels close by settles on the unit disc, at density 1/π.

∂ₜρ = div(ρ ∇(W ∗ ρ)),   W(r) = r²/2 − ln r
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.08, help="the mesh size")
h = parser.parse_args().h

mesh = wgf.rectangle(h=h, bounds=[(-1.5, 1.5), (-1.5, 1.5)], cells="voronoi")
energy = wgf.Interaction(lambda r: r**2 / 2 - np.log(r))

x, y = mesh.centers
cross = (np.minimum(abs(x), abs(y)) < 0.35) & (np.maximum(abs(x), abs(y)) < 1.3)
unit_mass = cross / mesh.comm.allreduce(cross @ mesh.volumes)

flow = wgf.GradientFlow(mesh, energy, initial=unit_mass)
result = flow.solve(t_end=8, tol=1e-3, save_at=[0.25, 0.5, 1, 2])
result.plot("output/aggregation.png")
