"""What a resumed run must share with the run that it continues.

Functions cannot be compared, so each part of the problem is reduced to a few weighted sums over
the cells. Stored checkpoints hold these sums: a change to them is a change of format.
"""

import numpy as np

from .._base.arrays import Array
from .._base.parallel import total
from .._model import Model
from .._output.checkpoint import Identity
from .options import Settings


def identity(model: Model, initial: Array, settings: Settings) -> Identity:
    """Collective. The same on any number of ranks, up to round-off."""
    operators, energy, mesh = model.operators, model.energy, model.operators.mesh
    weights = 1.5 + np.sin(np.outer([1.0, 0.37, 0.0019], mesh.layout.ids) + 1)

    def sums(values: Array) -> list[float]:
        return list(map(float, total(mesh.comm, values @ weights.T).ravel()))

    probe = (initial + model.mean(initial)) / 2
    with np.errstate(all="ignore"):
        gradient, hessian = energy.derivatives(probe)
    result: Identity = {
        "mesh": f"{mesh.num_cells} {mesh.layout.kind} cells in {mesh.dim}D",
        "cell centres": sums(mesh.centers),
        "cell volumes": sums(mesh.volumes),
        "initial data": sums(initial),
        "energy": sums(np.nan_to_num(np.vstack([gradient, *(hessian * probe)]))),
        "interaction": sums(energy.field(probe, operators.capacity)),
        "density cap": "none" if energy.cap is None else sums(energy.cap),
        "porosity": sums(operators.capacity),
        "permeability": sums(operators.coupling),
        "viscosities": list(map(float, np.log(model.viscosities[:, 0]))),
        "t_start": [settings.t_start],
        "dt": "adaptive" if settings.dt is None else list(map(float, np.ravel(settings.dt))),
        "tol": "none" if settings.tol is None else [settings.tol],
    }
    for name in ("scheme", "extrapolation", "face_weights"):
        result[name] = getattr(settings, name)
    return result
