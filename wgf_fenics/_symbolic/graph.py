"""Walk through expressions, and rewrite them."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence

from .expression import Expr, apply


def ordered(roots: Iterable[Expr], stops: Container[Expr] = (), values: bool = False) -> list[Expr]:
    """Each node once, after its arguments. With `values`, none that only derivatives need."""
    order: dict[Expr, None] = {}
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, ready = stack.pop()
        if node in order:
            continue
        if ready or not node.args or node in stops:
            order[node] = None
            continue
        stack.append((node, True))
        args = node.args[:1] if values and node.op == "sloped" else node.args
        stack += [(arg, False) for arg in args[::-1] if arg not in order]
    return list(order)


def substituted(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """With these nodes replaced."""
    new = dict(replacements)
    for node in ordered(roots, replacements):
        if node not in new and any(arg in new for arg in node.args):
            new[node] = apply(node.op, *(new.get(arg, arg) for arg in node.args))
    return [new.get(root, root) for root in roots]


def mapped(roots: Sequence[Expr], function: Callable) -> list[Expr]:
    """With this function applied to all data that have an entry for each cell, in a fixed order."""
    leaves = [node for node in ordered(roots) if node.op in ("cells", "columns")]
    return substituted(roots, {leaf: Expr(leaf.op, value=function(leaf.value)) for leaf in leaves})


def depends(root: Expr, variables: Iterable[Expr]) -> bool:
    """Whether any of these occurs in it."""
    return not set(variables).isdisjoint(ordered([root]))


def uniform(root: Expr) -> bool:
    """Whether it is the same number at all places."""
    leaves = (node.op for node in ordered([root], values=True) if not node.args)
    return all(op in ("literal", "number", "column") for op in leaves)
