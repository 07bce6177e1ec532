"""The check that an energy is convex where a flow goes."""

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError
from .._base.parallel import together
from .._mesh import Mesh
from .couplings import GradientCoupling
from .discrete import DiscreteEnergy


def require_convex(energy: DiscreteEnergy, mesh: Mesh, density: Array, saturated: bool) -> None:
    """Collective. Raise `InputError` unless the local terms are convex at positive densities."""
    with together(mesh.comm, "Checking the energy"), np.errstate(all="ignore"):
        gradient, hessian = energy.derivatives(density)
        defined = np.isfinite(gradient).all(axis=0) & np.isfinite(hessian).all(axis=(0, 1))
        if not defined.all():
            raise InputError(
                f"The energy has no finite derivatives {_place(mesh, density, defined.argmin())}. "
                "It must be twice differentiable for all positive densities."
            )
        size = np.abs(hessian).max(axis=(0, 1))
        for coupling in energy.couplings:
            if isinstance(coupling, GradientCoupling) and coupling.factor > 0:
                # On short waves, which are what backward diffusion harms, that term wins.
                pairs = (coupling.charges * coupling.charges.T)[..., None]
                hessian = hessian + 1e4 * pairs * size * (coupling.kappa > 0)
        if saturated:
            hessian = hessian[1:, 1:] - hessian[:1, 1:] - hessian[1:, :1] + hessian[0, 0]
        lowest = hessian[0, 0] if len(hessian) == 1 else np.linalg.eigvalsh(hessian.T)[:, 0]
        concave = lowest < -1e-10 * size
        if concave.any():
            cell = concave.argmax()
            raise InputError(
                f"The energy is not convex: its second derivative is {lowest[cell]:.3g} "
                f"{_place(mesh, density, cell)}. The flow would diffuse backwards there. "
                "Check the signs, or add a convex term such as Entropy(), or a SquaredGradient()."
            )


def _place(mesh: Mesh, density: Array, cell: np.intp) -> str:
    values, position = (", ".join(f"{v:.4g}" for v in a[:, cell]) for a in (density, mesh.centers))
    return f"at the density {values} and x = ({position})"
