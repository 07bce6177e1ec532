"""What a resumed run must share with the run that it continues.

Functions cannot be compared, so each part of the problem is reduced to a few weighted sums over
the cells. Stored checkpoints hold these sums: whoever changes one keeps the old form under
`Entry.also`, and whoever adds a part makes it None, or its `Entry.default`, where it is not used.
They are coarse, and `fingerprints.py` adds finer ones.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from .._base.arrays import Array, Indices
from .._base.errors import InputError
from .._base.parallel import largest, on_root, total
from .._base.schedules import Moment
from .._energies.capillary import CapillaryTerm
from .._mesh import Mesh
from .._model import Model
from .._model.mobility import FormulaMobility
from .._output.store.checkpoint import FILE, Checkpoint, Entry, Identity
from .options import Settings


def identity(model: Model, initial: Array, settings: Settings) -> Identity:
    """Collective. The same on any number of ranks, up to round-off."""
    operators, energy, mesh = model.operators, model.energy, model.operators.mesh
    weights = 1.5 + np.sin(np.outer([1.0, 0.37, 0.0019], mesh.layout.ids) + 1)

    def sums(values: Array) -> list[float]:
        return list(map(float, total(mesh.comm, values @ weights.T).ravel()))

    def levels(values: Array, unit: float) -> Entry:
        """Logarithmic above `unit`, so that a wall of 1e20 or infinity hides no other cell."""
        with np.errstate(all="ignore"):
            bent, plain = sums(np.arcsinh(np.nan_to_num(values / unit))), sums(values)
        return Entry([*bent, float(np.log(unit))], also=(plain,))

    mean = model.mean(initial)
    probe = (initial + mean) / 2
    with np.errstate(all="ignore"):
        gradient, hessian = energy.derivatives(probe)
        stiffness = np.vstack(list(hessian * probe))
    pressure = total(mesh.comm, np.abs(stiffness).sum(where=np.isfinite(stiffness)))
    derivatives = np.nan_to_num(np.vstack([gradient, stiffness]))
    # A run that began under the defaults of format 1 goes on under those of today.
    automatic = settings.scheme == "auto"
    implicit = settings.extrapolation_in_use == "viscosity_implicit" and settings.dt is None
    return {
        "mesh": f"{mesh.num_cells} {mesh.layout.kind} cells in {mesh.dim}D",
        "periods": mesh.layout.periods.tolist() if mesh.layout.periods.any() else None,
        "symmetry": mesh.layout.symmetry,
        "regions": None if mesh.layout.zones is None else "shared",
        "cell centres": sums(mesh.centers),
        "cell volumes": sums(mesh.volumes),
        "initial data": sums(initial),
        "energy": levels(derivatives, float(pressure / mesh.num_cells) or 1.0),
        "interaction": sums(energy.field(probe, operators.capacity)),
        "density cap": "none"
        if energy.cap is None
        else levels(energy.cap, float(mean.sum()) or 1.0),
        "porosity": sums(operators.capacity),
        "permeability": sums(operators.coupling),
        "viscosities": list(map(float, np.log(model.viscosities[:, 0]))),
        "t_start": [settings.t_start],
        "dt": "adaptive" if settings.dt is None else list(map(float, np.ravel(settings.dt))),
        "tol": "none" if settings.tol is None else [settings.tol],
        "scheme": Entry(settings.scheme, also=("evbdf2",) if automatic else ()),
        "extrapolation": Entry(
            settings.extrapolation_in_use, also=("viscosity",) if implicit else ()
        ),
        "face_weights": settings.face_weights,
        **_further_parts(model, initial, probe, settings.t_start, weights),
    }


def stored_identity(mesh: Mesh, output: object) -> Identity | None:
    """Collective. That of the run in a folder, if it holds one."""

    def look() -> Identity | None:
        path = Path(output).expanduser() / FILE if isinstance(output, str | PathLike) else None
        with suppress(InputError):  # the run itself says what is wrong with its folder
            return None if path is None else Checkpoint.read(path).identity
        return None

    return mesh.comm.bcast(on_root(mesh.comm, "Reading the checkpoint", look))


def _further_parts(
    model: Model, initial: Array, probe: Array, t_start: float, weights: Array
) -> Identity:
    """The parts that a closed flow with a linear mobility lacks."""
    operators, layout = model.operators, model.operators.mesh.layout
    # A run may be resumed with another t_end, so no probe can depend on that.
    times = [t_start, *(t for t in model.jumps if t > t_start)]
    times += [t_start + delay for delay in (1e-9, 1e-3, 0.37) * model.continuous]

    def sums(values: Array, cells: Indices | slice = slice(None)) -> list[float]:
        weighted = np.nan_to_num(values) @ weights[:, cells].T
        return total(operators.comm, weighted).ravel().tolist()

    def over_time(part: Callable[[Moment], list[float]]) -> list[float]:
        found: list[float] = []
        for t in times:
            with suppress(InputError), np.errstate(all="ignore"):  # data need not reach that far
                found += part(Moment(t, t))
        return found

    def potential(moment: Moment) -> list[float]:
        return sums(np.broadcast_to(model.at(moment).energy.potential, probe.shape))

    def velocity(moment: Moment) -> list[float]:
        assert model.velocity is not None
        along = model.velocity(moment).inner * layout.faces.normals[:, None]
        return sums(np.array([operators.collect(row, row) for axis in along for row in axis]))

    def terms(moment: Moment) -> list[float]:
        found = []
        for each in model.terms:
            numbers, parts = each.fingerprint(replace(model, moment=moment), probe)
            found += numbers
            parts = [np.ones(len(each.cells)), *parts]
            found += [number for part in parts for number in sums(part, each.cells)]
        return found

    def couplings(moment: Moment) -> list[float]:
        found = []
        for each in model.couplings:
            stiffness = each.through + each.spread
            parts = (
                each.own,
                operators.collect(stiffness, stiffness),
                (each.constant(moment) if each in model.solved else 0) + 0 * each.own,
            )
            found += [each.factor, *each.charges.ravel().tolist(), *sums(np.array(parts))]
        return found

    def laws() -> list[float] | None:
        """Over all saturations, as two tables may differ in a single row."""
        capillary = any(isinstance(term, CapillaryTerm) for _, term in model.energy.local.terms)
        if not model.saturated or (model.law is None and not capillary):
            return None
        found, energy = np.zeros((2, *probe.shape)), model.energy.local
        for s in np.linspace(0.01, 0.99, 50):
            density = np.full_like(probe, s)
            found[0] += s * np.arcsinh(energy.derivatives(density)[0])
            found[1] += 0 if model.law is None else s * model.law.factors(density).own
        return sums(found)

    timed = any(not source.constant for _, source in model.energy.sources)
    return {
        "mobility": [x for part in _mobility(model, initial, probe) for x in sums(part)] or None,
        "laws of the saturations": laws(),
        "velocity": None if model.velocity is None else over_time(velocity),
        "potential in time": over_time(potential) if timed else None,
        "sources and boundaries": over_time(terms) or None,
        "gradients and fields": over_time(couplings) or None,
        "accounts": ", ".join(model.accounts) or None,
        "schedules": [t - t_start for t in model.jumps] or None,
    }


@np.errstate(all="ignore")
def _mobility(model: Model, initial: Array, probe: Array) -> list[Array]:
    """At two states. A formula is split by the power that it has at 1e-12 of the peak."""
    law, mesh, states = model.law, model.operators.mesh, [f * probe + 0.01 for f in (1, 0.37)]
    if not isinstance(law, FormulaMobility):
        return [] if law is None else [law.factors(state).own for state in states]
    peaks = largest(mesh.comm, initial.max(axis=1, initial=0))[:, None]
    peaks, powers = np.where(peaks > 0, peaks, 1), np.ones_like(peaks)
    for i in range(len(peaks)):
        thin = np.where(np.arange(len(peaks))[:, None] == i, 1e-12, 1e-3) * peaks + 0 * probe
        value, slopes = law.formula.sampled(thin, mesh.centers)
        found = np.where(value[i] > 0, thin[i] * slopes[i, i] / value[i], np.inf)
        lowest = -largest(mesh.comm, np.nan_to_num(-found, nan=-np.inf).max(initial=-1e300))
        powers[i] = max(round(float(lowest), 6), 0) if lowest < 1e300 else 1
    parts = []
    for state in states:
        ramp = np.where(powers == 0, np.minimum(state / law.least, 1), 1)
        parts += [state**powers * ramp, law.formula.sampled(state, mesh.centers)[0] / state**powers]
    return parts
