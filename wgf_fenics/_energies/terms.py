"""The summands of an energy, each under a name."""

from collections.abc import Iterator

from .base import Energy, _Multiple, _Sum


def terms(energy: Energy) -> dict[str, Energy]:
    """Each summand with its weight, named by its class. A second of a kind is "Potential 2"."""
    named: dict[str, Energy] = {}
    kinds = []
    for weight, term in _summands(energy, 1.0):
        # What only narrows a term, to some species say, goes by that term's name.
        kinds.append(kind := type(getattr(term, "energy", term)).__name__.lstrip("_"))
        count = kinds.count(kind)
        named[f"{kind} {count}" if count > 1 else kind] = weight * term
    return named


def _summands(energy: Energy, weight: float) -> Iterator[tuple[float, Energy]]:
    if isinstance(energy, _Sum):
        yield from _summands(energy.first, weight)
        yield from _summands(energy.second, weight)
    elif isinstance(energy, _Multiple):
        yield from _summands(energy.energy, weight * energy.factor)
    else:
        yield weight, energy
