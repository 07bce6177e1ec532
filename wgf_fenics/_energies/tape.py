"""Evaluate UFL expressions point by point, on NumPy arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from .._base.arrays import Array
from .._base.errors import InputError

# Few enough points for the intermediate values to stay in the cache.
_BATCH = 8192

# By the name of UFL's class.
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name.lower()) for name in "Abs Sqrt Exp Power Sin Cos Tan".split()},
    **{"Sinh": np.sinh, "Cosh": np.cosh, "Tanh": np.tanh, "Ln": np.log, "Conditional": np.where},
    **{"Asin": np.arcsin, "Acos": np.arccos, "Atan": np.arctan, "Atan2": np.arctan2},
    **{"Sum": np.add, "Product": np.multiply, "Division": np.divide},
    **{"MinValue": np.fmin, "MaxValue": np.fmax, "EQ": np.equal, "NE": np.not_equal},
    **{"LT": np.less, "LE": np.less_equal, "GT": np.greater, "GE": np.greater_equal},
    **{"AndCondition": np.logical_and, "OrCondition": np.logical_or},
    "NotCondition": np.logical_not,
}
_SCIPY = {"Erf": "erf", "BesselJ": "jv", "BesselY": "yv", "BesselI": "iv", "BesselK": "kv"}

type _Component = tuple[int, ...]


class Tape:
    """Scalar expressions of a vector coefficient, as a list of operations with none repeated.

    For such small formulas this is several times as fast as code that is compiled for one cell.

    Args:
        expressions: They may hold derivatives by variables, and tensor algebra.
        inputs: The coefficient.
    """

    def __init__(self, expressions: Sequence[Any], inputs: Any) -> None:
        # The number of each value: an input's by its place, a constant's, an operation's.
        self._slots: dict[Any, int] = {f"input {i}": i for i in range(len(inputs))}
        self._known: dict[Any, int] = {}
        lowered = [apply_derivatives(apply_algebra_lowering(each)) for each in expressions]
        self._outputs = [self._slot(remove_complex_nodes(each), (), {}) for each in lowered]
        self._known.clear()
        self._steps = list(self._slots)[len(inputs) :]

    @np.errstate(all="ignore")
    def __call__(self, rows: Sequence[Array]) -> Array:
        """From the n values of each entry of the coefficient to (expressions, n)."""
        outputs = np.empty((len(self._outputs), len(rows[0])))
        for start in range(0, outputs.shape[1], _BATCH):
            batch = slice(start, start + _BATCH)
            values: list[Any] = [row[batch] for row in rows]
            for step in self._steps:
                constant = isinstance(step, float)
                values.append(step if constant else step[0](*[values[i] for i in step[1:]]))
            for output, slot in zip(outputs, self._outputs, strict=True):
                output[batch] = values[slot]
        return outputs

    def _slot(self, node: Any, component: _Component, indices: dict[int, int]) -> int:
        """Where one component of a node is kept, given the values of its free indices."""
        key = node, component, *(indices[count] for count in node.ufl_free_indices)
        if key not in self._known:
            self._known[key] = self._recorded(node, component, indices)
        return self._known[key]

    def _recorded(self, node: Any, component: _Component, indices: dict[int, int]) -> int:
        operands = node.ufl_operands
        match node:
            case classes.Coefficient():
                return component[0]
            case classes.Zero() | classes.RealValue():
                return self._step(0.0 if isinstance(node, classes.Zero) else float(node))
            case classes.Identity() | classes.PermutationSymbol():
                return self._step(float(node[component]))
            case classes.Variable():
                return self._slot(operands[0], component, indices)
            case classes.ListTensor():
                return self._slot(operands[component[0]], component[1:], indices)
            case classes.Indexed():
                fixed = classes.FixedIndex
                at = (int(i) if isinstance(i, fixed) else indices[i.count()] for i in operands[1])
                return self._slot(operands[0], tuple(at), indices)
            case classes.ComponentTensor():
                bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
                return self._slot(operands[0], (), indices | bound)
            case classes.IndexSum():
                count = operands[1][0].count()
                total = self._slot(operands[0], component, indices | {count: 0})
                for i in range(1, node.dimension()):
                    term = self._slot(operands[0], component, indices | {count: i})
                    total = self._step((np.add, total, term))
                return total
        function = _function(type(node).__name__)
        slots = [self._slot(o, component if o.ufl_shape else (), indices) for o in operands]
        return self._step((function, *slots))

    def _step(self, step: Any) -> int:
        return self._slots.setdefault(step, len(self._slots))


def _function(name: str) -> Callable[..., Any]:
    if name in _SCIPY:
        from scipy import special

        return getattr(special, _SCIPY[name])
    if name not in _NUMPY:
        raise InputError(f"UFL's {name} has no value at a point. Use algebra and functions only.")
    return _NUMPY[name]
