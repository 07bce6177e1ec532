"""Two mixed fluids separate, and their pattern coarsens: Cahn–Hilliard flow of two phases.

∂ₜsᵢ = div(sᵢ ∇(p + δE/δsᵢ)),   s₁ + s₂ = 1,   E = ∫ s₁² s₂² + ½ κ |∇s₁|²
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.0125, help="the mesh size")
n = round(1 / parser.parse_args().h)


def mixed(x):
    random = np.random.default_rng(0)
    waves, phases = random.integers(-8, 9, (60, 2)), random.uniform(0, 2 * np.pi, (60, 1))
    return 0.5 + 0.005 * np.cos(2 * np.pi * waves @ x + phases).sum(axis=0)


energy = wgf.LocalEnergy(lambda s, x: (s[0] * s[1]) ** 2) + wgf.SquaredGradient(3e-4).on("oil")
phases = [wgf.Phase("oil", initial=mixed), wgf.Phase("water")]
flow = wgf.MultiphaseFlow(wgf.grid((n, n), periodic=True), phases, capillary=energy)
result = flow.solve(t_end=0.4, tol=2e-3, save_at=[0.01, 0.03, 0.1, 0.2])
result.plot("output/coarsening.png", species="oil", limits=(0, 1))
