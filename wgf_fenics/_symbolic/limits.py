"""Read from a formula how it behaves as a variable falls to zero, and where it jumps."""

from .calculus import slope
from .expression import ONE, ZERO, Expr, apply, data, log, where
from .graph import depends, ordered, substituted, uniform
from .kernel import evaluate


def factored(root: Expr, variable: Expr) -> tuple[float, Expr]:
    """The power p and the rest g of root = variableᵖ g, as far as its algebra shows a factor."""
    return _factors(root, variable, {})[root]


def without_logarithm(root: Expr, variable: Expr) -> tuple[Expr, Expr] | None:
    """The parts a and b of root = a + b x ln x, or None if it has x's logarithm in another way."""
    logarithm = Expr("symbol")
    logs = [node for node in ordered([root]) if node.op == "log"]
    split = {}
    for node in logs:
        power, rest = factored(node.args[0], variable)
        if power:
            split[node] = _number(power) * logarithm + (ZERO if rest is ONE else log(rest))
    (rewritten,) = substituted([root], split)
    multiple = slope(rewritten, logarithm)
    power, rest = factored(multiple, variable)
    if power != 1 or depends(multiple, [logarithm]):
        return None
    return substituted([rewritten], {logarithm: ZERO})[0], rest


def distances_to_jumps(root: Expr, variable: Expr, otherwise: Expr) -> list[Expr]:
    """For each comparison, how far the variable is from flipping it, if the value jumps there."""
    nodes, found = ordered([root], values=True), []
    extremes = [set(node.args[1:]) for node in nodes if node.op == "where"]
    for node in nodes:
        if node.op in ("less", "less_equal") and set(node.args) not in extremes:
            margin = node.args[0] - node.args[1]
            if (rise := slope(margin, variable)) is not ZERO:
                gap = Expr.__sub__(
                    *(substituted([root], {node: x})[0] for x in (ZERO < ONE, ONE < ZERO))
                )
                # At a kink, the two branches meet.
                (there,) = substituted([gap], {variable: variable - margin / rise})
                found.append(where(2 * abs(there) > abs(gap), abs(margin / rise), otherwise))
    return found


type _Factors = dict[Expr, tuple[float, Expr]]


def _factors(root: Expr, variable: Expr, found: _Factors) -> _Factors:
    def lowest(*args: Expr) -> tuple[float, list[Expr]]:
        """The least of their powers, and each over that."""
        power = min((found[arg][0] for arg in args if not _vanishes(arg)), default=0.0)
        if not power:
            return 0.0, list(args)
        parts = [(0.0, ZERO) if _vanishes(arg) else found[arg] for arg in args]
        return power, [rest * _raised(variable, own - power) for own, rest in parts]

    for node in ordered([root], [variable]):
        found[node] = (1.0, ONE) if node is variable else (0.0, node)
        if node is variable or not any(found[arg][0] for arg in node.args):
            continue
        (power, rest), (other, last) = found[node.args[0]], found[node.args[-1]]
        match node.op:
            case "multiply" | "product":
                found[node] = power + other, apply(node.op, rest, last)
            case "divide":
                found[node] = power - other, rest / last
            case "negative" | "absolute":
                found[node] = power, apply(node.op, rest)
            case "sqrt":
                found[node] = power / 2, apply("sqrt", rest)
            case "power" if uniform(node.args[1]):
                found[node] = power * float(evaluate(node.args[1])), rest ** node.args[1]
            case "add" | "subtract":
                power, rests = lowest(*node.args)
                found[node] = power, apply(node.op, *rests) if power else node
            case "where":
                power, rests = lowest(*node.args[1:])
                found[node] = power, where(node.args[0], *rests) if power else node
    return found


def _vanishes(node: Expr) -> bool:
    return node.op in ("literal", "number") and node.value == 0


def _number(value: float) -> Expr:
    return ONE if value == 1 else data(value)


def _raised(variable: Expr, power: float) -> Expr:
    return variable ** _number(power) if power else ONE
