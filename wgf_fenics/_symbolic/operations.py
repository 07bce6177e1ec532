"""What each operation is in C and in NumPy, and its partial derivatives."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .expression import ONE, ZERO, Expr, Value, apply, exp, log, product, sqrt, where


class Operation(NamedTuple):
    """One entry of `OPERATIONS`.

    Attributes:
        c: A template for its arguments, or None if C's library lacks it.
        numpy: The same on arrays.
        partials: From its value and its arguments, the derivative by each of those.
    """

    c: str | None
    numpy: Callable[..., Any]
    partials: Callable[..., tuple[Value, ...]] = lambda *_: ()


# Branches are kept apart, as they make a kernel slow to compile.
PRELUDE = """\
#include <math.h>
#include <stdint.h>
#define APART static __attribute__((noinline))
APART double cancelled(double a, double b) { return a == 0 || b == 0 ? 0 : a * b; }
static inline double product(double a, double b) {
  const double p = a * b;
  return __builtin_expect(p != p, 0) ? cancelled(a, b) : p;
}
APART double power(double x, double p) {
  return p == 2 ? x * x : p == 1 ? x : p == 0 ? 1 : p == 3 ? x * x * x : p == .5 ? sqrt(x)
    : p == -1 ? 1 / x : p == 4 ? x * x * (x * x) : pow(x, p);
}
APART double lowered(double x, double p, double y) {
  return fabs(y) > 1e-290 && fabs(y) < 1e290 && x != 0 ? y / x : power(x, p);
}
typedef struct { const double *first; int64_t stride, rows; } column;
static inline double row(double x, column knots) {
  int64_t low = 0, high = knots.rows;
  while (high - low > 1) {
    const int64_t middle = (low + high) / 2;
    if (knots.first[middle * knots.stride] <= x) low = middle; else high = middle;
  }
  return low;
}
static inline double entry(double row, column c) { return c.first[(int64_t)row * c.stride]; }
"""


def _product(first: Array, second: Array) -> Array:
    result = np.multiply(first, second)
    if np.isnan(result).any():
        return np.where((first == 0) | (second == 0), 0.0, result)
    return result


def _lowered(x: Array, p: Array, y: Array) -> Array:
    safe = (np.abs(y) > 1e-290) & (np.abs(y) < 1e290) & (x != 0)
    return y / x if np.all(safe) else np.where(safe, y / x, x**p)


def _row(x: Array, knots: Array) -> Array:
    found = np.searchsorted(knots, x, "right") if knots.ndim == 1 else (knots <= x).sum(axis=0)
    return np.maximum(found - 1, 0)


def _entry(row: Any, column: Array) -> Array:
    return column[row] if column.ndim == 1 else column[row, np.arange(column.shape[1])]


def _special(name: str) -> Callable[..., Any]:
    def function(*arguments: Array) -> Array:
        from scipy import special

        return getattr(special, name)(*arguments)

    return function


def _by_base_and_exponent(y: Expr, x: Expr, p: Expr, *_: Expr) -> tuple[Value, ...]:
    return product(p, apply("lowered", x, p - 1, y)), product(y, log(x))


def _bessel(name: str, below: float, above: float) -> Operation:
    def partials(y: Expr, order: Expr, x: Expr) -> tuple[Value, ...]:
        return 0, (below * apply(name, order - 1, x) + above * apply(name, order + 1, x)) / 2

    return Operation(None, _special(name), partials)


OPERATIONS = {
    "add": Operation("{} + {}", np.add, lambda y, a, b: (ONE, ONE)),
    "subtract": Operation("{} - {}", np.subtract, lambda y, a, b: (ONE, -ONE)),
    "negative": Operation("-{}", np.negative, lambda y, a: (-ONE,)),
    "multiply": Operation("{} * {}", np.multiply, lambda y, a, b: (b, a)),
    "product": Operation("product({}, {})", _product, lambda y, a, b: (b, a)),
    "divide": Operation("{} / {}", np.divide, lambda y, a, b: (1 / b, -y * (1 / b))),
    "power": Operation("power({}, {})", np.power, _by_base_and_exponent),
    # x to the power p, given its next higher power. A division is far cheaper than `pow`.
    "lowered": Operation("lowered({}, {}, {})", _lowered, _by_base_and_exponent),
    "absolute": Operation("fabs({})", np.abs, lambda y, a: (where(a < 0, -1, 1),)),
    "where": Operation("{} ? {} : {}", np.where),
    "less": Operation("{} < {}", np.less),
    "less_equal": Operation("{} <= {}", np.less_equal),
    "equal": Operation("{} == {}", np.equal),
    "logical_and": Operation("{} & {}", np.logical_and),
    "logical_or": Operation("{} | {}", np.logical_or),
    "logical_not": Operation("!{}", np.logical_not),
    "row": Operation("row({}, {})", _row),
    "entry": Operation("entry({}, {})", _entry),
    "sloped": Operation("{}", lambda value, *_: value, lambda y, value, x, slope: (ZERO, slope)),
    "sqrt": Operation("sqrt({})", np.sqrt, lambda y, a: (0.5 / y,)),
    "exp": Operation("exp({})", np.exp, lambda y, a: (y,)),
    "expm1": Operation("expm1({})", np.expm1, lambda y, a: (y + 1,)),
    "log": Operation("log({})", np.log, lambda y, a: (1 / a,)),
    "log1p": Operation("log1p({})", np.log1p, lambda y, a: (1 / (1 + a),)),
    "sin": Operation("sin({})", np.sin, lambda y, a: (apply("cos", a),)),
    "cos": Operation("cos({})", np.cos, lambda y, a: (-apply("sin", a),)),
    "tan": Operation("tan({})", np.tan, lambda y, a: (1 + y * y,)),
    "sinh": Operation("sinh({})", np.sinh, lambda y, a: (apply("cosh", a),)),
    "cosh": Operation("cosh({})", np.cosh, lambda y, a: (apply("sinh", a),)),
    "tanh": Operation("tanh({})", np.tanh, lambda y, a: (1 - y * y,)),
    "asin": Operation("asin({})", np.arcsin, lambda y, a: (1 / sqrt(1 - a * a),)),
    "acos": Operation("acos({})", np.arccos, lambda y, a: (-1 / sqrt(1 - a * a),)),
    "atan": Operation("atan({})", np.arctan, lambda y, a: (1 / (1 + a * a),)),
    "atan2": Operation(
        "atan2({}, {})", np.arctan2, lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b))
    ),
    "erf": Operation("erf({})", _special("erf"), lambda y, a: (exp(-a * a) * 2 / math.pi**0.5,)),
    "jv": _bessel("jv", 1, -1),
    "yv": _bessel("yv", 1, -1),
    "iv": _bessel("iv", 1, 1),
    "kv": _bessel("kv", -1, -1),
    "hyp2f1": Operation(None, _special("hyp2f1")),
}

CONDITIONS = {"less", "less_equal", "equal", "logical_and", "logical_or", "logical_not"}
