"""What may hold on a part of the boundary. Each value is a field, and may vary in time."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._base.public import Public


@dataclass(frozen=True)
class Dirichlet(metaclass=Public):
    """The density on the boundary. A `value` of 0 absorbs all that arrives.

    With a `SquaredGradient`, the second condition there is div(κ ∇ρ) = 0.

    Example:
        >>> boundaries = {"left": wgf.Dirichlet(1), "right": wgf.Dirichlet(lambda x, t: t * x[1])}
    """

    value: Any


@dataclass(frozen=True)
class Inflow(metaclass=Public):
    """The flux into the domain, per unit area and time.

    A negative `rate` draws mass out. Where a cell has run dry, it takes only what arrives.
    For a `MultiphaseFlow` it is a dict of volumes by phase.

    Example:
        >>> boundaries = {"top": wgf.Inflow(0.5)}
    """

    rate: Any


@dataclass(frozen=True)
class Robin(metaclass=Public):
    """An outward flux of `coefficient` (ρ - `outside`), per unit area and time.

    Example:
        >>> boundaries = {"all": wgf.Robin(2, outside=0.1)}
    """

    coefficient: Any
    outside: Any = 0.0


@dataclass(frozen=True)
class Outflow(metaclass=Public):
    """The drift carries mass out freely. Nothing diffuses across, and nothing enters.

    Example:
        >>> boundaries = {"right": wgf.Outflow()}
    """


@dataclass(frozen=True)
class Pressure(metaclass=Public):
    """A boundary of a `MultiphaseFlow` through which the phases flow both ways.

    Attributes:
        value: The pressure on it. Under gravity it is usually a function of the height.
        phase: Whose pressure that is, by default the first phase's.
        saturations: What lies outside, as a dict by phase, in which one may be left out. By
            default it is the initial state of the cell beside each face, with its capillary
            pressure continued to the face. So an equilibrium stays at rest.

    Example:
        >>> aquifer = wgf.Pressure(2e5, saturations={"water": 1})
        >>> boundaries = {"top": wgf.Pressure(1e5), "bottom": aquifer}
    """

    value: Any
    _: KW_ONLY
    phase: str | None = None
    saturations: Any = None


type Condition = Dirichlet | Inflow | Robin | Outflow
