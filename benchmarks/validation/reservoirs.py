"""The standard two-phase benchmarks, each as a flow. Units are SI unless there are none."""

import numpy as np

import wgf_fenics as wgf

DAY, BARREL, GRAVITY = 86400, 0.158987294928, 9.81


def quadratic(viscosity_ratio=1):
    """Water, and the oil that fills the rock."""
    law = wgf.Corey(2)
    return [
        wgf.Phase("water", initial=0, relative_permeability=law),
        wgf.Phase("oil", viscosity=viscosity_ratio, relative_permeability=law),
    ]


def buckley_leverett(viscosity_ratio, cells=400):
    boundaries = {"left": wgf.Inflow({"water": 1}), "right": wgf.Pressure(0)}
    return wgf.MultiphaseFlow(
        wgf.interval(cells), quadratic(viscosity_ratio), boundaries=boundaries
    )


def five_spot(cells=64):
    wells = [
        wgf.Well("injector", (0, 0), rate=1, phase="water"),
        wgf.Well("producer", (1, 1), rate=-1),
    ]
    return wgf.MultiphaseFlow(wgf.grid((cells, cells)), quadratic(), wells=wells)


def barrier(permeability, cells=256):
    """That of van Duijn and de Neef, with this permeability on the right."""
    mesh, law = wgf.interval(cells, bounds=(-0.6, 0.6)), wgf.Burdine(2)
    left = mesh.centers[0] < 0
    phases = [
        wgf.Phase("water", initial=left, relative_permeability=law),
        wgf.Phase("oil", relative_permeability=law),
    ]
    k = np.where(left, 1, permeability)
    return wgf.MultiphaseFlow(mesh, phases, capillary=wgf.BrooksCorey(k**-0.5), permeability=k)


def spe10(path):
    """Model 1 of Christie and Blunt, from its file of permeabilities."""
    mesh = wgf.grid((100, 1, 20), bounds=((0, 762), (0, 7.62), (0, 15.24)))
    gas = np.linspace(0, 0.85, 35)
    oil_flows = wgf.Table(1 - gas, np.clip(1 - gas / 0.75, 0, 1) ** 2.7)
    gas_flows = wgf.Table(gas, np.clip((gas - 0.05) / 0.8, 0, 1) ** 5)
    phases = [
        wgf.Phase("oil", density=699.7, viscosity=1e-3, relative_permeability=oil_flows),
        wgf.Phase("gas", density=1, viscosity=1e-5, initial=0, relative_permeability=gas_flows),
    ]
    first, last = ([(x, 3.81, 15.24), (x, 3.81, 0)] for x in (3.81, 762 - 3.81))
    wells = [
        wgf.Well("injector", first, radius=0.1524, rate=6.969 / DAY, phase="gas"),
        wgf.Well("producer", last, radius=0.1524, pressure=6.55e5),
    ]
    k = wgf.Diagonal(*(wgf.read_eclipse(path, f"PERM{axis}", mesh) for axis in "XYZ"))
    return wgf.MultiphaseFlow(
        mesh, phases, gravity=GRAVITY, porosity=0.2, permeability=k, wells=wells
    )


def in_lens(x):
    return (x[0] > 1) & (x[0] < 4) & (x[1] > 2) & (x[1] < 3)


def lens(shape=(48, 32)):
    """DuMux's test of two incompressible phases."""
    mesh = wgf.grid(shape, bounds=((0, 6), (0, 4)))

    def rock(sand, fine):
        return np.where(in_lens(mesh.centers), fine, sand)

    def spill(x):
        return (x[1] > 3.999) & (x[0] > 2) & (x[0] < 3)

    law = {"relative_permeability": wgf.Mualem(rock(4.7, 7.3))}
    phases = [
        wgf.Phase("water", density=1000, viscosity=1e-3, residual=rock(0.05, 0.18), **law),
        wgf.Phase("solvent", density=1460, viscosity=5.7e-4, initial=0, **law),
    ]
    return wgf.MultiphaseFlow(
        mesh,
        phases,
        capillary=wgf.VanGenuchten(rock(0.0037, 0.00045), rock(4.7, 7.3)),
        gravity=GRAVITY,
        porosity=0.4,
        permeability=rock(4.6e-10, 9.05e-12),
        boundaries={
            "left": wgf.Pressure(lambda x: 1e5 + 1.375 * 9810 * (4 - x[1])),
            "right": wgf.Pressure(lambda x: 1e5 + 9810 * (4 - x[1])),
            spill: wgf.Inflow({"solvent": 0.04 / 1460}),
        },
    )


