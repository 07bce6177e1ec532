"""Formulas from case files: parsed against a whitelist and evaluated, never run."""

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
from .tables import AXES
from .text import quoted

MAX_LENGTH = 4000
MAX_DEPTH = 100

_Function = Callable[..., Any]


def folding(function: _Function) -> _Function:
    """A function of two arguments, for any number of them."""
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
    "hypot": (folding(np.hypot), None),
    "min": (folding(np.minimum), None),
    "max": (folding(np.maximum), None),
    "where": (np.where, 3),
}

_SYMBOLS: dict[type[ast.AST], str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%", ast.Pow: "^"},
    **{ast.UAdd: "plus", ast.USub: "minus", ast.Not: "not", ast.And: "and", ast.Or: "or"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}

_NUMPY: dict[str, _Function] = {
    **{name: function for name, (function, _) in FUNCTIONS.items()},
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod},
    **{"^": np.power, "plus": np.positive, "minus": np.negative, "not": np.logical_not},
    **{"and": folding(np.logical_and), "or": folding(np.logical_or)},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}

# `^` is replaced before parsing, because Python gives it less precedence than `+`.
_SPELLINGS = str.maketrans(
    {"^": "**", "²": "**2", "³": "**3", "π": "pi", "≤": "<=", "≥": ">="}
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "*")
)


@dataclass(frozen=True)
class _Call:
    operation: str
    arguments: tuple["_Tree", ...]


type _Tree = float | str | _Call
"""A number, a variable's name, or an operation on further trees."""


class Expression:
    """A formula in some variables, to be called with one array for each of them.

    With `walls` it may also use `inf`, unless a variable has that name.

    Attributes:
        names: The variables and constants that it uses.
    """

    def __init__(self, text: str, variables: Sequence[str] = (), *, walls: bool = False) -> None:
        self.text, self._walls = text, walls
        self.variables = tuple(variables)
        self.names: set[str] = set()
        self._source, syntax = _parse(text)
        self._tree = self._translate(syntax, depth=0)

    @property
    def constant(self) -> float | None:
        """Its value, if it uses no variable."""
        return self._tree if isinstance(self._tree, float) else None

    def __call__(self, *values: Array, **named: float) -> Array:
        """The formula's values. Trailing variables may be left out if it does not use them."""
        self.require_axes(len(values))
        result = self.evaluate(dict(zip(self.variables, values, strict=False)) | named, _in_numpy)
        return result + np.zeros(np.shape(values[0]) if values else ())

    def evaluate(self, values: Mapping[str, Any], apply: Callable[..., Any]) -> Any:
        """In any arithmetic, where `apply(operation, *operands)` carries out one operation."""

        def value(tree: _Tree) -> Any:
            if isinstance(tree, _Call):
                return apply(tree.operation, *map(value, tree.arguments))
            return values[tree] if isinstance(tree, str) else tree

        return value(self._tree)

    def require_axes(self, dim: int) -> None:
        """Refuse a coordinate that the mesh lacks."""
        for axis in sorted(self.names & set(AXES[dim:])):
            raise InputError(f"There is no coordinate {axis!r} on a {dim}D mesh.")

    def __repr__(self) -> str:
        return self.text

    def _translate(self, node: ast.expr, depth: int) -> _Tree:
        if depth > MAX_DEPTH:
            raise _too_deep()
        match node:
            case ast.Name(id=name) if name in self.variables or name in CONSTANTS:
                self.names.add(name)
                return name if name in self.variables else CONSTANTS[name]
            case ast.Name(id="inf"):
                if not self._walls:
                    raise InputError(
                        "Only the 'expression' or 'regions' of a potential that is constant in "
                        "time can be inf, for a wall. Give a finite number."
                    )
                return math.inf
            case ast.Name(id=name):
                known = [*self.variables, *CONSTANTS]
                raise InputError(f"Unknown name {quoted(name)}. {suggestion(name, known)}")
            case ast.Constant(value=int() | float() as value):
                number = float(value) if value <= sys.float_info.max else math.inf
            case ast.Compare(left, ops, rest) if all(type(op) in _SYMBOLS for op in ops):
                sides = [self._translate(side, depth + 1) for side in (left, *rest)]
                pairs = zip(ops, itertools.pairwise(sides), strict=True)
                links = [_folded(_SYMBOLS[type(op)], pair) for op, pair in pairs]
                return _folded("and", links) if links[1:] else links[0]
            case _:
                operation, operands = _operation(node, self._source)
                arguments = [self._translate(operand, depth + 1) for operand in operands]
                tree = _folded(operation, arguments)
                if not isinstance(tree, float) or (tree == math.inf and tree in arguments):
                    return tree
                number = tree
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


def _operation(node: ast.expr, source: str) -> tuple[str, list[ast.expr]]:
    """The operation of a whitelisted node, and its operands."""
    match node:
        case ast.BinOp(left, op, right) if type(op) in _SYMBOLS:
            return _SYMBOLS[type(op)], [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _SYMBOLS:
            return _SYMBOLS[type(sign)], [operand]
        case ast.BoolOp(connective, values):
            return _SYMBOLS[type(connective)], values
        case ast.Call(ast.Name(id=name), arguments, keywords=[]):
            _check_call(name, len(arguments))
            return name, arguments
        case ast.Tuple():
            remedy = "Write decimals with a point, as in 0.5."
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            remedy = "Join conditions with 'and' or 'or'."
        case ast.IfExp():
            remedy = "Write where(condition, a, b)."
        case ast.Subscript():
            remedy = "The coordinates are called x, y and z, and the species by their names."
        case _:
            remedy = "Use numbers, variables, arithmetic, comparisons and functions such as exp(x)."
    raise InputError(f"An expression cannot hold {_written(node, source)}. {remedy}")


def _written(node: ast.expr, source: str) -> str:
    return quoted(ast.get_source_segment(source, node) or source)


def _check_call(name: str, given: int) -> None:
    if name not in FUNCTIONS:
        raise InputError(f"Unknown function {quoted(name)}. {suggestion(name, FUNCTIONS)}")
    wanted = FUNCTIONS[name][1]
    if given != (wanted or max(given, 2)):
        raise InputError(
            f"{name}() takes {wanted or '2 or more'} argument{'s' * (wanted != 1)}, not {given}. "
            "Commas part arguments; decimals take a point."
        )


def _folded(operation: str, arguments: Sequence[_Tree]) -> _Tree:
    if all(isinstance(argument, float) for argument in arguments):
        return float(_in_numpy(operation, *arguments))
    return _Call(operation, tuple(arguments))


def _in_numpy(operation: str, *arguments: Any) -> Array:
    # where(x > 0, log(x), 0) computes values that it then drops. Callers check the final ones.
    with np.errstate(all="ignore"):
        return np.asarray(_NUMPY[operation](*arguments), dtype=np.float64)


def _too_deep() -> InputError:
    return InputError(
        f"The expression nests more than {MAX_DEPTH} operations or brackets. "
        "Simplify it, or use a table."
    )
