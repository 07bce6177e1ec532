"""Carbon dioxide rises past beds of shale, spreads under the caprock and leaves a trapped trail.

Φ ∂ₜsᵢ = div(k (krᵢ / μᵢ) (∇pᵢ − ρᵢ g)) + well,   p_gas − p_brine = pₑ S^(−1/2)

The shale's entry pressure pₑ keeps the gas out, and gas below its residual saturation stays put.
"""

import argparse

import numpy as np

import wgf_fenics as wgf

YEAR = 365.25 * 86400  # times are in years, and all else is in SI units

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=2.5, help="the height of a cell, in metres")
h = parser.parse_args().h

mesh = wgf.grid((round(200 / h), round(100 / h)), bounds=[(0, 400), (0, 100)])
x, z = mesh.centers
shale = z > 75 + 15 * np.exp(-(((x - 220) / 120) ** 2))
shale |= (abs(z - 32.5) < 2.6) & (abs(x - 180) < 50) | (abs(z - 52.5) < 2.6) & (abs(x - 250) < 45)

law = {"relative_permeability": wgf.Burdine(2)}
brine = wgf.Phase("brine", density=1050, viscosity=6e-4 / YEAR, residual=0.2, **law)
gas = wgf.Phase("CO₂", density=700, viscosity=6e-5 / YEAR, initial=0, residual=0.1, **law)
aquifer = wgf.Pressure(lambda x: 1.2e7 - 1050 * 9.81 * x[1])
flow = wgf.MultiphaseFlow(
    mesh,
    [brine, gas],
    capillary=wgf.BrooksCorey(np.where(shale, 1e6, 3e3)),
    gravity=9.81,
    porosity=np.where(shale, 0.1, 0.25),
    permeability=np.where(shale, 1e-18, 5e-13),
    boundaries={"left": aquifer, "right": aquifer},
    wells=[
        wgf.Well("injector", (190, 8), radius=0.1, rate=wgf.Schedule({0: 150, 3: 0}), phase="CO₂")
    ],
)
result = flow.solve(t_end=100, tol=3e-3, save_at=[0.4, 1, 3])
result.plot(
    "output/co2_storage.png", species="CO₂", times=[0.4, 1, 3, 100], cmap="YlOrRd", aspect=2
)
