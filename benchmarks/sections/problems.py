"""The problems that several sections run."""

import numpy as np

import wgf_fenics as wgf


def fokker_planck(mesh, t=0.0):
    """The paper's test, from the time t."""
    energy = wgf.Entropy() + wgf.Potential(lambda x: -x[0])
    return wgf.GradientFlow(mesh, energy, wgf.exact.fokker_planck(t, mesh.centers))


def smooth(n, dim=2):
    """Fokker–Planck past its singular start, which grows harder as the mesh is refined."""
    return fokker_planck(wgf.grid((n,) * dim), 0.05)


def water_in_oil(mesh, water):
    phases = [wgf.Phase("water", initial=water), wgf.Phase("oil", density=0.87, viscosity=100)]
    return wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(0.05), gravity=9.81)


def water_in_box(n):
    """The share of each cell that lies in x < 0.5, y > 0.8, indexed by [x, y]."""
    cells = np.arange(n)
    return np.outer(np.clip(n / 2 - cells, 0, 1), np.clip(cells + 1 - 4 * n / 5, 0, 1))


def grid_indices(mesh, n):
    return tuple((n * mesh.centers).astype(int))


def box(n):
    mesh = wgf.grid((n, n))
    return water_in_oil(mesh, water_in_box(n)[grid_indices(mesh, n)])
