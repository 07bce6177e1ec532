"""Split a keyword file of Eclipse or OPM Flow into keywords and records, by OPM's rules.

A keyword is the first word of its line, and the rest of the line is a remark. Commas separate as
spaces do. A record ends at a slash, and so does its line. Unlike OPM, this knows only the keywords
that bear on arrays, and takes data from a keyword's own line if they can be nothing else.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from .._base.errors import InputError
from .text import decode, quoted

type Include = Callable[[str], bytes]
"""Reads a file by its name in an INCLUDE, or raises `InputError`."""

SECTIONS = {"RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION"}
EDITS = {"ADD", "COPY", "EQUALS", "MAXVALUE", "MINVALUE", "MULTIPLY"}
OTHER_EDITS = {"ADDREG", "COPYBOX", "COPYREG", "EQUALREG", "MULTIREG", "OPERATE", "OPERATER"}
NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
VALUE = rf"(?:0*[1-9][0-9]{{0,11}}\*(?:{NUMBER})?|{NUMBER})"

# No array of the initial state is set after these.
_ENDS = {"END", "SUMMARY", "SCHEDULE"}
_LISTS = {*EDITS, *OTHER_EDITS, "PATHS"}
_ONE_RECORD = {"BOX", "DIMENS", "GDFILE", "IMPORT", "INCLUDE", "SPECGRID"}
_ONE_RECORD |= {f"RPT{x}" for x in ("GRID", "GRIDL", "INIT", "ISOL", "PROPS", "REGS", "RST", "SOL")}
_KNOWN = {*_LISTS, *_ONE_RECORD, *_ENDS, *SECTIONS, "ENDBOX"}
_DEEPEST = 30

_COMMENT = re.compile(r"""('[^'\n]*'|"[^"\n]*")|--.*|(/).*""")
_START, _END = r"^(?:[^\S\n]|,)*", r"(?![^\s,;/])"
_SKIPPED = re.compile(
    rf"{_START}SKIP(?:100)?{_END}.*?(?:({_START}ENDSKIP{_END})|\Z)", re.I | re.M | re.S
)
_NAME = re.compile(rf"""{_START}(['"]?)([A-Za-z][\w+-]*)(?: *['"])?{_END}(.*)""", re.M)
_VALUES = re.compile(rf"(?:[\s,]*+{VALUE}(?![^\s,/]))++[\s,]*/?")
_NO_REMARK = re.compile(r"""\s*(?:['"]|[0-9\s,*]+[FT\s]*/|\S+\.\S+\s*/)""")
_GAP = re.compile(r"[\s,]*")
# Records that begin with a name of the user's choice, or free text.
_FAULTS = re.compile(r"(?:\s*+[^/\n]+/\n)*")
_TEXTS = {
    "TITLE": re.compile(r"\n.*"),
    "PYINPUT": re.compile(r".*?(?:PYEND|\Z)", re.S),
    **dict.fromkeys(("FAULTS", "MULTFLT", "THPRESFT"), _FAULTS),
}


@dataclass(frozen=True)
class Record:
    """The text before a slash.

    Attributes:
        file: The name of its file.
        line: The line on which the text begins.
        text: Without comments.
        closed: Whether the slash is there.
    """

    file: str
    line: int
    text: str
    closed: bool = True

    def place(self, offset: int = 0) -> str:
        """The file and the line of a character, to open a message."""
        return f"{self.file}, line {self.line + self.text.count('\n', 0, offset)}"

    def items(self) -> list[str | None]:
        """The first words, without quotes and with repeats written out. A default is None."""
        found: list[str | None] = []
        for word in re.findall(r"""'[^']*'|"[^"]*"|[^\s,]+""", self.text)[:20]:
            repeat = re.fullmatch(r"([0-9]{0,9})\*(.*)", word)
            count, word = (min(int(repeat[1] or 1), 20), repeat[2]) if repeat else (1, word)
            found += [word.strip("'\" ") or None] * count
        return found


@dataclass(frozen=True)
class Keyword:
    """A keyword with its data.

    Attributes:
        name: In capitals.
        place: Its file and line.
        records: An array has one. An INCLUDE is only reported if its file cannot be read.
        fault: Why the records cannot be trusted, and the remedy, or else empty.
    """

    name: str
    place: str
    records: tuple[Record, ...] = ()
    fault: str = ""


