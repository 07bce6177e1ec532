"""The one statement of the equation that every method steps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.parallel import largest, total
from .._base.schedules import ANY_TIME, Moment, Varying
from .._energies.convexity import require_convex
from .._energies.discrete import DiscreteEnergy
from .._tpfa import Operators
from .couplings import Coupled, FieldEquation, GradientEquation, coupled, stiffening
from .material import Material
from .mobility import Mobility
from .sources import Reaction
from .term import Term


class Velocity(NamedTuple):
    """Its component across each inner face and out of each boundary face, for each species."""

    inner: Array
    outer: Array


@dataclass(frozen=True)
class Model:
    """Φ ∂ρ/∂t + div(m(ρ) (v - k ∇ δE/δρ)) = what enters, for each species on this rank's cells.

    Densities have the shape (species, n). All methods are collective.

    Attributes:
        operators: The mesh and the medium, Φ and k.
        energy: E.
        viscosities: Shape (species, 1). The mobility is m(ρ) = ρ / viscosity, or `law` over that.
        saturated: Whether the species are saturations, which sum to 1 in each cell.
        offset: The potential where the mass is, (species, 1). See `potential_offset`.
        law: The mobility, if it is not linear.
        velocity: v, if there is one.
        terms: Sources, reactions and open boundaries.
        couplings: The equations of the energy's couplings.
        moment: The time at which all of this holds. Only a model from `at` has one.
    """

    operators: Operators
    energy: DiscreteEnergy
    viscosities: Array
    saturated: bool = False
    offset: Array | float = 0.0
    law: Mobility | None = None
    velocity: Varying[Velocity] | None = None
    terms: tuple[Term, ...] = ()
    couplings: tuple[Coupled, ...] = ()
    moment: Moment = ANY_TIME

    @property
    def variational(self) -> bool:
        """Whether the equation is a Wasserstein gradient flow, to which the paper applies."""
        return self.law is None and self.velocity is None and not self.terms

    @property
    def dissipates(self) -> bool:
        """Whether the equation never raises the energy."""
        return self.velocity is None and not self.terms and self.autonomous

    @property
    def convex(self) -> bool:
        """Whether the energy is known to be, apart from its convolutions.

        A concave local part without a squared gradient is refused outright.
        """
        concave = bool(self.gradients) and not self.energy.local.known_convex
        attracts = any(each.factor < 0 for each in self.couplings)
        return not (concave or attracts)

    @property
    def reacts(self) -> bool:
        """Whether it has a reaction."""
        return any(isinstance(each, Reaction) for each in self.terms)

    @property
    def linear(self) -> bool:
        """Whether the equation is, apart from sinks that run dry."""
        coupled = self.saturated or self.couplings or self.energy.convolutions
        plain = not coupled and self.energy.cap is None and self.material.linear
        return plain and all(term.linear for term in self.terms)

    @property
    def gradients(self) -> list[GradientEquation]:
        """The couplings that are squared gradients. They come first."""
        return [each for each in self.couplings if isinstance(each, GradientEquation)]

    @property
    def solved(self) -> list[FieldEquation]:
        """The couplings whose fields take a solve."""
        return [each for each in self.couplings if isinstance(each, FieldEquation)]

    @property
    def data(self) -> list[Varying[Any]]:
        """All that may vary in time."""
        potentials = [source for _, source in self.energy.sources]
        forced = [values for term in self.terms for values in term.data]
        forced += [each.data for each in self.solved]
        return [*potentials, *filter(None, [self.velocity]), *forced]

    @cached_property
    def jumps(self) -> list[float]:
        """The times at which the data jump."""
        return sorted({t for values in self.data for t in values.jumps})

    @cached_property
    def continuous(self) -> bool:
        """Whether they vary between those times too."""
        timed = any(isinstance(each, Reaction) and each.timed for each in self.terms)
        return timed or any(values.continuous for values in self.data)

    @property
    def autonomous(self) -> bool:
        """Whether nothing varies in time."""
        return not self.continuous and not self.jumps

    def samples(self, moment: Moment, density: Array) -> list[Array]:
        """The data that vary between jumps, and the rates of such reactions at these densities."""
        values = [each(moment) for each in self.data if each.continuous]
        found = [part for x in values for part in (x if isinstance(x, tuple) else [x])]
        for each in self.terms:
            if isinstance(each, Reaction) and each.timed:
                found.append(each.sampled(replace(self, moment=moment), density)[0])
        return found

    @property
    def accounts(self) -> list[str]:
        """The history's names for the amounts that enter."""
        names = (name for each in self.terms for row in each.accounts for name in row)
        return list(dict.fromkeys(filter(None, names)))

    def at(self, moment: Moment) -> "Model":
        """The model with the data of this moment. Not for a model that `at` has made."""
        if self.autonomous:
            return self
        now = replace(self, energy=self.energy.at(moment), moment=moment)
        # These hold at all times, and the material could not be built by one rank alone.
        vars(now).update(material=self.material, jumps=self.jumps, continuous=self.continuous)
        return now

    def with_energy(self, energy: DiscreteEnergy) -> "Model":
        """The model with this energy, and the equations of its couplings."""
        pair = self.saturated and len(self.viscosities) == 2
        anchors = next(filter(None, (term.anchors for term in self.terms)), None)
        couplings = coupled(self.operators, energy.couplings, pair, anchors)
        return replace(self, energy=energy, couplings=couplings)

    def after(self, t: float, dt: float) -> "Model":
        """The model at the end of this step."""
        return self.at(Moment(t + dt, t + dt / 2))

    @cached_property
    def centred_energy(self) -> DiscreteEnergy:
        """The energy less the potential's offset, which would cost digits."""
        potential = np.where(self.operators.walls, 0, self.energy.potential - self.offset)
        return replace(self.energy, potential=potential)

    @cached_property
    def material(self) -> Material:
        """The local laws."""
        added = stiffening(self.couplings, self.saturated)
        laws = self.energy.local, self.law, self.viscosities, added, self.saturated
        return Material(self.operators.mesh, *laws)

    def mobility(self, density: Array) -> Array:
        """m(ρ), if it is linear, or else something of its size."""
        return density / self.viscosities

    def floor(self, density: Array | float) -> Array | float:
        """What no flow can take these densities below. It does not communicate."""
        return 0.0 if self.law is None else np.minimum(self.law.lowest, density)

    def total_energy(self, density: Array) -> float:
        """E(ρ) on the whole mesh."""
        operators = self.operators
        own = self.energy.value(density, operators.capacity).sum()
        own += sum(each.energy(density, self.moment) for each in self.couplings)
        return float(total(operators.comm, own))

    def energy_size(self, density: Array) -> float:
        """That of its terms, which may cancel, and of their response to the density."""
        capacity = self.operators.capacity
        with np.errstate(all="ignore"):
            gradient, hessian = self.energy.derivatives(density)
            terms = np.abs(density * gradient) + np.abs(density * (hessian * density).sum(axis=1))
        size = np.where(np.isfinite(terms), terms, 0).sum(axis=0) @ capacity
        size += np.abs(self.energy.value(density, capacity)).sum()
        size += sum(each.size(density, self.moment) for each in self.couplings)
        return float(total(self.operators.comm, size))

    def fields(self, density: Array) -> Array:
        """That of each coupling, (couplings, n)."""
        fields = [each.field(density, self.moment) for each in self.couplings]
        return np.reshape(fields, (len(fields), density.shape[1]))

    def masses(self, density: Array) -> Array:
        """The mass of each species."""
        return total(self.operators.comm, density @ self.operators.capacity)

    def mean(self, density: Array) -> Array:
        """The mean density of each species, (species, 1)."""
        return self.masses(density)[:, None] / self.operators.volume

    def size(self, change: Array, density: Array) -> float:
        """The L¹ norm of a change relative to the mass, for the species where it is largest."""
        norms, masses = self.masses(np.array([np.abs(change), density]))
        return float((norms / np.maximum(masses, 1e-300)).max())

    def rate(self, density: Array) -> float:
        """Roughly the share of the mass that moves in unit time."""
        operators, energy, lifted = self.operators, self.centred_energy, self._lifted(density, 1e-3)
        potential = energy.derivatives(lifted)[0] + energy.field(lifted, operators.capacity)
        for each in self.couplings:
            potential = potential + each.weights * each.field(density, self.moment)
        faces = operators.mesh.layout.faces
        potential, mobility = operators.mesh.layout.with_ghosts(
            np.array([potential, self.mobility(density)])
        )
        drop = potential[:, faces.left] - potential[:, faces.right]
        # Upwind, so that a huge potential counts only where there is mass to fall from it.
        upstream = np.where(drop > 0, mobility[:, faces.left], mobility[:, faces.right])
        fluxes = operators.transmissibility * upstream * drop
        outflows = np.array([operators.outflow(flux) for flux in fluxes])
        return self.size(outflows / operators.capacity, density)

    def growth(self, density: Array) -> Array:
        """The rate at which reactions amplify a change of each density, (species, n)."""
        rates = np.zeros_like(density)
        for each in self.terms:
            if isinstance(each, Reaction):
                rates[:, each.cells] += np.einsum("iin->in", each.sampled(self, density)[1])
        return rates

    def check_energy(self, density: Array, lift: float = 1e-9) -> None:
        """Raise `InputError` unless the energy is convex near this density."""
        lifted = self._lifted(density, lift)
        require_convex(self.energy, self.operators.mesh, lifted, self.saturated)

    def _lifted(self, density: Array, share: float) -> Array:
        """Out of any vacuum, where E' may be infinite."""
        mean = self.mean(density)
        return (1 - share) * density + share * np.where(mean > 0, mean, 1e-6)


def potential_offset(operators: Operators, energy: DiscreteEnergy, density: Array) -> Array:
    """Collective. For each species, the lowest potential of the cells that are well filled.

    A mean would not do: one huge value, where no mass is, would take all digits of the others.
    """
    mean = total(operators.comm, density @ operators.capacity)[:, None] / operators.volume
    depth = np.where(density >= mean / 2, -energy.potential, -np.inf)
    return -largest(operators.comm, depth.max(axis=1, initial=-np.inf, keepdims=True))
