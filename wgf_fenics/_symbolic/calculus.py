"""Derivatives, by the chain rule in reverse.

Going backwards, a factor of zero comes before the overflow that it cancels. So the slopes of
1 / (1 + eˣ) for a large x, and of √max(x, 0) for a negative one, are 0 and not NaN.
"""

from collections.abc import Sequence

from .expression import ONE, ZERO, Expr, Value, lifted, product, where
from .graph import ordered
from .operations import CONDITIONS, OPERATIONS


def gradient(root: Expr, variables: Sequence[Expr], finite: bool = False) -> list[Expr]:
    """The derivative by each of these nodes, with the others held fixed.

    Args:
        root: The expression.
        variables: Leaves, or nodes within it.
        finite: Whether all its parts and their slopes are always finite, which is faster.
    """
    stops = set(variables)
    nodes, active = ordered([root], stops), set(stops)
    for node in nodes:
        args = node.args[1:2] if node.op == "sloped" else node.args
        if node.op not in CONDITIONS and not active.isdisjoint(args):
            active.add(node)
    adjoints = {root: ONE}
    for node in reversed(nodes):
        adjoint = adjoints.get(node, ZERO)
        if node in stops or node not in active or adjoint is ZERO:
            continue
        if node.op == "where":
            shares = [ZERO, where(node.args[0], adjoint, 0), where(node.args[0], 0, adjoint)]
        else:
            partials = OPERATIONS[node.op].partials(node, *node.args)
            shares = [_chained(adjoint, partial, finite) for partial in partials]
        for arg, share in zip(node.args, shares):
            if arg in active:
                adjoints[arg] = adjoints.get(arg, ZERO) + share
    return [adjoints.get(variable, ZERO) for variable in variables]


def slope(root: Expr, variable: Expr) -> Expr:
    """The derivative by one node."""
    return gradient(root, [variable])[0]


def _chained(adjoint: Expr, partial: Value, finite: bool) -> Expr:
    partial = lifted(partial)
    if partial.op == "negative":
        return -_chained(adjoint, partial.args[0], finite)
    return adjoint * partial if finite or partial.op == "literal" else product(adjoint, partial)
