"""MkDocs hooks: the README as the first page, and mathematics as MathML, which needs no script."""

import html
import logging
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
# The pages beside docs/, and their names in the site.
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# A browser would break a narrow column's 1.5e-03 at its minus sign.
LEADING_NUMBER = re.compile(r"(?<=<td>)[\d.]+e-\d+")

log = logging.getLogger("mkdocs.pages")


def on_config(config: MkDocsConfig) -> None:
    """Order the pages as the README's table does."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| \[(.+?)\]\((.+?)\)", readme, re.MULTILINE)
    config.nav = [{"Overview": "index.md"}, *({title: _in_site(ROOT / to)} for title, to in rows)]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages beside docs/, and as plain text the other files to which a page links."""

    def relinked(page: Path) -> str:
        def link(match: re.Match[str]) -> str:
            target = (page.parent / match[0]).resolve()
            name = _in_site(target)
            if target.is_file() and name not in files.src_uris and not name.endswith(".md"):
                files.append(File.generated(config, name, abs_src_path=str(target)))
            return name

        return LINK.sub(link, page.read_text(encoding="utf-8"))

    for page in files.documentation_pages():
        page.content_string = relinked(ROOT / "docs" / page.src_uri)
    for outside, inside in PAGES.items():
        files.append(File.generated(config, inside, content=relinked(ROOT / outside)))


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Typeset the formulas and numbers. A warning fails the build."""

    def typeset(match: re.Match[str]) -> str:
        tex = html.unescape(match[2])
        mathml = convert(tex, display="block" if match[1] == "div" else "inline")
        if "\\" in mathml:
            log.warning("%s: unknown command in %s", page.file.src_uri, tex)
        if re.search(r"\\[^A-Za-z ]", tex):
            log.warning("%s: GitHub drops a backslash before a sign in %s", page.file.src_uri, tex)
        return mathml

    content = LEADING_NUMBER.sub(r'<span class="number">\g<0></span>', content)
    return FORMULA.sub(typeset, content)


def _in_site(path: Path) -> str:
    name = path.relative_to(ROOT).as_posix()
    if name.startswith("docs/"):
        return name.removeprefix("docs/")
    return PAGES.get(name, f"source/{name}.txt")
