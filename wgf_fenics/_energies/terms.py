"""The summands of an energy, each under a name."""

from collections.abc import Iterator

from .base import Energy, _Multiple, _On, _Sum


def terms(energy: Energy) -> dict[str, Energy]:
    """Each summand with its weight, named by its class. A second of a kind is "Potential 2"."""
    named: dict[str, Energy] = {}
    kinds = []
    for weight, term in _summands(energy, 1.0):
        kinds.append(kind := _kind(term))
        count = kinds.count(kind)
        named[f"{kind} {count}" if count > 1 else kind] = weight * term
    return named


def _kind(term: Energy) -> str:
    return _kind(term.energy) if isinstance(term, _On) else type(term).__name__.lstrip("_")


def _summands(energy: Energy, weight: float) -> Iterator[tuple[float, Energy]]:
    if isinstance(energy, _Sum):
        yield from _summands(energy.first, weight)
        yield from _summands(energy.second, weight)
    elif isinstance(energy, _Multiple):
        yield from _summands(energy.energy, weight * energy.factor)
    elif isinstance(energy, _On):
        for factor, term in _summands(energy.energy, weight):
            yield factor, _On(term, energy.species)
    else:
        yield weight, energy
