"""Formulas from case files: parsed against a whitelist and evaluated with NumPy, never run."""

import ast
import functools
import itertools
import math
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.checks import suggestion
from .._base.errors import InputError
from .text import quoted

MAX_LENGTH = 4000
MAX_DEPTH = 100

_Function = Callable[..., Any]


def _folding(function: _Function) -> _Function:
    return lambda *values: functools.reduce(function, values)


CONSTANTS = {"pi": math.pi, "e": math.e}

_NAMED_AS_IN_NUMPY = "abs sign floor ceil sqrt exp log log10 sin cos tan sinh cosh tanh".split()

# Each function with its number of arguments; None stands for two or more.
FUNCTIONS: dict[str, tuple[_Function, int | None]] = {
    **{name: (getattr(np, name), 1) for name in _NAMED_AS_IN_NUMPY},
    "ln": (np.log, 1),
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (_folding(np.hypot), None),
    "min": (_folding(np.minimum), None),
    "max": (_folding(np.maximum), None),
    "where": (np.where, 3),
}

_OPERATORS: dict[type[ast.AST], _Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: _folding(np.logical_and),
    ast.Or: _folding(np.logical_or),
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}

# `^` is replaced before parsing, because Python gives it less precedence than `+`.
_SPELLINGS = str.maketrans(
    {"^": "**", "²": "**2", "³": "**3", "π": "pi", "≤": "<=", "≥": ">="}
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "*")
)


@dataclass(frozen=True)
class _Call:
    function: _Function
    arguments: tuple["_Tree", ...]


type _Tree = float | str | _Call
"""A number, a variable's name, or a function of further trees."""


class Expression:
    """A formula in some variables, to be called with one array for each of them."""

    def __init__(self, text: str, variables: Sequence[str] = ()) -> None:
        self.text = text
        self.variables = tuple(variables)
        self._source, syntax = _parse(text)
        self._tree = self._translate(syntax, depth=0)

    def __call__(self, *values: Array) -> Array:
        """The formula's values. Trailing variables may be left out if it does not use them."""
        result = _evaluate(self._tree, dict(zip(self.variables, values, strict=False)))
        return result + np.zeros(np.shape(values[0]) if values else ())

    def __repr__(self) -> str:
        return self.text

    def _translate(self, node: ast.expr, depth: int) -> _Tree:
        if depth > MAX_DEPTH:
            raise _too_deep()
        tree: _Tree
        match node:
            case ast.Name(id=name) if name in self.variables:
                return name
            case ast.Name(id=name) if name in CONSTANTS:
                return CONSTANTS[name]
            case ast.Name(id=name):
                known = [*self.variables, *CONSTANTS]
                raise InputError(f"Unknown name {quoted(name)}. {suggestion(name, known)}")
            case ast.Constant(value=int() | float() as value):
                tree = float(value) if value <= sys.float_info.max else math.inf
            case _:
                function, operands = _operation(node, self._source)
                tree = _Call(function, tuple(self._translate(o, depth + 1) for o in operands))
                if not all(isinstance(argument, float) for argument in tree.arguments):
                    return tree
        number = float(_evaluate(tree, {}))
        if not math.isfinite(number):
            raise InputError(f"{_written(node, self._source)} is not a finite number.")
        return number


def _parse(text: str) -> tuple[str, ast.expr]:
    """The text in Python's spelling, and its syntax tree."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The expression has {len(text)} characters and the limit is {MAX_LENGTH}. "
            "Use a table, or Python."
        )
    if max(itertools.accumulate((c == "(") - (c == ")") for c in text), default=0) > MAX_DEPTH:
        raise _too_deep()
    if "#" in text:
        raise InputError("An expression cannot hold '#'. Put comments outside its quotes.")
    source = " ".join(text.lower().translate(_SPELLINGS).split())
    try:
        with warnings.catch_warnings(action="ignore"):
            return source, ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError):
        raise InputError(
            f"{quoted(text)} is not a formula. Check its brackets, and write products with '*' "
            "and decimals with a point, as in '0.5*x'."
        ) from None


def _operation(node: ast.expr, source: str) -> tuple[_Function, list[ast.expr]]:
    """The function that a whitelisted node applies, and its operands."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [operand]
        case ast.BoolOp(connective, values):
            return _OPERATORS[type(connective)], values
        case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
            return functools.partial(_chain, [_OPERATORS[type(op)] for op in ops]), [left, *rest]
        case ast.Call(ast.Name(id=name), arguments, keywords=[]):
            return _named_function(name, len(arguments)), arguments
        case ast.Tuple():
            remedy = "Write decimals with a point, as in 0.5."
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            remedy = "Join conditions with 'and' or 'or'."
        case ast.IfExp():
            remedy = "Write where(condition, a, b)."
        case ast.Subscript():
            remedy = "The coordinates are called x, y and z."
        case _:
            remedy = "Use numbers, variables, arithmetic, comparisons and functions such as exp(x)."
    raise InputError(f"An expression cannot hold {_written(node, source)}. {remedy}")


def _written(node: ast.expr, source: str) -> str:
    return quoted(ast.get_source_segment(source, node) or source)


def _named_function(name: str, given: int) -> _Function:
    if name not in FUNCTIONS:
        raise InputError(f"Unknown function {quoted(name)}. {suggestion(name, FUNCTIONS)}")
    function, wanted = FUNCTIONS[name]
    if given != (wanted or max(given, 2)):
        raise InputError(
            f"{name}() takes {wanted or '2 or more'} argument{'s' * (wanted != 1)}, not {given}. "
            "Commas part arguments; decimals take a point."
        )
    return function


def _chain(comparisons: list[_Function], *values: Array) -> Any:
    """Whether every link of a chain such as `a < b <= c` holds."""
    links = zip(comparisons, itertools.pairwise(values), strict=True)
    return functools.reduce(np.logical_and, (compare(*pair) for compare, pair in links))


def _evaluate(tree: _Tree, values: Mapping[str, Array]) -> Array:
    if isinstance(tree, float):
        return np.asarray(tree)
    if isinstance(tree, str):
        if tree not in values:
            raise InputError(f"There is no coordinate {tree!r} on a {len(values)}D mesh.")
        return values[tree]
    arguments = [_evaluate(argument, values) for argument in tree.arguments]
    # where(x > 0, log(x), 0) computes values that it then drops. Callers check the final ones.
    with np.errstate(all="ignore"):
        return np.asarray(tree.function(*arguments), dtype=np.float64)


def _too_deep() -> InputError:
    return InputError(
        f"The expression nests more than {MAX_DEPTH} operations or brackets. "
        "Simplify it, or use a table."
    )
