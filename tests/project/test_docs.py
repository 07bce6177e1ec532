"""The manual's code runs, its links lead somewhere, and it leaves nothing out."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import wgf_fenics as wgf
from wgf_fenics._variational import SCHEMES

ROOT = Path(__file__).parents[2]
README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def no_screen_and_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


def read(page):
    return page.read_text(encoding="utf-8")


def code(page, language="python"):
    return "\n".join(text for kind, text in FENCED.findall(read(page)) if kind == language)


def run(script, **names):
    assert script
    exec(script, names)
    return names


def links(page):
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCED.sub("", read(page)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_draws_a_picture():
    # `make install-check` runs it at full size.
    script, count = re.subn(r"h=0\.02", "h=0.1", code(README))
    assert count == 1
    run(script)
    assert Image.open("plot.png").format == "PNG"


def test_the_tutorial_runs_from_top_to_bottom(python):
    page = DOCS / "tutorial.md"
    (meshing,) = re.findall(r"^gmsh .*", code(page, "sh"), re.MULTILINE)
    arguments = [str(ROOT / a) if a.endswith(".geo") else a for a in shlex.split(meshing)]
    python("-c", f"import gmsh; gmsh.initialize({arguments}, run=True); gmsh.finalize()")
    assert 0 < run(code(page))["state"].t < 1
    assert {path.stem for path in Path().glob("*.png")} == {"first", "own", "lens", "rooms"}


@pytest.mark.parametrize(
    ("page", "holds"),
    [
        ("media.md", "last.density[1].max() > 0.9"),
        ("results.md", "in_a_part[-1] > in_a_part[0] and by_term.keys() == {'Entropy'}"),
        ("meshes.md", "mesh.num_cells == 33**2"),
        ("extrapolations.md", "abs(abs(points) - 1.5).max() < 1e-4"),
    ],
)
def test_the_examples_of_a_page_run(page, holds):
    assert eval(holds, run(code(DOCS / page)))


def test_the_examples_of_energies_run():
    given = {"wgf": wgf, "np": np, "mesh": wgf.interval(8), "left": 1, "right": 2}
    assert run(code(DOCS / "energies.md"), **given)["flow"].names == ("heavy", "light")


def test_the_added_energy_and_scheme_work(monkeypatch):
    added = run(code(DOCS / "architecture.md"))
    monkeypatch.setitem(SCHEMES, "halves", added["halves"])

    def final(energy, dt, scheme):
        flow = wgf.GradientFlow(wgf.interval(20), energy, lambda x: 1 + x[0])
        return flow.solve(0.04, dt, scheme=scheme).densities[-1]

    expected = final(wgf.PorousMedium(2), 0.01, "ljko")
    np.testing.assert_allclose(final(added["Square"](), 0.02, "halves"), expected, rtol=1e-5)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_images_exist(page):
    def exists(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [link for link in links(page) if not exists(link)] == []


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(links(README))


def test_the_gallery_shows_every_demo():
    gallery = DOCS / "gallery.md"
    for demo in (ROOT / "demos").glob("*.py"):
        assert f"python demos/{demo.name}" in read(gallery)
        assert f"images/{demo.stem}.png" in links(gallery)
