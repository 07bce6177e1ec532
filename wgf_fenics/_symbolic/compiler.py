"""Compile generated C, and keep the libraries in a cache that only their user can write to.

A library is renamed into place once it is whole, and is loaded only if it has the checksum that
is stored beside it. So neither a kill nor another process can leave one that would crash a run.
"""

import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import stat
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

# Nothing here may change a result, or tie a library to the processor that it was made on.
# More optimisation takes three times as long, and gains nothing.
_FLAGS = "-std=gnu99 -O1 -fPIC -shared -pipe -fno-math-errno -fno-trapping-math -ffp-contract=off"
# Seconds to wait for another process that compiles the same, and may have been suspended.
_PATIENCE = 30

type Function = Any


def compiled(source: str) -> Function | None:
    """The function `kernel` of this source, or None if it cannot be compiled here."""
    return _loaded(source, os.environ.get("CC", ""))[0]


def describe_kernels() -> str:
    """Which way the kernels run, as a trial shows."""
    trial = "#include <math.h>\nvoid kernel(const void *h, const void *c) {}\n"
    function, how = _loaded(trial, os.environ.get("CC", ""))
    return f"compiled {how}" if function else f"NumPy, which is slower: {how}"


@cache
def _loaded(source: str, named: str) -> tuple[Function | None, str]:
    """The function, and how it was made or why it was not."""
    try:
        command = shlex.split(named) or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    except ValueError:
        return None, "CC is no command"
    if not shutil.which(command[0]):
        return None, f"there is no C compiler called {command[0]}; install one, or set CC"
    command += _FLAGS.split()
    system = platform.system(), platform.machine(), *platform.libc_ver()
    key = hashlib.sha256(repr((source, command, system)).encode()).hexdigest()[:32]
    for folder in _folders():
        try:
            function = _from(folder / f"{key}.so", source, command).kernel
        except OSError:  # the folder is read-only, full, or mounted without the right to execute
            continue
        except subprocess.CalledProcessError as error:
            if b"space" in error.stderr or b"quota" in error.stderr:
                continue
            return None, f"{command[0]} does not compile C; check it, or set CC"
        return function, f"by {command[0]}, and kept in {folder}"
    return None, "no folder takes compiled code; set XDG_CACHE_HOME to one that does"


def _folders() -> Iterator[Path]:
    """The user's cache, a lasting one among the temporary files, and one for this call."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    with suppress(OSError):
        if os.path.isabs(home) and _private(folder := Path(home, "wgf_fenics")):
            yield folder
    with suppress(OSError):
        if _private(folder := Path(tempfile.gettempdir(), f"wgf_fenics-{os.geteuid()}")):
            yield folder
    with suppress(OSError), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        yield Path(scratch)


def _private(folder: Path) -> bool:
    """Make it if need be. Whoever else could write there could have us run their code."""
    folder.mkdir(0o700, parents=True, exist_ok=True)
    own, parent = folder.lstat(), folder.parent.stat()
    # In a folder that all can write to, only the sticky bit keeps others from swapping ours.
    guarded = not parent.st_mode & stat.S_IWOTH or bool(parent.st_mode & stat.S_ISVTX)
    mine = stat.S_ISDIR(own.st_mode) and own.st_uid == os.geteuid()
    return guarded and mine and not own.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _from(library: Path, source: str, command: list[str]) -> ctypes.PyDLL:
    if not _whole(library):
        with _turn(library.with_suffix(".lock")):
            if not _whole(library):
                _build(library, source, command)
    return ctypes.PyDLL(str(library))


def _whole(library: Path) -> bool:
    try:
        return _checksum(library) == library.with_suffix(".sum").read_bytes()
    except FileNotFoundError:
        return False


def _checksum(library: Path) -> bytes:
    return hashlib.sha256(library.read_bytes()).hexdigest().encode()


def _build(library: Path, source: str, command: list[str]) -> None:
    with tempfile.TemporaryDirectory(dir=library.parent, ignore_cleanup_errors=True) as scratch:
        made, checksum = Path(scratch, "kernel.so"), Path(scratch, "kernel.sum")
        # In a session of its own, a signal that asks the run for a checkpoint does not reach it.
        subprocess.run(
            [*command, "-x", "c", "-", "-o", made, "-lm"],
            input=source.encode(),
            capture_output=True,
            check=True,
            start_new_session=True,
        )
        checksum.write_bytes(_checksum(made))
        made.replace(library)
        checksum.replace(library.with_suffix(".sum"))


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Let one process compile for all. That only saves time, so it does without a lock too."""
    with path.open("ab") as file:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.01)
                continue
            except OSError:  # the file system has no locks
                pass
            break
        try:
            yield
        finally:
            path.unlink(missing_ok=True)
