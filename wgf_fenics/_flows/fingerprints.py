"""Each datum of a problem on its own scale, and functions of time over the span that has run.

A datum becomes the logarithm of its size, and sums of its entries over that size with weights that
look random. So a small datum does not hide behind a large one, nor one arrangement behind another.
Checkpoints hold these numbers: whoever changes them must store them under another name.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._base.parallel import largest, total
from .._base.schedules import Moment
from .._model import Model
from .._model.mobility import FormulaMobility
from .._model.term import Term
from .._stepping import State

# At least half of so many moments of a run are kept, spread evenly over its steps.
_MOMENTS = 256
# Laws are read at so many densities in each cell.
_PROBES = 6

type _Prints = dict[str, Array]


class Fingerprints:
    """Collective. Those of a run, which goes on from the `moments` of a checkpoint if it has any.

    Attributes:
        stored: What a checkpoint holds. It is kept up to date as `observe` sees the states.
    """

    def __init__(self, model: Model, initial: Array, t_start: float, moments: list[float]) -> None:
        self._model, self._ids = model, model.operators.mesh.layout.ids
        peaks = largest(model.operators.comm, initial.max(axis=1, initial=0))
        rows = np.arange(_PROBES * len(initial)).reshape(_PROBES, -1, 1)
        shares = (1 + _noise(self._ids + 0.37 * rows)) / 2
        self._probes = shares * (
            1 if model.saturated else np.where(peaks > 0, 1.5 * peaks, 1)[:, None]
        )
        fixed = {name: np.concatenate(parts) for name, parts in self._fixed(initial).items()}
        starts = [t_start, *(t for t in model.jumps if t > t_start)]
        fixed |= _summed({Moment(t, t): self._at(Moment(t, t)) for t in starts}, "")
        self._fixed_prints = fixed
        self._seen = {m: self._at(m) for m in map(Moment._make, zip(moments[::2], moments[1::2]))}
        self.stored: dict[str, list[float]] = {}
        self._update()

    def observe(self, state: State) -> None:
        """Collective. Take note of the data with which this state was reached."""
        stride = 2 ** (2 * state.step // _MOMENTS).bit_length() // 2 or 1
        if not self._model.continuous or not state.step or state.step % stride:
            return
        moment = Moment(float(state.t), float(state.t - state.dt / 2))
        self._seen[moment] = self._at(moment)
        if len(self._seen) > _MOMENTS:
            self._seen = dict(list(self._seen.items())[1::2])
        self._update()

    def _update(self) -> None:
        prints = self._fixed_prints | _summed(self._seen, " over the time already run")
        self.stored.update({name: values.tolist() for name, values in prints.items()})
        self.stored["moments"] = [t for moment in self._seen for t in moment]

    @np.errstate(all="ignore")
    def _fixed(self, initial: Array) -> dict[str, list[Array]]:
        model, operators, energy = self._model, self._model.operators, self._model.energy
        faces, law, probes = operators.mesh.layout.faces, model.law, self._probes
        # On each cell's two sides, so that a medium that is mirrored or turned is another.
        sided = [operators.transmissibility * (1.5 + axis) for axis in faces.normals]
        mirrored = [operators.transmissibility * (1.5 - axis) for axis in faces.normals]
        parts = {
            "initial data": [initial],
            "porosity": [np.log(operators.capacity)],
            "permeability": [
                np.log(list(map(operators.collect, sided, mirrored))),
                operators.walls,
            ],
            "energy": [energy.local.derivatives(probe)[0] for probe in probes],
            "interaction": [energy.field(probes[0], operators.capacity)],
            "density cap": [] if energy.cap is None else [np.log(energy.cap)],
        }
        if isinstance(law, FormulaMobility):
            parts["mobility"] = [law.formula.sampled(x, operators.mesh.centers)[0] for x in probes]
        elif law is not None:
            parts["laws of the saturations"] = [law.factors(probe).own for probe in probes]
        parts["gradients and fields"] = [
            part
            for each in model.couplings
            for ties in (each.through, each.spread)
            for part in (each.own, operators.collect(ties, ties), each.weights + 0 * each.own)
        ]
        return {name: list(map(self._print, arrays)) for name, arrays in parts.items() if arrays}

    @np.errstate(all="ignore")
    def _at(self, moment: Moment) -> _Prints:
        """Nothing if the data do not reach that far."""
        with suppress(InputError):
            found: dict[str, list[Array]] = {}
            for name, values in self._varying(replace(self._model, moment=moment)):
                found.setdefault(name, []).append(values)
            return {name: np.concatenate(parts) for name, parts in found.items()}
        return {}

    def _varying(self, model: Model) -> Iterator[tuple[str, Array]]:
        operators, moment, layout = model.operators, model.moment, model.operators.mesh.layout
        zeros = np.zeros(self._probes.shape[1:])
        yield "potential", self._print(model.energy.potential + zeros)
        for weight, source in model.energy.sources:
            yield "potential", self._print(weight * source(moment) + zeros)
        if model.velocity is not None:
            inner, outer = model.velocity(moment)
            along = (inner * layout.faces.normals[:, None]).reshape(-1, inner.shape[1])
            yield "velocity", self._print(np.array([operators.collect(x, x) for x in along]))
            yield "velocity", self._print(outer, self._face_keys(slice(None)))
        for each in model.solved:
            background, *on_walls = each.data(moment)
            yield "data of Poisson", self._print(background)
            yield (
                "data of Poisson",
                self._print(np.array(on_walls), self._face_keys(slice(None))),
            )
        for term in model.terms:
            yield from (("sources and boundaries", x) for x in self._of_term(model, term))

    def _of_term(self, model: Model, term: Term) -> Iterator[Array]:
        keys = self._ids[term.cells] if term.faces is None else self._face_keys(term.faces)
        for part in [np.ones(len(keys)), *term.details(model, self._probes)]:
            yield self._print(part, keys, term.labels, len(term.accounts))

    def _face_keys(self, faces: Indices | slice) -> Array:
        boundary = self._model.operators.mesh.layout.boundary
        turns = np.array([0.11, 0.23, 0.47])[: len(boundary.normals)] @ boundary.normals[:, faces]
        return self._ids[boundary.cells[faces]] + turns

    def _print(
        self,
        values: Array,
        keys: Array | Indices | None = None,
        labels: Indices | None = None,
        count: int = 1,
    ) -> Array:
        """For each row of values at places with these keys, and each label among the places."""
        operators, keys = self._model.operators, self._ids if keys is None else keys
        rows = np.nan_to_num(np.asarray(values, dtype=float), posinf=0, neginf=0)
        rows = rows.reshape(int(np.prod(rows.shape[:-1])), len(keys))
        labels = np.zeros(len(keys), dtype=np.intp) if labels is None else labels
        sizes = np.full((len(rows), count), 1e-300)
        for size, row in zip(sizes, rows, strict=True):
            np.maximum.at(size, labels, np.abs(row))
        sizes, weights = largest(operators.comm, sizes), _noise(keys)
        shares = rows / sizes[:, labels]
        # The second sum sees small entries beside large ones, but not yet their round-off.
        bent = np.vstack([shares * weights, np.arcsinh(1e5 * shares) * weights**3 / 10])
        sums = total(operators.comm, [np.bincount(labels, row, count) for row in bent])
        return np.concatenate([np.log(sizes), sums / np.sqrt(operators.mesh.num_cells)]).ravel()


def _noise(keys: Array | Indices) -> Array:
    """Between -1 and 1. It is smooth in the keys, so their round-off does not matter."""
    return np.sin(12.9898 * keys + 3 * np.sin(0.7548 * keys) + 1)


def _summed(prints: dict[Moment, _Prints], suffix: str) -> _Prints:
    """Over moments, each with a weight of its own."""
    sums: _Prints = {}
    for number, each in enumerate(prints.values()):
        for name, values in each.items():
            weight = (2 + np.sin(1.0 + 12.9898 * number)) / np.sqrt(len(prints))
            sums[name + suffix] = sums.get(name + suffix, 0) + weight * values
    return sums
