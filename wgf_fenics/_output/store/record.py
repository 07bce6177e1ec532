"""The file that marks a folder as a run, and records its inputs and versions."""

import json
import platform
import sys
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

from .files import check_format, reading, replacing

FILE = "run.json"
FORMAT = 2
_FORMAT_KEY = "wgf_fenics_format"


def versions() -> dict[str, str]:
    """The versions of this package and of what it computes with."""
    import dolfinx
    from petsc4py import PETSc

    found = {
        "wgf_fenics": sys.modules["wgf_fenics"].__version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split()),
    }
    for package in ("mpi4py", "numpy", "scipy", "gmsh"):
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "unknown"
    return found | {"platform": platform.platform()}


@dataclass
class Record:
    """What `run.json` holds.

    Attributes:
        names: One name for each species, exactly as given.
        shape: The shape of one saved density.
        fields: The shape of each further array that a saved state has, by name.
        started: False until the first checkpoint. Until then the other files mean nothing,
            which makes the start of a run, and the removal of an earlier one, a single step.
        attachments: The files that the caller had us keep, such as a copy of the case.
        launches: The inputs and versions of the first start and of each resumption.
        format: The version of the folder.
    """

    names: list[str]
    shape: list[int]
    fields: dict[str, list[int]] = field(default_factory=dict)
    started: bool = False
    attachments: list[str] = field(default_factory=list)
    launches: list[dict[str, Any]] = field(default_factory=list)
    format: int = FORMAT

    @property
    def shapes(self) -> dict[str, list[int]]:
        """The shape of each array of a saved state, in the order of the file."""
        return {"density": self.shape} | self.fields

    @classmethod
    def read(cls, directory: Path) -> Self | None:
        """The record in a folder, or None if there is none of ours."""
        path = directory / FILE
        if not path.is_file():
            return None
        with reading(path, "Restore it from a copy, or choose another folder."):
            text = path.read_bytes()
            if _FORMAT_KEY.encode() not in text:
                return None
            content = json.loads(text)
            check_format(path, content[_FORMAT_KEY], FORMAT)
            return cls(format=content.pop(_FORMAT_KEY), **content)

    def add_launch(self, t: float, ranks: int, inputs: dict[str, Any]) -> None:
        """Note that the run starts or goes on now, from time `t`."""
        date = datetime.now(UTC).isoformat(timespec="seconds")
        self.launches.append(
            {"date": date, "t": t, "ranks": ranks, "inputs": inputs, "versions": versions()}
        )

    def write(self, directory: Path) -> None:
        """Replace the record in a folder."""
        content = asdict(self)
        content = {_FORMAT_KEY: content.pop("format")} | content
        with replacing(directory / FILE) as file:
            file.write(json.dumps(content, indent=2).encode() + b"\n")
