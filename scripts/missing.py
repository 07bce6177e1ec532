"""Print what pip has yet to install into this Python, and fail if there is anything.

It needs only the standard library, so that it can run in an empty environment.
"""

import argparse
import re
import sys
import sysconfig
import tomllib
from importlib import metadata
from pathlib import Path


def installed_version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def required_names(project: dict, extras: list[str]) -> set[str]:
    requirements = list(project["dependencies"])
    for extra in extras:
        requirements += project["optional-dependencies"][extra]
    names = set()
    for requirement in requirements:
        name, inner_extras = re.match(r"([\w.-]+)(?:\[(.*)\])?", requirement).groups()
        is_own = name == project["name"]
        names |= required_names(project, inner_extras.split(",")) if is_own else {name}
    return names


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("extras", help="extras of pyproject.toml, separated by commas")
parser.add_argument("--constraint", type=Path, help="a file of pinned versions")
arguments = parser.parse_args()

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
names = required_names(project, re.findall(r"\w+", arguments.extras))
missing = sorted(name for name in names if installed_version(name) is None)
if not Path(sysconfig.get_path("scripts"), "wgf").exists():
    missing.append(project["name"])
if arguments.constraint:
    for name, pin in re.findall(r"^(\S+)==(\S+)", arguments.constraint.read_text(), re.MULTILINE):
        if installed_version(name) not in (None, pin):
            missing.append(f"{name}=={pin}")
print(*missing)
sys.exit(bool(missing))
