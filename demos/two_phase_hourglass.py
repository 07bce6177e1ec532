"""Water sinks through oil in a porous hourglass.

∂ₜsᵢ = div(sᵢ/μᵢ ∇(pᵢ + ρᵢ g y)),   s_water + s_oil = 1,   p_oil − p_water = 0.05 / √s_water

Run it with: mpirun -n 8 python demos/two_phase_hourglass.py
"""

import wgf_fenics as wgf

WATER_TO_OIL = ["#0b2a5b", "#14508f", "#1f7fb8", "#4fb0c6", "#b5dcc8", "#f2c46d"]
LOOK = {"species": "oil", "cmap": WATER_TO_OIL, "limits": (0, 1)}

batch = wgf.Batch(__doc__, t_end=120, output="output/hourglass", tol=1e-3, scheme="evbdf2")
batch.add_argument("--h", type=float, default=0.0205, help="cell size (%(default)s)")
batch.add_argument("--mesh", help="a mesh file, in place of meshing the hourglass")
batch.add_argument("--cells", default="auto", help="auto, primal or voronoi (%(default)s)")
batch.add_argument("--water-level", type=float, default=0.8, help="water starts above it (0.8)")

with batch as args:
    if args.mesh:
        mesh = wgf.read_mesh(args.mesh, cells=args.cells)
    else:
        mesh = wgf.hourglass(h=args.h, cells=args.cells)

    water = wgf.Phase("water", density=1, viscosity=1, initial=lambda x: x[1] > args.water_level)
    oil = wgf.Phase("oil", density=0.87, viscosity=100)
    flow = wgf.MultiphaseFlow(mesh, [water, oil], capillary=wgf.BrooksCorey(0.05), gravity=9.81)
    result = batch.solve(flow, save_at=range(0, 121, 2))

    panels = [min(t, result.times[-1]) for t in (0, 8, 16, 24, 48, 120)]
    result.plot(batch.folder / "hourglass.png", times=panels, **LOOK)
    result.animate(batch.folder / "hourglass.gif", **LOOK)
    files = "hourglass.png, hourglass.gif, history.csv, and series.pvd for ParaView"
    batch.print(f"In {batch.folder}: {files}")
