"""Numbers that record what is done with them.

A plain number in a formula is a constant of the generated code. Whatever a user may vary goes
through `data`, so that it is an argument of that code and not a part of it.
"""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from .._base.arrays import Array


class Expr:
    """An operation of `operations.py` on other expressions, or a leaf with a `value`."""

    __slots__ = "args", "op", "value"
    __array_ufunc__ = None  # so that a NumPy number on the left leaves the work to us

    def __init__(self, op: str, args: tuple["Expr", ...] = (), value: Any = None) -> None:
        self.op, self.args, self.value = op, args, value

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch with `if`. Use `where`.")

    def __add__(self, other: "Value") -> "Expr":
        return apply("add", self, other)

    def __sub__(self, other: "Value") -> "Expr":
        return apply("subtract", self, other)

    def __rsub__(self, other: "Value") -> "Expr":
        return apply("subtract", other, self)

    def __mul__(self, other: "Value") -> "Expr":
        return apply("multiply", self, other)

    def __truediv__(self, other: "Value") -> "Expr":
        return apply("divide", self, other)

    def __rtruediv__(self, other: "Value") -> "Expr":
        return apply("divide", other, self)

    def __pow__(self, other: "Value") -> "Expr":
        return self * self if other == 2 else apply("power", self, other)

    def __neg__(self) -> "Expr":
        return apply("negative", self)

    def __abs__(self) -> "Expr":
        return apply("absolute", self)

    def __lt__(self, other: "Value") -> "Expr":
        return apply("less", self, other)

    def __le__(self, other: "Value") -> "Expr":
        return apply("less_equal", self, other)

    def __gt__(self, other: "Value") -> "Expr":
        return apply("less", other, self)

    def __ge__(self, other: "Value") -> "Expr":
        return apply("less_equal", other, self)

    def __and__(self, other: "Expr") -> "Expr":
        return apply("logical_and", self, other)

    def __or__(self, other: "Expr") -> "Expr":
        return apply("logical_or", self, other)

    def __invert__(self) -> "Expr":
        return apply("logical_not", self)

    __radd__, __rmul__ = __add__, __mul__


type Value = Expr | float

ZERO, ONE = Expr("literal", value=0.0), Expr("literal", value=1.0)


def lifted(value: Value) -> Expr:
    """A number as a constant."""
    if isinstance(value, Expr):
        return value
    return ZERO if value == 0 else ONE if value == 1 else Expr("literal", value=float(value))


def apply(op: str, *operands: Value) -> Expr:
    """An operation by name. Zeros and ones drop out, which keeps derivatives short and sparse."""
    args = tuple(map(lifted, operands))
    first, last = args[0], args[-1]
    match op:
        case "multiply" | "product" if first is ZERO or last is ZERO:
            return ZERO
        case "multiply" | "product" if first is ONE:
            return last
        case "multiply" | "product" | "divide" | "power" if last is ONE:
            return first
        case "divide" | "negative" if first is ZERO:
            return ZERO
        case "add" | "subtract" if last is ZERO:
            return first
        case "add" | "subtract" if first is ZERO:
            return last if op == "add" else -last
        case "negative" if first.op == "negative":
            return first.args[0]
        case "where" if args[1] is last:
            return last
    return Expr(op, args)


def data(value: Array | float) -> Expr:
    """A number, or one for each cell."""
    return Expr("cells", value=value) if np.ndim(value) else Expr("number", value=float(value))


def table(values: Array) -> Expr:
    """A column, (rows,) or (rows, cells), for the operations "row" and "entry"."""
    return Expr("columns" if values.ndim == 2 else "column", value=values)


def load(array: str, row: int = 0, via: str | None = None) -> Expr:
    """An entry of a kernel's array: at the loop's own place, or at the one in the array `via`."""
    return Expr("load", value=(array, row, via))


def scalar(name: str) -> Expr:
    """A number that a kernel is given in each call."""
    return Expr("scalar", value=name)


def where(condition: Expr, true: Value, false: Value) -> Expr:
    """The one or the other. That which is not chosen need not be a number."""
    return apply("where", condition, true, false)


def maximum(first: Value, second: Value) -> Expr:
    """At a tie it has the slope of the first."""
    return where(lifted(first) < second, second, first)


def minimum(first: Value, second: Value) -> Expr:
    """At a tie it has the slope of the first."""
    return where(lifted(first) > second, second, first)


def clip(value: Value, low: Value, high: Value) -> Expr:
    """It keeps its slope on both bounds."""
    return minimum(maximum(value, low), high)


def product(first: Value, second: Value) -> Expr:
    """One that is 0 if a factor is, even if the other is infinite or no number."""
    return apply("product", first, second)


def sloped(value: Value, variable: Expr, slope: Value) -> Expr:
    """A value with this derivative by the variable, and with no other."""
    return apply("sloped", value, variable, slope)


def frozen(value: Expr) -> Expr:
    """A value without derivatives."""
    return sloped(value, ZERO, ZERO)


def floored(value: Expr, least: Value) -> Expr:
    """At least that, with the slope of the value. So a law has its limit in a vacuum."""
    return sloped(maximum(value, least), value, ONE)


def total(values: Iterable[Value]) -> Expr:
    """The sum."""
    return reduce(Expr.__add__, values, ZERO)


def exp(x: Value) -> Expr:
    """eˣ."""
    return apply("exp", x)


def expm1(x: Value) -> Expr:
    """eˣ - 1."""
    return apply("expm1", x)


def log(x: Value) -> Expr:
    """The natural logarithm."""
    return apply("log", x)


def log1p(x: Value) -> Expr:
    """That of 1 + x."""
    return apply("log1p", x)


def sqrt(x: Value) -> Expr:
    """√x."""
    return apply("sqrt", x)
