"""Count the Newton iterations and the failures on seeded random problems that are meant to hurt.

Four fixed steps each, from 1e-4 to 10 long, with singular data, caps, up to three phases, and
permeability contrasts up to 1e6. Run it after any change to the interior-point method.
"""

import argparse
import warnings

import numpy as np

import wgf_fenics as wgf


def random_flow(rng, meshes):
    mesh = meshes[rng.integers(len(meshes))]
    x = mesh.centers
    first, second, well = (np.linalg.norm(x.T - rng.random(mesh.dim), axis=1) for _ in range(3))
    initial = rng.choice(
        [
            (first == first.min()) / mesh.volumes,
            (first < 0.2) + 0.5 * (second < 0.15),
            np.exp(-80 * first**2),
            rng.random(len(first)) ** 4,
            x[0] < 0.3,
        ]
    )
    contrast = 10.0 ** rng.choice([-6, -3, 3, 6]) if rng.random() < 0.3 else 1
    permeability = np.where(np.abs(x[0] - 0.5) < 0.12, contrast, 1)
    if rng.random() < 0.25:
        water = initial / initial.max()
        oil = wgf.Phase("oil", density=0.8, viscosity=10 ** rng.uniform(-1, 2))
        gas = wgf.Phase("gas", density=0.1, viscosity=0.1, initial=(1 - water) * (x[0] > 0.6))
        phases = [wgf.Phase("water", initial=water), oil, gas][: rng.integers(2, 4)]
        capillary = wgf.BrooksCorey(10 ** rng.uniform(-2, -0.5)) + 0.05 * wgf.PorousMedium(2)
        medium = {"capillary": capillary, "gravity": 10, "permeability": permeability}
        return wgf.MultiphaseFlow(mesh, phases, **medium), f"{len(phases)} phases, {contrast=:g}"
    energies = [wgf.Entropy(), 0.01 * wgf.Entropy(), wgf.DensityCap(float(initial.max()))]
    energy = rng.choice([*energies, *map(wgf.PorousMedium, (0.6, 2, 4, 8))])
    potential = wgf.Potential(10 ** rng.uniform(-1, 1) * rng.choice([x[-1], well, well**2]))
    flow = wgf.GradientFlow(mesh, energy + potential, initial, permeability=permeability)
    return flow, f"{energy!r}, {contrast=:g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    count = parser.parse_args().count
    meshes = [wgf.interval(80), wgf.grid((16, 16))]
    meshes += [wgf.rectangle(h=0.12), wgf.rectangle(h=0.06, cells="voronoi")]
    iterations, failures = [], 0
    warnings.simplefilter("ignore", wgf.RangeWarning)  # only the solves are on trial
    for seed in range(count):
        rng = np.random.default_rng(seed)
        flow, name = random_flow(rng, meshes)
        dt = 10 ** rng.uniform(-4, 1)
        try:
            iterations += [state.iterations for state in flow.steps(4 * dt, dt)][1:]
        except wgf.ConvergenceError as error:
            failures += 1
            print(f"Seed {seed}, {name}: {error}")
    print(f"{failures} of {count} failed; {np.mean(iterations):.1f} Newton iterations a step")


if __name__ == "__main__":
    main()
