"""What the solver does beyond Newton's method on the exact equations, each with its reason.

None of them changes the equations. Each has a test that fails without it, and
`python -m benchmarks.robustness.safeguards` counts what goes wrong when it is switched off.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum


class Safeguard(Enum):
    """Each is true unless it is switched off."""

    REGULARISATION = "A very long step rounds the storage out of the Jacobian's diagonal."
    KEPT = "An update must not reach a bound at which the potential is infinite."
    CHOP = "Newton's method cycles across the inflection of a fractional flow (Jenny et al. 2009)."
    STRETCH = "A mobility has no slope at its residual, and a capillary pressure almost a pole."
    RELIEF = "A capillary pressure that overshoots would drive the mobile phases for no reason."
    RANGE = "An update must not pass the density at which a mobility ends."
    ITERATE_MASS = "Bounds and inexact linear solves give iterates the wrong mass."
    KEEPS = "Round-off can drown a loss of mass that no rescaling gives back to a jam."
    DAMPING = "Iterations that gain nothing are in a cycle."
    JITTER = "A prediction that carries on the noise of earlier solves stirs a state at rest."
    SHOCK_GUESS = "A cell that a shock has passed will not go on changing as fast."
    SEED = "A species that is absent has an infinite potential, from which no update leads."
    REBLEND = "A prediction that was far off has chosen the wrong blend of fluxes."
    SETBACKS = "Some round-off, as that of a linear solve, shows only as iterations without gain."
    AT_REST = "Where nothing flows but round-off, no iteration gets any closer."
    PRUNING = "Linear solves leave traces in cells that no flux has reached."
    COMPARTMENTS = "A correction of the mass would carry Newton's error over a seal."
    VALVES = "Settled at pressures that are still wrong, a stiff well's valves open one by one."
    TEMPERED = "Where a potential is flat, the linearisation sees no limit to a rise in density."

    def __bool__(self) -> bool:
        return self not in _OFF


_OFF: set[Safeguard] = set()


@contextmanager
def without(*safeguards: Safeguard) -> Iterator[None]:
    """Switch these off within the block, to see what they are good for."""
    _OFF.update(safeguards)
    try:
        yield
    finally:
        _OFF.difference_update(safeguards)
