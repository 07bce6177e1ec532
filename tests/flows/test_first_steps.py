"""What a new user tries: arithmetic with energies, pickles, tensors and sizes beyond memory."""

import copy
import pickle

import numpy as np
import pytest

import wgf_fenics as wgf


def test_energies_subtract_and_divide():
    square, linear = wgf.PorousMedium(2), wgf.Potential(3)  # 4 and 6 at a density of 2
    energies = [square - 2 * linear, -linear + +square, square / np.float32(8), 0 - linear + square]
    energies.append(square - (linear - square / 2))
    found = [next(wgf.GradientFlow(wgf.interval(4), e, 2).steps(1)).energy for e in energies]
    assert found == pytest.approx([-8, -2, 0.5, -2, 0])
    for divisor in (0, np.inf, 1e-320):
        with pytest.raises(wgf.InputError):
            square / divisor
    for wrong in (lambda: square - 1, lambda: 1 - square, lambda: square / linear):
        with pytest.raises(TypeError):
            wrong()


def test_a_pickled_state_keeps_its_fields_and_starts_a_flow():
    energy = wgf.Entropy() + wgf.Poisson(1, screening=1)
    flow = wgf.GradientFlow(wgf.interval(10), energy, lambda x: 2 * x[0])
    *_, last = flow.steps(0.1, dt=0.05)
    back = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(last))))
    for name in ("t", "mass", "density", "potential", "pressure", "flux", "field"):
        np.testing.assert_array_equal(getattr(back, name), getattr(last, name))
    assert flow.energies(back) == flow.energies(last)
    again = next(wgf.GradientFlow(wgf.interval(10), energy, back).steps(1))
    np.testing.assert_array_equal(again.density, last.density)
    with pytest.raises(wgf.InputError, match="another mesh"):
        wgf.GradientFlow(wgf.interval(10, bounds=(0, 2)), energy, back)
    with pytest.raises(wgf.InputError, match="no mesh"):
        back.function()
    assert len(copy.copy(last).function().x.array) == 10


def test_one_rank_can_pickle_a_state_without_the_others(on_ranks):
    script = """
        import pickle
        mesh = wgf.interval(10)
        *_, last = wgf.GradientFlow(mesh, wgf.Entropy(), lambda x: 2 * x[0]).steps(0.1, dt=0.05)
        back = comm.bcast(last)
        answer = [back.mass]
        for use in (lambda: back.flux, lambda: wgf.GradientFlow(mesh, wgf.Entropy(), back)):
            try:
                use()
            except wgf.InputError as error:
                answer.append("pickled" in str(error))
    """
    assert on_ranks(2, script) == [[pytest.approx(1), True, True]] * 2


@pytest.mark.parametrize(
    "tensor",
    [
        [[1, 0], [0, 0.1]],
        (1, 0.1),
        np.ones((2, 9)),
        np.ones((9, 2, 2)),
        lambda x: 1 + x,
        [lambda x: 1 + x[0], 1],
    ],
)
def test_a_tensor_as_permeability_is_pointed_to_diagonal(tensor):
    with pytest.raises(wgf.InputError, match=r"Diagonal\(kx, ky\)"):
        wgf.GradientFlow(wgf.grid((3, 3)), wgf.Entropy(), 1, permeability=tensor)


def test_sizes_beyond_any_memory_are_explained(tmp_path):
    (tmp_path / "a.inc").write_text("EQUALS\nPORO 1 /\n/")
    flow = wgf.GradientFlow(wgf.interval(2), wgf.Entropy(), 1)
    for call in (
        lambda: wgf.read_eclipse(tmp_path / "a.inc", "PORO", (10**6, 10**6, 10**5)),
        lambda: wgf.read_eclipse(tmp_path / "a.inc", "PORO", (10**7,) * 3),
        lambda: flow.solve(1, save_at=range(10**17)),
    ):
        with pytest.raises(wgf.InputError, match=r"needs more memory.*fewer cells") as caught:
            call()
        assert isinstance(caught.value, MemoryError)


def test_so_is_a_step_that_runs_out(monkeypatch):
    monkeypatch.setattr("wgf_fenics._stepping.Stepper.advance", lambda *_: np.empty(10**17))
    with pytest.raises(wgf.InputError, match=r"steps\(\) needs more memory"):
        list(wgf.GradientFlow(wgf.interval(2), wgf.Entropy(), 1).steps(1))


def test_only_a_shared_lack_of_memory_is_an_input_error(on_ranks):
    script = """
        from wgf_fenics._mesh.generate import structured
        flow, answer = wgf.GradientFlow(wgf.interval(2), wgf.Entropy(), 1), []
        structured._grid_cells = lambda axes: np.empty(10**17)  # on rank 0
        for call in (lambda: wgf.interval(2), lambda: flow.solve(1, save_at=range(10**17))):
            try:
                call()
            except MemoryError as error:
                answer.append([isinstance(error, wgf.InputError), "fewer cells" in str(error)])
    """
    assert on_ranks(2, script) == [[[True, True], [False, True]]] * 2
