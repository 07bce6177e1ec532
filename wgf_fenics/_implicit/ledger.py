"""All of a model's exchanges, and the accounts of what they bring."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._model import Model
from .._model.forcing import Forcing, Opening, Outlet, Reaction, Supply
from .._model.reservoir import Aquifer, Injection, Wells
from .exchanges import Exchange, Reacting, Supplied
from .injection import Injected
from .material import Material
from .openings import Drained, Opened, Pressurised
from .wells import Perforated

_KINDS: dict[type[Forcing], type[Exchange[Any]]] = {
    Supply: Supplied,
    Reaction: Reacting,
    Opening: Opened,
    Outlet: Drained,
    Injection: Injected,
    Aquifer: Pressurised,
    Wells: Perforated,
}


def exchanges_of(model: Model, material: Material) -> list[Exchange[Any]]:
    """Collective. One for each forcing."""
    return [_KINDS[type(forcing)](forcing, model, material) for forcing in model.forcings]


def accounts(
    model: Model, exchanges: Sequence[Exchange[Any]], amounts: Sequence[Array]
) -> dict[str, float]:
    """Collective. The sums by name of each exchange's amounts, (species, k)."""
    if not exchanges:
        return {}
    here = [each.per_account(part) for each, part in zip(exchanges, amounts, strict=True)]
    names = [name for each in exchanges for row in each.forcing.accounts for name in row]
    sums = dict.fromkeys(model.accounts, 0.0)
    for name, amount in zip(names, total(model.operators.comm, np.vstack(here)).flat, strict=True):
        if name is not None:
            sums[name] += amount
    return sums
