"""Checks of users' arguments, with messages that name the remedy."""

import difflib
import math
import re
import shlex
import sys
from collections.abc import Iterable
from fractions import Fraction
from numbers import Real

from .errors import InputError

_LARGEST = sys.float_info.max
# What breaks a line or has no place in XML. Other spaces, joiners and marks are parts of words.
NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def finite(name: str, value: object) -> float:
    """`value` as a float, if it is a finite number."""
    if isinstance(value, int | Fraction) and not -_LARGEST <= value <= _LARGEST:
        raise InputError(f"{name} must be a finite number, and at most {_LARGEST:.1e}.")
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """`value` as a float, if it is a finite number above zero."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def argument(path: object) -> str:
    """A file's name as one word of a command that a message suggests."""
    text = str(path)
    return shlex.quote(f"./{text}" if text.startswith("-") else text)


def suggestion(value: object, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name and lists all of them."""
    names = list(valid)
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.5)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from {', '.join(map(repr, names))}."


def one_of(name: str, value: object, valid: Iterable[str]) -> str:
    """`value`, if it is among the valid names."""
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise InputError(f"Unknown {name} {value!r}. {suggestion(value, names)}")
    return value
