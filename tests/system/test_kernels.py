"""Generated code, and the cache that keeps it."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st

import wgf_fenics as wgf
from wgf_fenics import _symbolic as sym
from wgf_fenics._symbolic import compiler, launcher

needs_a_compiler = pytest.mark.skipif(
    not sym.describe_kernels().startswith("compiled"), reason="there is no C compiler"
)
SOURCE = "int kernel(void) { return 42; }\n"
LOAD = f"""
import importlib.util as util
spec = util.spec_from_file_location("compiler", {compiler.__file__!r})
spec.loader.exec_module(module := util.module_from_spec(spec))
assert module.compiled({SOURCE!r})() == 42
print(module.describe_kernels())
"""


@pytest.fixture
def loading(tmp_path):
    """Start a process that loads a kernel, with a home and temporary files of its own."""
    (tmp_path / "tmp").mkdir()
    own = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "TMPDIR": str(tmp_path / "tmp")}

    def start(**more):
        command, env = [sys.executable, "-c", LOAD], os.environ | own | more
        return subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True)

    return start


def finished(process):
    said = process.communicate(timeout=120)[0]
    assert process.returncode == 0
    return said


def wrapped_compiler(folder, first):
    """The compiler, after a line of shell."""
    script = folder / "wrapped"
    script.write_text(f'#!/bin/sh\n{first}\nexec {shutil.which("cc") or "gcc"} "$@"\n')
    script.chmod(0o755)
    return str(script)


@pytest.fixture
def sources(monkeypatch):
    found, compiled = set(), launcher.compiled
    monkeypatch.setattr(launcher, "compiled", lambda text: found.add(text) or compiled(text))
    return found


@st.composite
def formulas(draw, depth=3):
    x, y = sym.densities(2)
    if not depth:
        return draw(st.sampled_from([x, y, sym.data(0.7), x * y]))
    a, b = draw(formulas(depth - 1)), draw(formulas(depth - 1))
    smooth = [a + b, a - b, a * b, a / (2 + b * b), sym.exp(-a * a) * b, sym.log1p(a * a) + b]
    return draw(st.sampled_from([*smooth, sym.sqrt(1 + a * a) ** b, sym.where(x < 0.5, a, b)]))


@given(formulas())
def test_derivatives_are_those_of_differences(formula):
    rho, points = sym.densities(2), np.random.default_rng(0).uniform(0.1, 0.9, (2, 7))
    function = sym.Pointwise(lambda: [formula, *sym.gradient(formula, rho)], once=True)
    for step, slope in zip(1e-6 * np.eye(2)[..., None], function(points)[1:], strict=True):
        difference = (function(points + step)[0] - function(points - step)[0]) / 2e-6
        np.testing.assert_allclose(slope, difference, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("once", [False, True])
def test_a_kernel_takes_any_layout_and_refuses_arrays_that_do_not_fit(once):
    kernel = sym.Kernel([sym.Store("out", 0, sym.load("x", 1) * sym.scalar("a"))], once=once)
    x, out = np.arange(12).reshape(6, 2).T, np.zeros((1, 6))
    kernel(6, x=x, a=2, out=out)
    np.testing.assert_array_equal(out[0], 2 * x[1])
    for wrong in ({"x": x[:1]}, {"x": x[:, :5]}, {"out": np.zeros((1, 12))[:, ::2]}):
        with pytest.raises(ValueError, match="array"):
            kernel(6, **{"x": x, "a": 2, "out": out} | wrong)


def sweep(value, name="a"):
    energy = value * wgf.Entropy() + wgf.PorousMedium(1.5 + value) + wgf.Potential(lambda x: x[0])
    flow = wgf.GradientFlow(
        wgf.interval(int(20 * value)),
        energy + wgf.LocalEnergy(lambda rho, x: value * rho**4),
        value,
        names=[name],
        mobility=lambda rho, x: rho * (9 - value * rho),
        reaction=lambda rho, x: value * ufl.exp(-rho / value),
        boundaries={"left": wgf.Robin(value, value / 2)},
    )
    return list(flow.steps(0.02, 0.01))


def test_a_sweep_compiles_once_and_no_text_of_the_users_reaches_the_source(sources):
    sweep(0.3)
    first = set(sources)
    for value in (0.41, 0.5, 2):  # UFL itself drops a factor of 1
        sweep(value, name="*/ abort(); /*")
    assert sources == first
    assert not any("abort" in text or "0.41" in text for text in sources)


def test_without_a_compiler_a_run_is_the_same(monkeypatch):
    compiled = sweep(0.3)[-1].density
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "NumPy" in sym.describe_kernels()
    np.testing.assert_allclose(sweep(0.3)[-1].density, compiled, rtol=1e-10)


@needs_a_compiler
def test_many_processes_compile_once_into_a_private_folder(loading, tmp_path):
    counting = wrapped_compiler(tmp_path, f"echo >> '{tmp_path}/count'")
    for process in [loading(CC=counting) for _ in range(6)]:
        assert str(tmp_path / "cache") in finished(process)
    assert (tmp_path / "count").read_text() == "\n" * 2  # the kernel, and the trial
    assert (tmp_path / "cache" / "wgf_fenics").stat().st_mode & 0o077 == 0


@needs_a_compiler
def test_a_kill_while_compiling_and_a_damaged_library_do_no_harm(loading, tmp_path):
    mark = tmp_path / "began"
    slow = wrapped_compiler(tmp_path, f"[ -e '{mark}' ] || {{ touch '{mark}'; sleep 1; }}")
    with loading(CC=slow) as process:
        while not mark.exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    finished(loading(CC=slow))
    libraries = list(tmp_path.glob("cache/wgf_fenics/*.so"))
    assert libraries
    for library in libraries:
        library.write_bytes(library.read_bytes()[:600])
    assert "compiled" in finished(loading(CC=slow))


@needs_a_compiler
@pytest.mark.parametrize("trouble", ["unwritable", "open to all", "a link"])
def test_a_cache_that_is_not_the_users_alone_is_passed_over(trouble, loading, tmp_path):
    cache = tmp_path / "cache"
    if trouble == "unwritable":
        cache.touch()  # even root cannot make a folder in a file
    elif trouble == "a link":
        cache.mkdir()
        (cache / "wgf_fenics").symlink_to(tmp_path / "tmp")
    else:
        (cache / "wgf_fenics").mkdir(parents=True)
        (cache / "wgf_fenics").chmod(0o777)
    assert f"kept in {tmp_path / 'tmp' / 'wgf_fenics-'}" in finished(loading())
