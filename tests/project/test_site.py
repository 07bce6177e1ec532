"""The manual builds without a warning, and a browser with no network shows all of it."""

import re
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BROWSERS = "chromium", "chromium-browser", "google-chrome"
QUIET = "disable-gpu disable-quic disable-background-networking disable-component-update"
# What a reader would find wrong with the page.
FAULTS = r"""() => {
    const all = (selector) => [...document.querySelectorAll(selector)];
    const prose = document.querySelector("[role=main]").cloneNode(true);
    prose.querySelectorAll("pre, code").forEach((code) => code.remove());
    const undrawn = (math) => math.querySelector("merror") || !math.getBoundingClientRect().width;
    return [
        ...(prose.textContent.match(/.*(\$|\\[A-Za-z(\[]|:::|>>>).*/g) ?? []),
        ...all("math").filter(undrawn).map((math) => `formula ${math.textContent}`),
        ...all("img").filter((image) => !image.naturalWidth).map((image) => `image ${image.src}`),
    ];
}"""


@pytest.fixture(scope="module")
def faults():
    """A function from a page on the disk to what is wrong with it."""
    playwright = pytest.importorskip("playwright.sync_api", reason="it needs the extra `docs`")
    if (path := next(filter(None, map(shutil.which, BROWSERS)), None)) is None:
        pytest.skip("it needs Chromium or Chrome on the PATH")
    with playwright.sync_playwright() as driver:
        flags = [f"--{flag}" for flag in QUIET.split()]
        browser = driver.chromium.launch(executable_path=path, args=flags)
        tab, seen = browser.new_page(offline=True), []
        tab.on("console", lambda entry: entry.type == "error" and seen.append(entry.text))
        tab.on("pageerror", lambda error: seen.append(error.message))
        tab.on("requestfailed", lambda request: seen.append(f"request {request.url}"))

        def of(page):
            seen.clear()
            tab.goto(page.as_uri())
            return tab.evaluate(FAULTS) + seen

        yield of
        browser.close()


def test_the_site_builds_and_a_browser_shows_it(python, tmp_path, request):
    pytest.importorskip("mkdocs", reason="it needs the extra `docs`")
    site = tmp_path / "site"
    python("-m", "mkdocs", "build", "--config-file", ROOT / "mkdocs.yml", "--site-dir", site)
    assert "<math" in (site / "index.html").read_text(encoding="utf-8")
    assert not re.search(r"wgf_fenics\._", (site / "api.html").read_text(encoding="utf-8"))
    faults = request.getfixturevalue("faults")
    pages = [page for page in site.glob("*.html") if page.stem != "404"]
    assert {page.name: found for page in pages if (found := faults(page))} == {}


def test_the_browser_notices_each_kind_of_fault(faults, tmp_path):
    page = tmp_path / "broken.html"
    page.write_text(
        "<div role=main><p>$x^2$</p> <img src=lost.png></div>"
        "<script>console.error('logged'); throw Error('thrown')</script>"
    )
    found = " ".join(faults(page))
    assert all(sign in found for sign in ("$x^2$", "image file:", "logged", "thrown"))