def keywords(content: bytes, name: str, include: Include) -> Iterator[Keyword]:
    """Those that count, in order, with each included file in its place."""
    aliases: dict[str | None, str | None] = {}

    def expanded(text: str, file: str, depth: int) -> Iterator[Keyword]:
        for keyword in _split(_cleaned(text, file, included=depth > 0), file):
            if keyword.name == "PATHS":
                pairs = ((*record.items(), None) for record in keyword.records)
                aliases.update((pair[0], pair[1]) for pair in pairs)
            if keyword.name != "INCLUDE":
                yield keyword
                continue
            if depth == _DEEPEST:
                raise InputError(f"{keyword.place}: the files INCLUDE each other without end.")
            path = (*keyword.records[0].items(), None)[0] or ""
            path = re.sub(r"\$([\w-]+)", lambda m: aliases.get(m[1]) or m[0], path)
            try:
                inner = decode(include(path := path.replace("\\", "/")), path).content
            except InputError as error:
                remedy = "Supply the file, with its path in quotes, or take the INCLUDE out."
                yield replace(keyword, fault=f"{error} {remedy}")
            else:
                yield from expanded(inner, path, depth + 1)

    for keyword in expanded(decode(content, name).content, name, 0):
        yield keyword
        if keyword.name in _ENDS:
            return


def _cleaned(text: str, file: str, included: bool) -> str:
    """Without comments and skipped parts, and with every line where it was."""

    def blank(skipped: re.Match[str]) -> str:
        if included and not skipped[1]:
            raise InputError(f"{file} has a SKIP without its ENDSKIP. Add that to the same file.")
        return "\n" * skipped[0].count("\n")

    text = _COMMENT.sub(r"\1\2", text).replace("\N{MINUS SIGN}", "-")
    return _SKIPPED.sub(blank, text) + "\n"


def _split(text: str, file: str) -> Iterator[Keyword]:
    """The keywords of one file."""
    position, line, counted, last = 0, 1, 0, "no keyword"

    def record(start: int, limit: int = len(text)) -> Record:
        nonlocal position, line, counted
        start = _past(_GAP, text, start)
        slash = text.find("/\n", start, limit)
        position = limit if slash < 0 else slash + 1
        first = line + text.count("\n", counted, start)
        line, counted = first, start
        return Record(file, first, text[start : limit if slash < 0 else slash], slash >= 0)

    while match := _NAME.search(text, position):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        name, rest, position = match[2].upper(), match[3], match.end()
        name, place = name[:8] if name[:8] in _KNOWN else name, f"{file}, line {line}"
        if match[1]:
            if not last.startswith("RPT"):
                fault = f"It stands in quotes, after {last}. Check that keyword, or the quotes."
                yield Keyword(name, place, fault=fault)
            continue
        last = name
        if name == "ENDINC":
            return
        if name in _TEXTS:
            position = _past(_TEXTS[name], text, position)
            yield Keyword(name, place)
        elif name in _ONE_RECORD:
            on_line = rest[-1:] == "/" and (name.startswith("RPT") or _NO_REMARK.match(rest))
            yield Keyword(name, place, (record(match.start(3) if on_line else position),))
        elif name in _LISTS:
            records, fault = [], ""
            if rest[-1:] == "/" and len((first := record(match.start(3))).items()) > 1:
                doubt = "On the keyword's line, OPM takes the record for a remark. Move it down."
                yield Keyword(name, place, (first,), doubt)
            while (each := record(position)).text:
                if (word := str(each.items()[0]).upper()) in _KNOWN:
                    raise InputError(
                        f"{place}: {name} runs on into {quoted(word)}. End it with a slash on a "
                        "line of its own."
                    )
                records.append(each)
            if not each.closed:
                fault = "It lacks its last slash, on a line of its own. The file may be cut short."
            yield Keyword(name, place, tuple(records), fault)
        else:
            following = _NAME.search(text, position)
            limit = following.start() if following else len(text)
            values_below = re.search("[0-9]", text[position:limit])
            inline = _VALUES.fullmatch(rest) and not (rest[-1] == "/" and values_below)
            start = match.start(3) if inline else position
            data = (record(start, limit),) if inline or text[start:limit].strip(" \t\n,") else ()
            position = limit
            yield Keyword(name, place, data)


def _past(pattern: re.Pattern[str], text: str, start: int) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start
