"""Oil rises through wet sand, and is trapped under a fold of tight shale.

Φ ∂ₜsᵢ = div(k sᵢ/μᵢ ∇(pᵢ + ρᵢ g y)),   s_water + s_oil = 1,   p_oil − p_water = pₑ / √s_water
"""

import argparse
import tempfile
from pathlib import Path

import gmsh

import wgf_fenics as wgf

SECOND = 1 / (365.25 * 86400)  # times are in years, and all else is in SI units

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.05, help="the mesh size / 100 m, up to 0.1")
# Triangles no wider than the shale is thick are kept as the cells, which then follow its outline.
h = min(parser.parse_args().h, 0.1)

# Any mesh file with physical groups will do. This one is made from a Gmsh source.
with tempfile.TemporaryDirectory() as folder:
    gmsh.initialize(["gmsh", "-v", "0", "-setnumber", "h", str(h)], readConfigFiles=False)
    gmsh.open(str(Path(__file__).parents[1] / "meshes" / "layered_rock.geo"))
    gmsh.model.mesh.generate(2)
    gmsh.option.setNumber("Mesh.ScalingFactor", 100)
    gmsh.write(f"{folder}/rock.msh")
    gmsh.finalize()
    rock = wgf.read_mesh(f"{folder}/rock.msh")

water = wgf.Phase("water", density=1000, viscosity=1e-3 * SECOND)
oil = wgf.Phase("oil", density=800, viscosity=5e-3 * SECOND, initial=lambda x: 0.6 * (x[1] < 15))
flow = wgf.MultiphaseFlow(
    rock,
    [water, oil],
    capillary=wgf.BrooksCorey({"sand": 5e3, "shale": 3e5}),
    gravity=9.81,
    porosity={"sand": 0.25, "shale": 0.05},
    permeability={"sand": 1e-13, "shale": 1e-17},
)
result = flow.solve(t_end=200, tol=1e-2, save_at=[8, 20])
result.plot("output/trapped_oil.png", species="oil", cmap="YlOrBr", limits=(0, 1))
