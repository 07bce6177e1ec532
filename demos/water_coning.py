"""A producer draws a cone of water up through the oil, and the cone sinks once it is shut.

Φ ∂ₜsᵢ = div(k (krᵢ / μᵢ) (∇pᵢ − ρᵢ g)) + well,   s_water + s_oil = 1

The section crosses a horizontal well. An aquifer holds the pressure at the bottom, and the rock
lets fluids along its beds five times as easily as across them.
"""

import argparse

import wgf_fenics as wgf

DAY = 86400  # times are in days, and all else is in SI units

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=1, help="the height of a cell, in metres")
h = parser.parse_args().h

law = {"relative_permeability": wgf.Corey(2), "residual": 0.15}
water = wgf.Phase("water", density=1030, viscosity=5e-4 / DAY, **law)
oil = wgf.Phase(
    "oil", density=800, viscosity=3e-3 / DAY, initial=lambda x: 0.85 * (x[1] > 8), **law
)
flow = wgf.MultiphaseFlow(
    wgf.grid((2 * round(35 / h) + 1, round(32 / h)), bounds=[(-60, 60), (0, 32)]),
    [water, oil],
    gravity=9.81,
    porosity=0.22,
    permeability=wgf.Diagonal(1e-12, 2e-13),
    boundaries={"bottom": wgf.Pressure(2e7)},
    wells=[wgf.Well("producer", (0, 27.5), radius=0.1, rate=wgf.Schedule({0: -1.5, 150: 0}))],
)
result = flow.solve(t_end=1500, tol=1e-3, save_at=[70, 150])
result.plot("output/water_coning.png", species="water", times=[70, 150, 1500], cmap="YlGnBu")
