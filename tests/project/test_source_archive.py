import shutil
import tarfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def test_the_source_archive_has_the_package_and_no_part_of_the_tests(python, tmp_path):
    pytest.importorskip("setuptools", minversion="77")
    if not (ROOT / "MANIFEST.in").exists() and not (ROOT / ".git").exists():
        pytest.skip("this is no checkout")
    shutil.copytree(ROOT / "wgf_fenics", tmp_path / "wgf_fenics", ignore=lambda *_: ["__pycache__"])
    for name in ("LICENSE", "MANIFEST.in", "README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "tests").mkdir()
    (tmp_path / "tests/test_any.py").touch()  # which setuptools would take, without conftest.py
    python("-c", "from setuptools import build_meta; build_meta.build_sdist('dist')")
    with tarfile.open(next((tmp_path / "dist").iterdir())) as archive:
        names = [name.partition("/")[2] for name in archive.getnames()]
    assert "wgf_fenics/_cli/examples/hourglass.toml" in names
    assert not any(name.startswith("tests") for name in names)
