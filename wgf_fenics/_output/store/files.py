"""Write files so that a kill or a full disk never leaves half of one."""

import errno
import fcntl
import os
import time
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..._base.atomic import PARTIAL as PARTIAL
from ..._base.atomic import replacing as replacing
from ..._base.checks import NOT_TEXT
from ..._base.errors import InputError

LOCK = ".wgf-lock"
_LOCK_PATIENCE = 2.0  # seconds: the ranks of a killed job take a moment to go


def append(path: Path, content: bytes) -> None:
    """Add to the end of a file. Its readers must ignore an incomplete last entry."""
    with path.open("ab") as file:
        file.write(content)


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some file systems cannot do it for folders
            raise
    finally:
        os.close(descriptor)


def lock(directory: Path) -> BinaryIO:
    """Keep other runs out of a folder until the returned file closes or this process dies."""
    file = (directory / LOCK).open("ab")
    deadline = time.monotonic() + _LOCK_PATIENCE
    while _is_taken(file):
        if time.monotonic() > deadline:
            file.close()
            raise InputError(
                f"Another run is writing to {directory}. Wait for it, stop it, or choose "
                "another output folder."
            )
        time.sleep(0.1)
    return file


def _is_taken(file: BinaryIO) -> bool:
    # Any other failure means a file system without locks, which must not stop the run.
    with suppress(OSError):
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


@contextmanager
def reading(path: Path, remedy: str) -> Iterator[None]:
    """Report whatever goes wrong while a stored file is decoded as damage to that file."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path} is missing. {remedy}") from error
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # zipfile, zlib, json, csv and NumPy each have their own
        raise InputError(f"{path} is damaged ({error}). {remedy}") from error


def check_format(path: Path, found: int, supported: int) -> None:
    """Refuse a file from a later release."""
    if found > supported:
        raise InputError(
            f"{path} has format version {found}, and this wgf_fenics reads up to {supported}. "
            "Install a newer wgf_fenics."
        )


def printable(name: str) -> str:
    """A user's name without the control characters that XML and CSV lines cannot hold."""
    return NOT_TEXT.sub(" ", name)


def unused(name: str, taken: Container[str]) -> str:
    """A user's name, with underscores added until it hides no other."""
    return unused(f"{name}_", taken) if name in taken else name
