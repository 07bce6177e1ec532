"""From a case file's bytes to its checked settings, with the place of every mistake."""

import itertools
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from .._base.errors import InputError
from .schema import Case
from .text import Text, decode, plain, quoted
from .values import Key, explain

MAX_BYTES = 1_000_000
MAX_DEPTH = 32

_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u2212", '"""\'\' -')
# tomllib takes time and memory that grow with the square of a key's parts.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""
_DEEP_KEY = re.compile(rf"(?m)(?:^|[\[{{,])(?:{_KEY_PART}){{{MAX_DEPTH}}}")
_MARKER = "the-key-in-question"
_HINTS = {
    r"\\": "Write paths with '/'.",
    r"=\s*[-+]?\d+,\d": "Write decimals with a point.",
    r"=[^\"']*(?<!\d)\.\d|=[^\"']*\d\.(?!\d)": "Put a digit on both sides of a decimal point.",
    r"=\s*[^\s\"'\[{]": "Put text and expressions in quotes.",
}


class CaseFile:
    """A case file that has been read.

    Attributes:
        case: Its settings.
        warning: What the user should know about how it was read, if anything.
    """

    def __init__(self, data: bytes, name: str) -> None:
        if len(data) > MAX_BYTES:
            raise InputError(
                f"{name} has more than {MAX_BYTES:,} bytes, the limit for a case file. "
                "Put data in a table or a mesh file."
            )
        text = decode(data, name)
        self._name = name
        self._text, self._document = _parse(text, name)
        doubtful = [piece for piece in _texts(self._document, name) if not piece.isascii()]
        self.warning = ""
        if text.guessed and doubtful:
            self.warning = f"{name} seems to say {quoted(doubtful[0])}.{text.caveat}"
        try:
            self.case = Case.model_validate(self._document)
        except ValidationError as error:
            raise explain(error, self._place) from None

    @contextmanager
    def at(self, *path: Key) -> Iterator[None]:
        """Put the place of an entry before any `InputError` of the block."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._place(path)}: {error}") from None

    def _place(self, path: tuple[Key, ...]) -> str:
        """Such as "case.toml, line 9, energy[2].kind"."""
        written = _as_written(self._document, path)
        line = _line(self._text, written)
        keys = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in written)
        return ", ".join(filter(None, [self._name, f"line {line}" if line else "", keys[1:]]))


def _parse(file: Text, name: str) -> tuple[str, dict[str, Any]]:
    """The text and its TOML. A word processor's quotes and spaces are undone if need be."""
    text = file.content
    try:
        if _DEEP_KEY.search(text.translate(_TYPOGRAPHY)) or _DEEP_KEY.search(text):
            raise RecursionError
        try:
            return text, tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = text.translate(_TYPOGRAPHY)
            return text, tomllib.loads(text)
    except RecursionError:
        raise _too_deep(name) from None
    except ValueError as error:
        message = f"{name} is not valid TOML: {error}."
        if found := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(found[1]) - 1].strip()
            hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line[:200]))
            repeated = re.match("Cannot (overwrite|declare)", str(error))
            hint = "Give each key and table once." if repeated else next(hints, "")
            message += f" The line is {quoted(line)}. {hint}"
        raise InputError(message.strip() + file.caveat) from None


def _too_deep(name: str) -> InputError:
    return InputError(f"{name} nests keys, lists or tables too deeply: the limit is {MAX_DEPTH}.")


def _texts(node: Any, name: str, depth: int = 0) -> Iterator[str]:
    """The keys and strings of a document, if it is within the limits."""
    if depth > MAX_DEPTH:
        raise _too_deep(name)
    if isinstance(node, str):
        yield node
    elif isinstance(node, dict | list):
        for child in itertools.chain(*node.items()) if isinstance(node, dict) else node:
            yield from _texts(child, name, depth + 1)


def _as_written(node: Any, path: tuple[Key, ...]) -> list[Key]:
    """The path in the document's own spelling, without the steps that shorthands add."""
    written: list[Key] = []
    for key in path:
        if isinstance(key, int) and isinstance(node, list):
            written.append(key)
        elif isinstance(key, str) and isinstance(node, dict):
            spellings = [key] if key in node else [k for k in node if plain(k) == plain(key)]
            if not spellings:
                return [*written, key]
            written.append(spellings[0])
        else:
            continue
        node = node[written[-1]]
    return written


def _line(text: str, path: list[Key]) -> int | None:
    """The line of a path's last key.

    tomllib keeps no positions. So mark each occurrence of the key in turn, and see which mark
    turns up at the path.
    """
    if not path or not isinstance(key := path[-1], str) or not key:
        return None
    pattern = rf"(?<![\w-]){re.escape(key)}(?=[\"']?\s*[=.\]])"
    for found in itertools.islice(re.finditer(pattern, text), 1 + 200_000 // (1 + len(text))):
        try:
            node: Any = tomllib.loads(text[: found.start()] + _MARKER + text[found.end() :])
            for step in path[:-1]:
                node = node[step]
        except (ValueError, LookupError):
            continue
        if _MARKER in node:
            return text.count("\n", 0, found.start()) + 1
    return None