def celia_saturation(head):
    """At a head in metres."""
    return (0.102 + (0.368 - 0.102) / np.hypot(1, 3.35 * head)) / 0.368


def infiltration(cells=100):
    """That of Celia, Bouloutas and Zarba, with air as a second phase."""
    weight, law = 1000 * GRAVITY, {"relative_permeability": wgf.Mualem(2)}
    dry, wet = celia_saturation(-10), celia_saturation(-0.75)
    phases = [
        wgf.Phase(
            "water", density=1000, viscosity=1e-3, initial=dry, residual=0.102 / 0.368, **law
        ),
        wgf.Phase("air", density=0, viscosity=1.8e-5, **law),
    ]
    return wgf.MultiphaseFlow(
        wgf.interval(cells),
        phases,
        capillary=wgf.VanGenuchten(3.35 / weight, 2),
        gravity=GRAVITY,
        porosity=0.368,
        permeability=9.22e-5 * 1e-3 / weight,
        boundaries={
            "right": wgf.Pressure(0, phase="air", saturations={"water": wet}),
            "left": wgf.Pressure(0, phase="air"),
        },
    )


# For each facies: the permeability, the porosity, the residual water and the entry pressure.
FACIES = np.array(
    [
        [4e-11, 5e-10, 1e-9, 2e-9, 4e-9, 1e-8],
        [0.44, 0.43, 0.44, 0.45, 0.43, 0.46],
        [0.32, 0.14, 0.12, 0.12, 0.12, 0.10],
        [1500, 300, 100, 25, 10, 1],
    ]
)
SPE11_THICKNESS, SPE11_RATE = 0.01, 1.7e-7 / 2


def spe11a(path, coarsening=1):
    """The flow without dissolution, for a metre of thickness, and each cell's facies."""
    middle = slice(coarsening // 2, None, coarsening)
    picture = np.load(path, allow_pickle=False)[::-1].T[middle, middle]
    mesh = wgf.grid(picture.shape, bounds=((0, 2.8), (0, 1.2)), mask=picture < 7)
    facies = mesh.scatter(picture[picture < 7]).astype(int)
    permeability, porosity, residual, entry_pressure = FACIES[:, facies - 1]
    law, rate = {"relative_permeability": wgf.Corey(2)}, SPE11_RATE / SPE11_THICKNESS
    phases = [
        wgf.Phase("water", density=1000, viscosity=1e-3, residual=residual, **law),
        wgf.Phase("gas", density=2, viscosity=1.5e-5, initial=0, residual=0.1, **law),
    ]
    first, second = wgf.Schedule({0: rate, 18000: 0}), wgf.Schedule({0: 0, 9000: rate, 18000: 0})
    flow = wgf.MultiphaseFlow(
        mesh,
        phases,
        capillary=wgf.BrooksCorey(entry_pressure),
        gravity=GRAVITY,
        porosity=porosity,
        permeability=permeability,
        boundaries={"top": wgf.Pressure(1.1e5)},
        wells=[
            wgf.Well("first", (0.9, 0.3), radius=9e-4, rate=first, phase="gas"),
            wgf.Well("second", (1.7, 0.7), radius=9e-4, rate=second, phase="gas"),
        ],
    )
    return flow, facies


def waterflood(shape):
    """An inverted five-spot through rock whose permeability spans 1e6, and its pore volume."""
    size = np.array([400, 400, 40])
    mesh = wgf.grid(shape, bounds=[(0, length) for length in size])
    random = np.random.default_rng(15)
    waves, shifts = 12 * random.normal(size=(40, 3)) / size, 2 * np.pi * random.random((40, 1))
    field = sum(np.cos(wave @ mesh.centers + shift) for wave, shift in zip(waves, shifts))
    permeability = 1e-14 * 10 ** np.clip(field / 3, -3, 3)
    law = {"relative_permeability": wgf.Corey(2), "residual": 0.2}
    phases = [
        wgf.Phase("water", density=1000, viscosity=5e-4, initial=0.2, **law),
        wgf.Phase("oil", density=850, viscosity=3e-3, **law),
    ]
    wells = [wgf.Well("I", [(200, 200, 40), (200, 200, 0)], radius=0.1, rate=500 / DAY)]
    for number, (x, y) in enumerate([(0, 0), (400, 0), (0, 400), (400, 400)], 1):
        wells.append(wgf.Well(f"P{number}", [(x, y, 40), (x, y, 0)], radius=0.1, pressure=2e7))
    flow = wgf.MultiphaseFlow(
        mesh, phases, gravity=GRAVITY, porosity=0.2, permeability=permeability, wells=wells
    )
    return flow, 0.2 * size.prod()
