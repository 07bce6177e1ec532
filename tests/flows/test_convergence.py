from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import wgf_fenics as wgf


def plane(t, x):
    return 1 + t * x.sum(axis=0)


def wrong_by(h):
    """A stand-in for a flow, whose density is too high by h**2 + dt."""
    mesh = wgf.grid([round(1 / h)] * 2)

    def steps(t_end, dt):
        for t in np.linspace(0, t_end, round(t_end / dt) + 1):
            density = plane(t, mesh.centers) + h**2 + dt
            yield SimpleNamespace(t=t, dt=dt if t else 0, density=density)

    return SimpleNamespace(mesh=mesh, steps=steps)


def test_errors_rates_table_and_plot(tmp_path):
    h = np.array([0.5, 0.25, 0.1])
    study = wgf.convergence_study(wrong_by, h=h, dt=h**2, t_end=2, exact=plane)
    assert study.errors == pytest.approx(4 * h**2)
    assert study.rates == pytest.approx([2, 2])
    assert study.slope == pytest.approx(2)
    assert str(study).splitlines()[2].split() == ["0.25", "0.0625", "2.500e-01", "2.000"]
    study.plot(tmp_path / "new" / "errors.png")
    assert Image.open(tmp_path / "new" / "errors.png").size == (600, 480)


def test_without_an_exact_solution_each_run_is_compared_with_the_next():
    in_space = wgf.convergence_study(wrong_by, h=[0.5, 0.25, 0.125], dt=0.5, t_end=1)
    assert in_space.errors == pytest.approx([0.75 * 0.5**2, 0.75 * 0.25**2])
    in_time = wgf.convergence_study(wrong_by, h=0.5, dt=[0.5, 0.25, 0.125], t_end=1)
    assert in_time.errors == pytest.approx([0.25, 0.125])
    assert in_time.slope == pytest.approx(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": [0.5], "dt": 0.5}, "at least 2 runs"),
        ({"h": [0.5, 0.25], "dt": [0.5, 0.25, 0.1]}, "got 2 and 3"),
        ({"h": [0.25, 0.5], "dt": 0.5}, "must fall"),
        ({"h": [0.5, 0], "dt": 0.5}, "h must be positive"),
        ({"h": [0.5, 0.25], "dt": None}, "dt must be a finite number"),
        ({"h": 0.5, "dt": [0.5, 0.2, 0.1], "exact": None}, "misses t = 0.5"),
        ({"h": 0.5, "dt": [0.5, 0.2], "exact": lambda t, x: x.T}, "exact solution failed"),
        ({"h": 0.5, "dt": [0.5, 0.2], "exact": lambda t, x: np.nan}, "not finite"),
    ],
)
def test_a_study_that_cannot_be_made_is_explained(options, message):
    with pytest.raises(wgf.InputError, match=message):
        wgf.convergence_study(wrong_by, t_end=1, **{"exact": plane, **options})


def test_graded_steps_halve_the_error_at_a_singular_start():
    energy = wgf.Entropy() + wgf.Potential(lambda x: -x[0])
    exact = wgf.exact.fokker_planck

    def flow(h):
        return wgf.GradientFlow(wgf.interval(round(1 / h)), energy, initial=partial(exact, 0))

    steps = [np.diff(0.25 * np.linspace(0, 1, n + 1) ** 2) for n in (40, 80)]
    study = wgf.convergence_study(flow, h=[1 / 80, 1 / 160], dt=steps, t_end=0.25, exact=exact)
    assert study.dt == pytest.approx([0.25 / 40, 0.25 / 80])
    assert study.errors[-1] == pytest.approx(7.26e-5, rel=0.005)


def test_every_rank_gets_the_study_of_one_rank(on_ranks, tmp_path):
    answers = on_ranks(
        2,
        """
        from mpi4py.MPI import COMM_SELF

        def heat(t, x):
            return wgf.exact.fokker_planck(t + 0.1, x, g=0)

        def study(comm, exact):
            def flow(h):
                mesh = wgf.interval(round(1 / h), comm=comm)
                return wgf.GradientFlow(mesh, wgf.Entropy(), initial=lambda x: heat(0, x))

            h = np.array([0.2, 0.1, 0.05])
            return wgf.convergence_study(flow, h=h, dt=h / 20, t_end=0.02, exact=exact)

        pairs = [(study(comm, exact), study(COMM_SELF, exact)) for exact in (heat, None)]
        answer = [(shared.errors, alone.errors) for shared, alone in pairs]
        pairs[0][0].plot("errors.png")
        """,
    )
    for shared, alone in answers[0] + answers[1]:
        assert shared == pytest.approx(alone, rel=1e-4)
    assert (tmp_path / "errors.png").exists()
