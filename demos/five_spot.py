"""A waterflood in a quarter of a five-spot pattern, through rock with streaks.

Φ ∂ₜsᵢ = div(k (krᵢ / μᵢ) ∇p) + wells,   s_water + s_oil = 1

The oil is ten times as viscous as the water, which fingers along the streaks to the producer.
"""

import argparse

import numpy as np

import wgf_fenics as wgf

DAY = 86400  # times are in days, and all else is in SI units

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=5, help="the mesh size, in metres")
h = parser.parse_args().h


def permeability(x):
    random = np.random.default_rng(3)
    waves, shifts = random.normal(size=(60, 2)) / [40, 12], 7 * random.random((60, 1))
    return 2e-13 * np.exp(np.cos(waves @ x + shifts).sum(axis=0) / 4)


water = wgf.Phase(
    "water",
    viscosity=5e-4 / DAY,
    initial=0.2,
    residual=0.2,
    relative_permeability=wgf.Corey(2, 0.5),
)
oil = wgf.Phase("oil", viscosity=5e-3 / DAY, residual=0.15, relative_permeability=wgf.Corey(2))
flow = wgf.MultiphaseFlow(
    wgf.grid((round(300 / h),) * 2, bounds=[(0, 300), (0, 300)]),
    [water, oil],
    porosity=0.2,
    permeability=permeability,
    wells=[  # rates are in m³ a day, for each metre of thickness
        wgf.Well("injector", (0, 0), radius=0.1, rate=5, phase="water"),
        wgf.Well("producer", (300, 300), radius=0.1, pressure=1.5e7),
    ],
)
result = flow.solve(t_end=2500, tol=3e-3, save_at=[200, 600, 1200])
rates = ["producer_oil_rate", "producer_water_rate", "injector_pressure"]
result.plot_history("output/five_spot_wells.png", columns=rates)
result.plot("output/five_spot.png", species="water", times=[200, 600, 1200, 2500], cmap="YlGnBu")
