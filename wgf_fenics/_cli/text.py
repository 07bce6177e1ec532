"""Decode text files as people save them."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from .._base.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Text:
    """A decoded file.

    Attributes:
        content: The text, with Unix line ends and no byte-order mark.
        guessed: Whether the file is not valid Unicode, so that only its ASCII is certain.
    """

    content: str
    guessed: bool = False

    @property
    def caveat(self) -> str:
        """A sentence to add to a message that a wrong guess could have caused."""
        return (
            " The file is not UTF-8, so letters beyond ASCII are a guess: save it as UTF-8."
            * self.guessed
        )


def decode(data: bytes, name: str) -> Text:
    """Read UTF-8, UTF-16 or UTF-32, and anything else as Windows-1252."""
    if data.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{name} is a workbook or an archive, not text. Save it as plain text.")
    encoding = _evident_encoding(data)
    guessed = False
    try:
        content = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name} begins as {encoding.upper()} but is cut short or damaged at byte "
                f"{error.start}. Save it again as UTF-8."
            ) from None
        content, guessed = _best_guess(data), True
    # DOS tools end a file with Ctrl-Z.
    content = content.replace("\ufeff", "").rstrip("\x1a")
    if "\0" in content:
        raise InputError(f"{name} is a binary file, not text. Save it as UTF-8 text.")
    return Text(re.sub("\r*\n|\r", "\n", content), guessed)


def plain(name: str) -> str:
    """A name without the differences that people do not mean: case, spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def spelled[T](written: str, names: Iterable[T]) -> T | str:
    """The one name or numeric tag that the text spells, or else the text."""
    names = list(names)
    matches = [name for name in names if plain(str(name)) == plain(written)]
    return matches[0] if len(matches) == 1 and written not in names else written


def quoted(text: str, limit: int = 60) -> str:
    """A piece of a user's file, short and printable enough for a message."""
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def _best_guess(data: bytes) -> str:
    """UTF-8 if only a few stray bytes speak against it, and else Windows-1252."""
    text = data.decode("utf-8", errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    if text.count("\N{REPLACEMENT CHARACTER}") <= beyond_ascii / 2:
        return text
    return data.decode("cp1252", errors="replace")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
