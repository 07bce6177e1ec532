"""Every public docstring names its arguments and has an example that runs."""

import doctest
import inspect
import pydoc
import re
from pathlib import Path
from types import FunctionType
from typing import get_args

import numpy as np
import pytest

import wgf_fenics as wgf

ROOT = Path(__file__).parents[2]
NAMES = {name: getattr(wgf, name) for name in wgf.__all__ if name != "exact"}
NAMES |= {f"exact.{name}": getattr(wgf.exact, name) for name in wgf.exact.__all__}
MEMBERS = {
    f"{owner}.{name}": vars(cls)[name]
    for owner, cls in NAMES.items()
    if inspect.isclass(cls)
    for name in dir(cls)
    if not name.startswith("_") and isinstance(vars(cls).get(name), property | FunctionType)
}
PUBLIC = NAMES | MEMBERS
# Their members make sense only together, so the class has one example for all.
SHOWN_BY_THEIR_CLASS = ("Batch.", "ConvergenceStudy.")
PRIVATE = re.compile(
    r"(?<![\w*])_[A-Za-z]\w*|wgf_fenics\._|Unpack|StepOptions|\b(discretize|among|layout)\("
)


@pytest.fixture(scope="module")
def rooms(tmp_path_factory):
    import gmsh

    path = tmp_path_factory.mktemp("mesh") / "rooms.msh"
    gmsh.initialize(interruptible=False)
    gmsh.parser.setNumber("h", [0.2])
    gmsh.merge(str(ROOT / "meshes" / "two_rooms.geo"))
    gmsh.model.mesh.generate(2)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


@pytest.mark.parametrize("name", [n for n in PUBLIC if not n.startswith(SHOWN_BY_THEIR_CLASS)])
def test_the_example_runs(name, rooms, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    Path(rooms.name).symlink_to(rooms)
    text = PUBLIC[name].__doc__
    example = doctest.DocTestParser().get_doctest(text, {"np": np, "wgf": wgf}, name, None, 0)
    assert "Example:" in text and example.examples and "SKIP" not in text
    if needs := {"Result.to_xarray": "xarray", "extrapolate_points": "ot"}.get(name):
        pytest.importorskip(needs)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if callable(each)])
def test_every_argument_is_described(name):
    call = PUBLIC[name]
    if inspect.isclass(call) and issubclass(call, BaseException):
        return  # only the package raises them
    arguments = set(inspect.signature(call).parameters) - {"self"}
    for argument, annotation in inspect.get_annotations(call).items():
        if "Unpack[" in repr(annotation) and "As for" not in call.__doc__:
            arguments = arguments - {argument} | set(get_args(annotation)[0].__annotations__)
    text = call.__doc__.partition("Example:")[0]
    entries = re.findall(r"^ +\**(\w+): ", text, re.MULTILINE)
    quoted = re.findall(r"\w+", " ".join(re.findall(r"`(.+?)`", text)))
    assert arguments - {*entries, *quoted} == set()


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: wgf_fenics\.(\w+)$", page, re.MULTILINE)) == sorted(wgf.__all__)


@pytest.mark.parametrize("name", wgf.__all__)
def test_help_shows_nothing_private(name):
    text = pydoc.render_doc(getattr(wgf, name), renderer=pydoc.plaintext).partition("\nFILE\n")[0]
    text = re.sub(r"__replace__ = _replace|pathlib\._local", "", text)  # Python 3.13's own
    assert [line for line in text.splitlines() if PRIVATE.search(line)] == []
