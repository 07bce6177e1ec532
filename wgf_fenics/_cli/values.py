"""The kinds of value in a case file, and the base of its tables."""

import math
import sys
from collections.abc import Callable, Iterable
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)

from .._base.checks import suggestion
from .._base.errors import LONGEST_MESSAGE, InputError
from .expressions import Expression
from .tables import AXES
from .text import plain, quoted

type Key = str | int


class MistakeAt(InputError):
    """A mistake at one key of the table that is being checked."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """A TOML table, whose keys match whatever their letter case."""

    model_config = ConfigDict(frozen=True, defer_build=True, arbitrary_types_allowed=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        table = cls._prepare(table)
        if not isinstance(table, dict):
            raise InputError(f"Expected a table of keys, not {describe(table)}.")
        entries = {}
        for key, value in table.items():
            if plain(key) not in cls.model_fields:
                raise MistakeAt(key, f"Unknown key. {suggestion(key, cls.model_fields)}")
            if plain(key) in entries:
                raise MistakeAt(key, "This key is given twice, in different spellings.")
            entries[plain(key)] = value
        return entries

    @classmethod
    def _prepare(cls, value: Any) -> Any:
        """A chance to expand a shorthand, or to object, before the keys are checked."""
        return value

    def given(self, *, without: Iterable[str] = ()) -> dict[str, Any]:
        """The entries that the file sets, so that Python's defaults apply to the others."""
        return {key: getattr(self, key) for key in sorted(self.model_fields_set - set(without))}


def explain(error: ValidationError, place: Callable[[tuple[Key, ...]], str]) -> InputError:
    """One line for each of the first mistakes, which begins with its `place`."""
    lines = []
    for mistake in error.errors()[:5]:
        path, message = mistake["loc"], mistake.get("ctx", {}).get("error")
        if isinstance(message, MistakeAt):
            path = (*path, message.key)
        elif mistake["type"] == "missing":
            message = "This is needed, but missing."
        elif mistake["type"] in ("list_type", "dict_type"):
            wanted = "a list" if mistake["type"] == "list_type" else "a table of keys"
            message = f"Expected {wanted}, not {describe(mistake['input'])}."
        lines.append(f"{place(path)}: {message or mistake['msg'] + '.'}")
    while len(lines) > 1 and len("\n".join(lines)) > LONGEST_MESSAGE:
        lines.pop()
    return InputError("\n".join(lines))


def describe(value: Any) -> str:
    """A TOML value, for a message."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return "a huge number"  # which Python may refuse to print
    return quoted(value) if isinstance(value, str) else str(value).lower()[:60]


def choice(*names: str) -> PlainValidator:
    """Accept one of these names, in any letter case."""
    return PlainValidator(lambda value: chosen(value, names))


def chosen(value: Any, names: Iterable[str]) -> str:
    """The one of these names that the value spells."""
    if not isinstance(value, str) or plain(value) not in names:
        word = value if isinstance(value, str) else ""
        raise InputError(f"Unknown value {describe(value)}. {suggestion(word, names)}")
    return plain(value)


def by_key(key: str, sections: dict[str, type[Section]], otherwise: Any = None) -> PlainValidator:
    """Check a table against the section that its `key` names.

    Without that key, it is `otherwise`: a section, or the name of one.
    """

    def validate(table: Any) -> Section:
        if not isinstance(table, dict):
            raise InputError(f"Expected a table of keys, not {describe(table)}.")
        for written, value in table.items():
            if plain(written) == key:
                try:
                    section = sections[chosen(value, sections)]
                except InputError as error:
                    raise MistakeAt(written, str(error)) from None
                return section.model_validate(table)
        if isinstance(otherwise, str):
            return sections[otherwise].model_validate({key: otherwise, **table})
        if otherwise is None:
            raise InputError(f"The key {key!r} is missing. {suggestion('', sections)}")
        return otherwise.model_validate(table)

    return PlainValidator(validate)


def _number(value: Any) -> float:
    if isinstance(value, str):
        return float(Expression(value)())
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"Expected a number, not {describe(value)}.")
    if not abs(value) <= sys.float_info.max:
        raise InputError("Expected a finite number.")
    return float(value)


def _positive(value: Any) -> float:
    number = _number(value)
    if number <= 0:
        raise InputError(f"Expected a number above zero, not {number:g}.")
    return number


def _count_or_nodes(value: Any) -> int | list[float]:
    if isinstance(value, list):
        return [_number(node) for node in value]
    number = _positive(value)
    if number != math.floor(number):
        raise InputError(f"Expected a whole number, not {number:g}.")
    return int(number)


def _words(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"Expected text in quotes, not {describe(value)}.")
    return value.strip()


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"Expected true or false, not {describe(value)}.")
    return value


def _path(value: str) -> str:
    if any(character < " " for character in value):
        raise InputError(
            f"{quoted(value)} holds a control character, which a backslash makes between double "
            "quotes. Write paths with '/'."
        )
    return value.replace("\\", "/")


def _formula_text(value: Any) -> str:
    return value if isinstance(value, str) else repr(_number(value))


def _formula(*variables: str) -> Callable[[Any], Expression]:
    return lambda value: Expression(_formula_text(value), variables)


def _potential(value: Any) -> Expression:
    text = "inf" if value == math.inf else _formula_text(value)
    return Expression(text, (*AXES, "t"), walls=True)


def _one_or_list(check: Callable[[Any], float]) -> PlainValidator:
    return PlainValidator(lambda v: list(map(check, v)) if isinstance(v, list) else check(v))


Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[float, PlainValidator(_positive)]
NumberOrNumbers = Annotated[float | list[float], _one_or_list(_number)]
PositiveOrPositives = Annotated[float | list[float], _one_or_list(_positive)]
CountOrNodes = Annotated[int | list[float], PlainValidator(_count_or_nodes)]
Flag = Annotated[bool, PlainValidator(_flag)]
Words = Annotated[str, PlainValidator(_words)]
Name = Annotated[Words, AfterValidator(plain)]
FileName = Annotated[Words, AfterValidator(_path)]
OfPosition = Annotated[Expression, PlainValidator(_formula(*AXES))]
OfPositionAndTime = Annotated[Expression, PlainValidator(_formula(*AXES, "t"))]
OfPotential = Annotated[Expression, PlainValidator(_potential)]
# Its variables depend on other tables, so it is parsed later.
OfDensity = Annotated[str, PlainValidator(_formula_text)]
OfDistance = Annotated[Expression, PlainValidator(_formula("r"))]

one_or_more = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
