"""A run resumes with its own problem, and with no other."""

import shutil

import numpy as np
import pytest
import ufl

import wgf_fenics as wgf

DAY, MESH = 86400, wgf.grid((4, 4), bounds=[(0, 200)] * 2)
PATTERN = np.arange(16.0) % 5
OPTIONS = {"resume": True, "progress": False}

# For each argument: its value, and others.
RESERVOIR = {
    "rate": (50 / DAY, 500 / DAY, 0, 50.001 / DAY, wgf.Schedule({0: 50 / DAY, DAY: 0})),
    "pressure": (1.5e7, 1.5001e7),
    "radius": (0.1, 0.1001),
    "inflow": ({"water": 1e-7}, {"water": 1e-6}, {"oil": 1e-7}),
    "side": ("left", "bottom"),
    "source": (1e-12 * PATTERN, 1e-11 * PATTERN, 1e-12 * PATTERN[::-1]),
    "along": ((2e-12, 1e-12), (1e-12, 2e-12)),
    "seal": (1e-12, 1e-13),
    "entry": (1e3, 1.001e3),
    "exponent": (2, 2.001),
    "density": (800, 800.1),
    "porosity": (0.2, 0.2 + 1e-4 * (PATTERN == 4)),
}
CELL = {
    "trace": (1e-30, 2e-30),
    "hill": (1e-12, 2e-12),
    "decay": (1e-20, 2e-20),
    "onset": (3e19, 4e19),
    "outside": (1e-9, 2e-9),
    "film": (1e-12, 1e-11),
    "speed": (1e-15, -1e-15),
    "until": (2 * DAY, 2.7 * DAY, DAY),
    "voltage": (1e-12, 2e-12),
    "kappa": (1e-40, 2e-40),
}


def reservoir(rate, pressure, radius, inflow, side, source, along, seal, **rock):
    law = wgf.Corey(rock["exponent"])
    water = wgf.Phase("water", density=1e3, viscosity=1e-3, initial=0.2, relative_permeability=law)
    tight = np.where(MESH.centers[0] + MESH.centers[1] / 9 > 190, seal, 1)
    return wgf.MultiphaseFlow(
        MESH,
        [water, wgf.Phase("oil", density=rock["density"], viscosity=4e-3)],
        capillary=wgf.BrooksCorey(rock["entry"]),
        gravity=9.81,
        porosity=rock["porosity"],
        permeability=wgf.Diagonal(*(k * tight for k in along)),
        wells=[
            wgf.Well("I", (10, 10), rate=rate, radius=radius),
            wgf.Well("P", (120, 190), pressure=pressure),
        ],
        source={"water": source},
        boundaries={side: wgf.Inflow(inflow)},
    )


def cell(trace, hill, decay, onset, outside, film, speed, until, voltage, kappa):
    electrodes = {"left": wgf.Dirichlet(voltage), "right": wgf.Dirichlet(0)}
    energy = wgf.Entropy() + wgf.Potential(lambda x: hill * x[0]) + wgf.SquaredGradient(kappa)
    return wgf.GradientFlow(
        MESH,
        energy + wgf.Poisson([1e-30, 0], boundaries=electrodes),
        [1e20, trace * (1 + PATTERN)],
        velocity=(speed, 0),
        source=[lambda x, t: 1.0 * (t < until), None],
        reaction=lambda c, x: [-1e-9 * ufl.max_value(c[0] - onset, 0), -decay * c[1]],
        boundaries={"left": [wgf.Dirichlet(1e20), None], "top": [None, wgf.Robin(film, outside)]},
    )


@pytest.mark.parametrize(("make", "arguments"), [(reservoir, RESERVOIR), (cell, CELL)])
def test_a_change_in_any_argument_is_refused(make, arguments, tmp_path):
    own = {name: values[0] for name, values in arguments.items()}
    make(**own).solve(3 * DAY, DAY / 2, output=tmp_path, **OPTIONS)
    accepted = []
    for name, value in ((name, x) for name, values in arguments.items() for x in values[1:]):
        try:
            make(**own | {name: value}).solve(3 * DAY, DAY / 2, output=tmp_path, **OPTIONS)
            accepted.append((name, value))
        except wgf.InputError as error:
            assert "another problem" in str(error)
    assert accepted == []
    assert make(**own).solve(4 * DAY, DAY / 2, output=tmp_path, **OPTIONS).times[-1] == 4 * DAY


def test_a_function_may_change_beyond_the_time_that_a_long_run_has_covered(tmp_path):
    def run(end, since, until, folder="run"):
        flow = wgf.GradientFlow(
            wgf.interval(2), wgf.Entropy(), 1, source=lambda x, t: since < t < until
        )
        return flow.solve(end, 1, output=tmp_path / folder, **OPTIONS)

    for end in (300, 700):
        run(end, 0, 0)
    shutil.copytree(tmp_path / "run", tmp_path / "copy")
    assert run(720, 705.5, 710.5, "copy").mass()[-1] == pytest.approx(6, rel=1e-3)
    for since in (20, 350, 680):
        with pytest.raises(wgf.InputError, match="over the time already run"):
            run(720, since, since + 12)
