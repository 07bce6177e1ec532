"""The files of a case, and the copy of them that lets an output folder resume on its own."""

import io
import json
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from .._base.checks import argument
from .._base.errors import InputError
from .._output.store.files import check_format, reading

ARCHIVE = "case.zip"
FORMAT = 1

_INDEX = "index.json"
_CASE = "case.toml"


@dataclass
class Inputs:
    """All that a case has read so far. Only rank 0 reads, so only its `kept` is complete.

    Attributes:
        name: What messages call the case file.
        folder: Where the case file's paths start, or None for a copy, which needs no other file.
        kept: The files' contents, by their names in the archive.
        end: The end time that replaces the case file's, once the run has been extended.
    """

    name: str
    folder: Path | None
    kept: dict[str, bytes] = field(repr=False)
    end: float | None = None

    @classmethod
    def of_case_file(cls, path: Path) -> "Inputs":
        """Start from a user's case file."""
        return cls(str(path), path.parent, {_CASE: read_file(path)})

    @classmethod
    def of_output(cls, directory: Path) -> "Inputs":
        """Start from the copy in an output folder."""
        path = directory / ARCHIVE
        remedy = f"Resume from the case file, with {resuming(directory)}"
        with reading(path, remedy), zipfile.ZipFile(path) as archive:
            index = json.loads(archive.read(_INDEX))
            check_format(path, index["format"], FORMAT)
            kept = {name: archive.read(name) for name in {_CASE, *archive.namelist()} - {_INDEX}}
            end = index["end"]
        return cls(str(path / _CASE), None, kept, end)

    def outline(self) -> "Inputs":
        """What the other ranks need to know."""
        return replace(self, kept={_CASE: self.case})

    @property
    def case(self) -> bytes:
        """The case file itself."""
        return self.kept[_CASE]

    def fetch(self, name: str, written: str, read: Callable[[Path], bytes]) -> bytes:
        """Read the path that the case file has `written`, and keep the outcome under `name`."""
        if self.folder is not None:
            self.kept[name] = read(locate(self.folder, written))
        if name not in self.kept:
            raise InputError(f"The copy of the case lacks {written}. Use 'wgf run CASE --resume'.")
        return self.kept[name]

    def archive(self) -> bytes:
        """Everything as one ZIP file, so that one rename replaces it as a whole."""
        index = json.dumps({"format": FORMAT, "end": self.end})
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in {_INDEX: index.encode(), **self.kept}.items():
                archive.writestr(name, content)
        return buffer.getvalue()


def resuming(directory: Path) -> str:
    """The command that resumes a folder from the user's own case file."""
    return f"`wgf run CASE --resume --output {argument(directory)}`."


def locate(folder: Path, written: str) -> Path:
    """A path of a case file, which is relative to that file's folder."""
    return folder / os.path.expanduser(written)


def read_file(path: Path) -> bytes:
    """A regular file's content."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device, and a file is needed.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
