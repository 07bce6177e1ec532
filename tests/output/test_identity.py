"""Which problems may go on from a checkpoint."""

from dataclasses import replace

import numpy as np
import pytest

import wgf_fenics as wgf
from wgf_fenics._flows.identity import identity
from wgf_fenics._flows.options import Settings
from wgf_fenics._output.store.checkpoint import Checkpoint, Entry


@pytest.fixture
def resumes(tmp_path):
    def check(old, new):
        Checkpoint(0.0, old, 1, 0, {}, {}).write(tmp_path / "checkpoint")
        try:
            Checkpoint.read(tmp_path / "checkpoint").check_problem(new, tmp_path)
        except wgf.InputError:
            return False
        return True

    return check


def of(weight=1.0, potential=0.0, cap=None, dt=None, **options):
    flow = wgf.GradientFlow(wgf.interval(10), weight * wgf.Entropy(), lambda x: 1 + x[0])
    energy = replace(flow._model.energy, potential=potential + np.zeros((1, 10)), cap=cap)
    settings = Settings(1.0, dt)
    vars(settings).update(options)
    return identity(replace(flow._model, energy=energy), flow._initial, settings)


def test_a_missing_part_takes_its_default(resumes):
    assert resumes({}, {"source": None, "walls": Entry("closed", default="closed")})
    assert not resumes({}, {"source": [1.0]})
    assert not resumes({"source": [1.0]}, {})
    assert not resumes({}, {"walls": Entry("open", default="closed")})
    assert not resumes({"walls": "open"}, {"walls": Entry("closed", default="closed")})


def test_the_first_defaults_go_on_under_the_later_ones(resumes):
    first = {"scheme": "evbdf2", "extrapolation": "viscosity"}
    later = {"scheme": "auto", "extrapolation": "viscosity_implicit"}
    assert resumes(of(**first), of(**later))
    assert not resumes(of(**later), of(**first))
    assert not resumes(of(**first | {"scheme": "ljko"}), of(**later))
    assert not resumes(of(dt=0.1, **first), of(dt=0.1, **later))


@pytest.mark.parametrize("unit", [1e-21, 1, 1e9])
@pytest.mark.parametrize("wall", [1e20, np.inf])
def test_a_wall_hides_no_change(resumes, wall, unit):
    def problem(weight=1, slope=1, edge=3, cap=3):
        cells = np.arange(10)
        potential = unit * np.where(cells < edge, wall, slope * cells)
        return of(unit * weight, potential, np.where(cells < 3, wall, cap))

    assert resumes(problem(), problem())
    for change in ({"weight": 1.001}, {"slope": 1.001}, {"edge": 4}, {"cap": 3.001}):
        assert not resumes(problem(), problem(**change)), change
    assert not resumes(problem(), problem(weight=2, slope=2))
