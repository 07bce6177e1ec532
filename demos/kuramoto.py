"""Noisy oscillators fall into step: Kuramoto's transition on a circle.

∂ₜρ = Δρ − K div(ρ ∇(cos ∗ ρ))

Above the coupling K = 2, the order r = |∫ exp(iθ) ρ| is the root of r = I₁(K r) / I₀(K r).
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import i0, i1

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.05, help="the mesh size")
h = parser.parse_args().h

circle = wgf.interval(round(2 * np.pi / h), bounds=(-np.pi, np.pi), periodic=True)
cosine = np.cos(circle.centers[0])


def order(coupling):
    energy = wgf.Entropy() + coupling * wgf.Interaction(lambda r: -np.cos(r))
    flow = wgf.GradientFlow(circle, energy, initial=(1 + 0.5 * cosine) / (2 * np.pi))
    *_, last = flow.steps(t_end=100, tol=1e-2, scheme="implicit")
    return circle.integrate(cosine * last.density)


def exact(coupling):
    if coupling <= 2:
        return 0.0
    return brentq(lambda r: i1(coupling * r) / i0(coupling * r) - r, 1e-6, 1)


couplings = [1, 1.7, 2.2, 2.5, 3, 4, 5]
orders = [order(coupling) for coupling in couplings]

if circle.comm.rank == 0:
    for coupling, r in zip(couplings, orders, strict=True):
        print(f"K = {coupling:.1f}: r = {abs(r):.4f}, exact {exact(coupling):.4f}")
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    axes, fine = figure.add_subplot(xlabel="coupling K", ylabel="order r"), np.linspace(1, 5, 201)
    axes.plot(fine, list(map(exact, fine)), label="exact")
    axes.plot(couplings, orders, "o", label="computed")
    axes.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/kuramoto.png", dpi=130)
