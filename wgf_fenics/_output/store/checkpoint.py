"""All that a run needs to go on, in gathered order, so that any number of ranks can read it."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import InputError
from .files import check_format, reading, replacing

FILE = "checkpoint.npz"
FORMAT = 2
START_AGAIN = "The run cannot go on. Choose another output folder, or overwrite this one."
_PREFIX = "cells/"
_ROUND_OFF = 1e-9

DETAILS = "details"
"""The part of an identity that has numbers of order 1 by name, and the "moments" that they cover.
Older checkpoints lack it."""

Value = str | list[float] | dict[str, list[float]] | None


class Entry(NamedTuple):
    """A part of a problem that a checkpoint may hold in more than one way.

    Attributes:
        value: What a checkpoint stores.
        also: Other stored values from which this problem may go on.
        default: What a checkpoint without this part stands for.
    """

    value: Value
    also: tuple[Value, ...] = ()
    default: Value = None


# By the name that a message can call each part. A part that is None is as good as left out.
Identity = dict[str, Value | Entry]


@dataclass
class Checkpoint:
    """A moment of a run.

    Attributes:
        t: The time reached.
        identity: What makes the problem, by the name that a message can call it.
        rows: The length of the history at this moment.
        size: The length in bytes of the saved states.
        scalars: The stepper's state, apart from its arrays.
        arrays: The stepper's arrays, with the cells along the last axis.
    """

    t: float
    identity: Identity
    rows: int
    size: int
    scalars: dict[str, Any]
    arrays: dict[str, NDArray[Any]]

    @classmethod
    def read(cls, path: Path) -> Self:
        """The checkpoint in a file, if it is whole."""
        with reading(path, START_AGAIN):
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                entries = dict(stored)
            check_format(path, int(entries["format"]), FORMAT)
            if entries.pop("sha256").item() != _checksum(entries):
                raise ValueError("its checksum is wrong")
            header = json.loads(entries["header"].item())
            arrays = {k.removeprefix(_PREFIX): a for k, a in entries.items() if _PREFIX in k}
            if entries["format"] == 1:
                size = header.pop("sizes")["states.bin"]
                return cls(**header, rows=header["scalars"]["step"] + 1, size=size, arrays=arrays)
            arrays = {name: arrays[str(i)] for i, name in enumerate(header.pop("arrays"))}
            return cls(**header, arrays=arrays)

    def write(self, path: Path) -> None:
        """Replace a file with the checkpoint."""
        header = vars(self) | {"arrays": list(self.arrays)}
        header["identity"] = {name: _entry(part).value for name, part in self.identity.items()}
        # By number, because not every name survives in a ZIP file.
        entries: dict[str, Any] = {f"{_PREFIX}{i}": a for i, a in enumerate(self.arrays.values())}
        entries |= {"format": np.array(FORMAT), "header": np.array(json.dumps(header).encode())}
        with replacing(path) as file:
            np.savez(file, sha256=_checksum(entries), **entries)

    def check_problem(self, identity: Identity, directory: Path) -> None:
        """Refuse to go on with another problem than the one that was started."""
        changed = []
        for name in (name for name in self.identity | identity if name != DETAILS):
            new = _entry(identity.get(name))
            old = self.identity.get(name, new.default)
            if not any(_same(old, value) for value in (new.value, *new.also)):
                changed.append(_difference(name, old, new.value))
        if not changed and isinstance(stored := self.identity.get(DETAILS), dict):
            now = identity.get(DETAILS)
            assert isinstance(now, dict)
            changed = [name for name in stored | now if not _close(stored.get(name), now.get(name))]
        if changed:
            raise InputError(
                f"The run in {directory} solves another problem. Changed: {'; '.join(changed)}. "
                "Resume with the settings that started it, or choose another output folder."
            )


def _entry(part: Value | Entry) -> Entry:
    return part if isinstance(part, Entry) else Entry(part)


def _checksum(entries: dict[str, NDArray[Any]]) -> str:
    digest = hashlib.sha256()
    for name, values in sorted(entries.items()):
        digest.update(f"{name} {values.dtype.str} {values.shape}".encode())
        digest.update(values.tobytes())
    return digest.hexdigest()


def _same(old: object, new: object) -> bool:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        # These are sums over the cells, whose round-off depends on the number of ranks.
        scale = np.abs(old).max(initial=0, where=np.isfinite(old))
        return np.allclose(new, old, rtol=0, atol=_ROUND_OFF * scale, equal_nan=True)
    return old == new


def _close(old: list[float] | None, new: list[float] | None) -> bool:
    if old is None or new is None or len(old) != len(new):
        return False
    return np.allclose(new, old, rtol=0, atol=10 * _ROUND_OFF)


def _difference(name: str, old: object, new: object) -> str:
    values = [v[0] if isinstance(v, list) and len(v) == 1 else v for v in (old, new)]
    if all(isinstance(value, str | float) and len(str(value)) < 30 for value in values):
        return f"{name} (was {values[0]}, is {values[1]})"
    return name
