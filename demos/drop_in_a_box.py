"""A drop sinks and spreads in 3D, on the Voronoi cells of a Gmsh mesh.

∂ₜρ = Δρ² + div(ρ ∇V),   V = 5 z
"""

import argparse

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.07, help="the mesh size")
h = parser.parse_args().h

mesh = wgf.box(h=h)
if mesh.comm.rank == 0:
    print(f"{mesh.num_cells} cells; open output/drop_in_a_box/series.pvd in ParaView")


def drop(x):
    return wgf.exact.barenblatt(0.01, x, exponent=2, mass=0.01, center=(0.5, 0.5, 0.65))


energy = wgf.PorousMedium(2) + wgf.Potential(lambda x: 5 * x[2])
flow = wgf.GradientFlow(mesh, energy, initial=drop)
result = flow.solve(
    0.15, tol=3e-3, save_at=[0.05, 0.1], output="output/drop_in_a_box", overwrite=True
)
result.plot("output/drop_in_a_box.png")
