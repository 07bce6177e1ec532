"""A vacuum stays exactly empty, and the parts of a species that it separates keep their masses."""

import numpy as np

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest, total
from .._mesh import components
from .._model import Model
from .._system import Linearization, System
from .conservation import modes
from .euler import EulerStep


class Compartments:
    """Without this, the rescaling to each species' mass would carry Newton's error over a seal."""

    def __init__(self, system: System) -> None:
        self._system, self._model = system, system.model
        # Cells that were connected. What has spread from them still is, which spares the search.
        self._connected: dict[int, Mask] = {}

    def restored(self, density: Array, past: tuple[Array, ...], base: Array) -> tuple[Array, Array]:
        """Collective. These densities with the mass that each compartment had in `past[0]`.

        Also how much of each species the `base` had misplaced, by repeating a flux that has ended.
        """
        operators, carried = self._model.operators, np.zeros(len(density))
        occupied = np.any([density, *past[:2]], axis=0)
        known = [self._connected.get(i, ~np.zeros_like(row)) for i, row in enumerate(occupied)]
        for species in np.flatnonzero(
            largest(operators.comm, (known & ~occupied).any(axis=1))
        ).tolist():
            labels, count = self._labels(occupied[species])
            if count <= 1:
                self._connected[species] = occupied[species]
                continue
            self._connected.pop(species, None)
            mode = modes(self._system, density)[:, species]
            parts = past[0][species] - density[species], mode[species], density[species]
            repeated = base[species] - past[0][species]
            sums = [
                np.bincount(labels, x * operators.capacity, count + 1) for x in (*parts, repeated)
            ]
            defects, answers, masses, misplaced = total(operators.comm, sums)
            carried[species] = np.abs(misplaced).sum()
            growth = np.where(np.abs(defects) < answers / 2, defects / answers, 0)
            density = density + mode * growth[labels]
            # A speck within the solver's error, which no factor brings back, stays as it was.
            specks = (2 * np.abs(defects) > masses)[labels]
            density[species, specks] = past[0][species, specks]
            density = self._system.closure.fitted(density)
        # Where the room is limited, one species comes back only as the others give way.
        return density, carried if self._system.closure.limit is None else carried + carried.sum()

    def _labels(self, occupied: Mask) -> tuple[Indices, int]:
        """Each cell's compartment from 1 on, or 0 if it is empty, and how many there are."""
        operators, layout = self._model.operators, self._model.operators.mesh.layout
        faces, comm, count = layout.faces, operators.comm, len(occupied)
        around = layout.with_ghosts(occupied.astype(float)) > 0
        linked = around[faces.left] & around[faces.right] & (operators.transmissibility > 0)
        inner = linked & (faces.right < count)
        labels = np.zeros(count, dtype=np.intp)
        if occupied.any():
            found = components(count, faces.left[inner], faces.right[inner])
            labels[occupied] = 1 + np.unique(found[occupied], return_inverse=True)[1]
        counts = comm.allgather(int(labels.max(initial=0)))
        if comm.size == 1:
            return labels, counts[0]
        # Only the pairs of compartments that touch across ranks travel.
        labels[occupied] += sum(counts[: comm.rank])
        ends = np.array([faces.left, faces.right])[:, linked & ~inner]
        pairs = np.unique(layout.with_ghosts(labels.astype(float))[ends].astype(np.intp), axis=1)
        merged = components(sum(counts) + 1, *np.hstack(comm.allgather(pairs)))
        return merged[labels], int(merged.max())


def pruned(step: EulerStep, solution: Linearization, share: float) -> Array:
    """Collective. Empty the cells that nothing has reached. What they hold is the solver's error.

    More than this share of the mass has come in a step so long that its last fluxes are round-off.
    """
    model, density, sources = step.model, solution.cells.density.copy(), step.base > 0
    for term, rates in zip(model.terms, solution.rates, strict=True):
        sources |= term.per_cell(np.maximum(rates.values, 0), density.shape[1]) > 0
    # An infinite potential draws something into any vacuum.
    for species in np.flatnonzero(model.masses(~sources * density) * ~model.material.singular):
        kept = density[species] * _reached(model, sources[species], solution.flux[species])
        lost, whole = model.masses(np.array([density[species] - kept, density[species]]))
        if lost <= share * (whole + 1e-6 / step.weights[species, 0]):
            density[species] = kept
    return step.system.closure.fitted(density)


def _reached(model: Model, sources: Mask, flux: Array) -> Mask:
    """Collective. The cells to which this flux leads from `sources`, and those themselves."""
    comm, layout, count = model.operators.comm, model.operators.mesh.layout, len(sources)
    faces, found = layout.faces, layout.with_ghosts(sources.astype(float)) > 0
    flowing = np.flatnonzero((flux != 0) & ~(found[faces.left] & found[faces.right]))
    ends = np.array([faces.left[flowing], faces.right[flowing]])
    up, down = np.where(flux[flowing] > 0, ends, ends[::-1])
    while True:
        before = np.count_nonzero(found[:count])
        while (fed := found[up]).any():
            found[down[fed]] = True
            up, down = up[~fed], down[~fed]
        if comm.size == 1 or not largest(comm, np.count_nonzero(found[:count]) > before):
            return found[:count]
        found = layout.with_ghosts(found[:count].astype(float)) > 0
