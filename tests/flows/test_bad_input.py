import numpy as np
import pytest
from problems import crowd, fokker_planck, water_and_oil

import wgf_fenics as wgf

MESH = wgf.interval(10)
WATER, OIL = wgf.Phase("water", initial=0.5), wgf.Phase("oil")


def gradient_flow(energy=None, initial=1, **options):
    return wgf.GradientFlow(MESH, energy or wgf.Entropy(), initial, **options)


def phases(*phases, **options):
    return wgf.MultiphaseFlow(MESH, phases, **options)


def steps(*arguments, **options):
    return fokker_planck(MESH).steps(*arguments, **options)


CASES = [
    ("negative in 5 of 10 cells", lambda: gradient_flow(initial=lambda x: x[0] - 0.5)),
    ("not finite", lambda: gradient_flow(initial=np.nan)),
    ("zero in every cell", lambda: gradient_flow(initial=0)),
    ("'b' is zero", lambda: gradient_flow(initial=[1, 0], names=["a", "b"])),
    ("2 names for 1 species", lambda: gradient_flow(names=["a", "b"])),
    ("ZeroDivisionError", lambda: gradient_flow(initial=lambda x: 1 / 0)),
    ("porosity must be positive", lambda: gradient_flow(porosity=0)),
    ("fraction", lambda: gradient_flow(porosity=20)),
    ("permeability must be positive", lambda: gradient_flow(permeability=-1)),
    ("cannot fit", lambda: gradient_flow(wgf.DensityCap(0.5))),
    ("exceeds the density cap", lambda: gradient_flow(wgf.DensityCap(0.8), lambda x: x[0])),
    ("not convex", lambda: gradient_flow(-1 * wgf.Entropy())),
    ("must be one such as", lambda: gradient_flow(wgf.Entropy)),
    ("use Entropy", lambda: wgf.PorousMedium(1)),
    ("read_mesh", lambda: wgf.GradientFlow("mesh.msh", wgf.Entropy(), 1)),
    ("do not sum to 1", lambda: phases(WATER, wgf.Phase("oil", initial=0.4))),
    ("more than 1", lambda: phases(WATER, OIL, wgf.Phase("gas", initial=0.6))),
    ("Only one phase", lambda: phases(WATER, OIL, wgf.Phase("gas"))),
    ("of 'oil' is zero", lambda: phases(wgf.Phase("water", initial=1), OIL)),
    ("two or more", lambda: phases(WATER)),
    ("used twice", lambda: phases(WATER, WATER)),
    ("1 components", lambda: phases(WATER, OIL, gravity=(0, -1))),
    (
        "entry pressure must be at least 0",
        lambda: phases(WATER, OIL, capillary=wgf.BrooksCorey(-1)),
    ),
    ("viscosity of 'oil' must be positive", lambda: wgf.Phase("oil", viscosity=0)),
    ("dt must be positive", lambda: steps(1, 0)),
    ("dt must be positive", lambda: steps(1, -0.1)),
    ("dt must be a finite", lambda: steps(1, np.nan)),
    ("later than", lambda: steps(0)),
    ("nearest time is 0.9", lambda: steps(1, 0.3)),
    ("save_at = 0.25", lambda: steps(1, 0.1, save_at=[0.25])),
    ("nearest time is 0.3", lambda: steps(1, [0.1, 0.2])),
    ("save_at has t = 2", lambda: steps(1, save_at=2)),
    ("not both", lambda: steps(1, 0.1, tol=1e-3)),
    ("Did you mean 'evbdf2'", lambda: steps(1, scheme="EVBDF")),
    ("Give dt", lambda: steps(1, scheme="vim")),
    ("keeps neither", lambda: crowd(MESH).steps(1, 0.1, scheme="vim")),
    ("keeps neither", lambda: water_and_oil(MESH).steps(1, 0.1, scheme="vim")),
    (
        "straight lines",
        lambda: gradient_flow(porosity=lambda x: x[0]).steps(1, extrapolation="metric"),
    ),
]


@pytest.mark.parametrize(("cause", "mistake"), CASES, ids=[cause for cause, _ in CASES])
def test_a_mistake_is_named_at_once(cause, mistake):
    with pytest.raises(wgf.InputError, match=cause):
        mistake()


def test_a_misspelt_option_gets_the_right_name():
    with pytest.raises(TypeError, match="Did you mean 'save_at'"):
        steps(1, saveat=[0.5])
