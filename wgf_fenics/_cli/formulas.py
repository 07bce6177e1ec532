"""Expressions of the densities, as the functions in UFL that the Python interface takes."""

import math
import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import ufl

from .._base.errors import InputError
from .expressions import CONSTANTS, Expression, folding
from .tables import AXES
from .text import plain

_NAMED_AS_IN_UFL = "sign sqrt exp ln sin cos tan sinh cosh tanh asin acos atan atan2".split()
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(ufl, name) for name in _NAMED_AS_IN_UFL},
    **{"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv},
    **{"<": ufl.lt, "<=": ufl.le, ">": ufl.gt, ">=": ufl.ge, "==": ufl.eq, "!=": ufl.ne},
    **{"plus": lambda a: a, "minus": operator.neg, "abs": abs, "log": ufl.ln},
    **{"min": folding(ufl.min_value), "max": folding(ufl.max_value)},
    "^": lambda a, b: a ** (int(b) if isinstance(b, float) and b in range(-99, 99) else b),
    "log10": lambda a: ufl.ln(a) / math.log(10),
    "hypot": lambda *sides: ufl.sqrt(sum(side**2 for side in sides)),
}
_LOGIC: dict[str, Callable[..., Any]] = {
    "not": ufl.Not,
    "and": folding(ufl.And),
    "or": folding(ufl.Or),
}


def of_density(
    text: str,
    dim: int,
    species: Mapping[str, int],
    own: int | None = None,
    *,
    timed: bool = False,
    coefficients: Sequence[str] = (),
) -> Callable[..., Any] | float:
    """The function f(rho, x) or f(rho, x, t) that the text states, or a number.

    Args:
        text: The expression.
        dim: That of the mesh.
        species: The names of the entries of rho, each with its place in the case file.
        own: The entry that the text's `rho` stands for, if any does.
        timed: Whether it may use t.
        coefficients: Further names. The function takes their values as keywords, in this order.
    """
    entries = [(plain(name), i) for i, name in enumerate(species)]
    entries += [(f"rho_{place + 1}", i) for i, place in enumerate(species.values())]
    entries += [] if own is None else [("rho", own)]
    densities = [(name, i) for name, i in dict.fromkeys(entries) if name.isidentifier()]
    further = list(map(plain, coefficients))
    variables = [*(name for name, _ in densities), *further, *AXES[:dim], *["t"] * timed]
    expression = Expression(text, variables)
    for name, meanings in Counter([*variables, *CONSTANTS]).items():
        if meanings > 1 and name in expression.names:
            raise InputError(
                f"{name!r} has two meanings here, as letter case does not count. Rename the "
                "species or the coefficient, or call the species rho_1, rho_2 and so on."
            )
    expression.evaluate(dict.fromkeys(variables), _refuse_steps)

    def function(rho: Any, x: Any, t: Any = None, **given: Any) -> Any:
        values = {"t": t, **dict(zip(AXES, x, strict=False))}
        values |= {name: rho[i] if len(species) > 1 else rho for name, i in densities}
        values |= zip(further, given.values(), strict=True)
        return _number(expression.evaluate(values, _in_ufl))

    if expression.constant is not None:
        return expression.constant
    return _Timed(text, function) if timed and "t" in expression.names else _Shown(text, function)


class _Shown:
    """A function that shows as its text in the record of a run."""

    def __init__(self, text: str, function: Callable[..., Any]) -> None:
        self.__name__, self._function = text, function

    def __call__(self, rho: Any, x: Any, **coefficients: Any) -> Any:
        return self._function(rho, x, **coefficients)

    def __repr__(self) -> str:
        return self.__name__


class _Timed(_Shown):
    def __call__(self, rho: Any, x: Any, t: Any) -> Any:  # type: ignore[override]
        return self._function(rho, x, t)


def _refuse_steps(operation: str, *_: None) -> None:
    if operation not in {*_ARITHMETIC, *_LOGIC, "where"}:
        raise InputError(
            f"An expression of the densities cannot use {operation!r}. Write it with "
            "where(condition, a, b), or with sin for what repeats."
        )


def _in_ufl(operation: str, *operands: Any) -> Any:
    if operation == "where":
        return ufl.conditional(_condition(operands[0]), *map(_number, operands[1:]))
    if operation in _LOGIC:
        return _LOGIC[operation](*map(_condition, operands))
    return _ARITHMETIC[operation](*map(_number, operands))


# UFL keeps conditions and numbers apart, and expressions do not.
def _number(value: Any) -> Any:
    return ufl.conditional(value, 1.0, 0.0) if isinstance(value, ufl.classes.Condition) else value


def _condition(value: Any) -> Any:
    return value if isinstance(value, ufl.classes.Condition) else ufl.ne(value, 0.0)
