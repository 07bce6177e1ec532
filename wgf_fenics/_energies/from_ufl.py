"""Turn UFL's expressions into ours. Their numbers become data, and nothing else of them is kept."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from .._base.errors import InputError
from .._symbolic import ZERO, Expr, apply, data, total, where


def _extreme(larger: bool, first: Expr, second: Expr) -> Expr:
    """As C's fmax and fmin, which pass over what is no number."""
    wins = first > second if larger else first < second
    return where(wins | ~apply("equal", second, second), first, second)


_SAME = "Sqrt Exp Power Sin Cos Tan Sinh Cosh Tanh Asin Acos Atan Atan2 Erf".split()
_NAMES = {
    **{name: name.lower() for name in _SAME},
    **{"Abs": "absolute", "Ln": "log", "Conditional": "where", "Sum": "add"},
    **{"Product": "multiply", "Division": "divide", "EQ": "equal", "LT": "less"},
    **{"LE": "less_equal", "AndCondition": "logical_and", "OrCondition": "logical_or"},
    **{"NotCondition": "logical_not"},
    **{"BesselJ": "jv", "BesselY": "yv", "BesselI": "iv", "BesselK": "kv"},
}
# By the name of UFL's class.
_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: partial(apply, op) for name, op in _NAMES.items()},
    **{"GT": Expr.__gt__, "GE": Expr.__ge__, "NE": lambda a, b: ~apply("equal", a, b)},
    **{"MaxValue": partial(_extreme, True), "MinValue": partial(_extreme, False)},
}

type _Component = tuple[int, ...]


def translated(expressions: Sequence[Any], entries: Sequence[Expr]) -> list[Expr]:
    """Scalar expressions of one vector coefficient, which has these entries."""
    reader = _Reader(entries)
    lowered = (apply_derivatives(apply_algebra_lowering(each)) for each in expressions)
    return [reader.read(remove_complex_nodes(each), (), {}) for each in lowered]


class _Reader:
    def __init__(self, entries: Sequence[Expr]) -> None:
        self._entries = entries
        self._known: dict[Any, Expr] = {}

    def read(self, node: Any, component: _Component, indices: dict[int, int]) -> Expr:
        """One component of a node, given the values of its free indices."""
        if isinstance(node, classes.RealValue):
            return data(float(node))  # each by itself, or two that happen to agree would be one
        key = node, component, *(indices[count] for count in node.ufl_free_indices)
        if key not in self._known:
            self._known[key] = self._new(node, component, indices)
        return self._known[key]

    def _new(self, node: Any, component: _Component, indices: dict[int, int]) -> Expr:
        operands = node.ufl_operands
        match node:
            case classes.Coefficient():
                return self._entries[component[0]]
            case classes.Zero():
                return ZERO
            case classes.Identity() | classes.PermutationSymbol():
                return ZERO + float(node[component])
            case classes.Variable():
                return self.read(operands[0], component, indices)
            case classes.ListTensor():
                return self.read(operands[component[0]], component[1:], indices)
            case classes.Indexed():
                fixed = classes.FixedIndex
                at = (int(i) if isinstance(i, fixed) else indices[i.count()] for i in operands[1])
                return self.read(operands[0], tuple(at), indices)
            case classes.ComponentTensor():
                bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
                return self.read(operands[0], (), indices | bound)
            case classes.IndexSum():
                count, values = operands[1][0].count(), range(node.dimension())
                return total(
                    self.read(operands[0], component, indices | {count: i}) for i in values
                )
        if (name := type(node).__name__) not in _FUNCTIONS:
            raise InputError(
                f"UFL's {name} has no value at a point. Use algebra and functions only."
            )
        args = [self.read(each, component if each.ufl_shape else (), indices) for each in operands]
        return _FUNCTIONS[name](*args)
