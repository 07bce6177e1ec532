"""A salt between two electrodes: its ions gather in double layers, which screen the field.

∂ₜρ± = div(∇ρ± ± ρ± ∇u),   −ε Δu = ρ₊ − ρ₋,   u = ∓2 on the electrodes
"""

import argparse

import matplotlib.pyplot as plt

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.004, help="the mesh size")
mesh = wgf.interval(round(1 / parser.parse_args().h))

electrodes = {"left": wgf.Dirichlet(-2), "right": wgf.Dirichlet(2)}
energy = wgf.Entropy() + wgf.Poisson([1, -1], permittivity=5e-3, boundaries=electrodes)
flow = wgf.GradientFlow(mesh, energy, [1, 1], names=["cations", "anions"])
result = flow.solve(t_end=0.3, save_at=[0.01, 0.04])

figure, axes = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
result.plot(times=result.times, ax=axes[:2])
result.plot("output/double_layer.png", times=result.times, field="field", ax=axes[2])
