"""How long a random walker takes to leave a ball of radius 1.

∂ₜρ = Δρ,   ρ = 0 on the rim

The mass is the chance that it is still inside, and its integral over time the mean exit time.
"""

import argparse

import numpy as np

import wgf_fenics as wgf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--h", type=float, default=0.005, help="the mesh size")
h = parser.parse_args().h

ball = wgf.interval(round(1 / h), symmetry="spherical")
start = ball.centers[0] < 0.5  # anywhere in the inner half, with equal chance
rim = {"right": wgf.Dirichlet(0)}
flow = wgf.GradientFlow(ball, wgf.Entropy(), start / ball.integrate(start), boundaries=rim)
result = flow.solve(t_end=1.5, tol=3e-4, save_at=[0.005, 0.02, 0.05, 0.1, 0.2])
result.plot("output/exit_time.png", times=[0, 0.005, 0.02, 0.05, 0.1, 0.2], labels=("r", "density"))

if ball.comm.rank == 0:
    mean = np.trapezoid(result.history["mass"], result.history["t"])
    # From the radius r it is (1 - r²) / 6, and the start's mean of r² is 3/20.
    print(f"Mean exit time: {mean:.4f}, exact {(1 - 3 / 20) / 6:.4f}")
