"""What a resumed run must share with the run that it continues.

Functions cannot be compared, so each part of the problem is reduced to a few weighted sums over
the cells. Stored checkpoints hold these sums: whoever changes one keeps the old form under
`Entry.also`, and whoever adds a part makes it None, or its `Entry.default`, where it is not used.
"""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._model import Model
from .._output.checkpoint import Entry, Identity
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
    }
