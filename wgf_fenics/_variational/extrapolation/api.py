"""The public extrapolations and distances.

The modules that need SciPy or POT are imported on first use, and on meshes only by rank 0.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array
from ..._base.checks import one_of, positive
from ..._base.errors import InputError
from ..._base.parallel import on_root, total
from ..._linalg import Work
from ..._mesh import Field, Mesh
from ..._tpfa import Operators
from ..ljko import TransportPotential
from .inputs import checked_alpha, checked_clouds, checked_densities, require_straight_lines
from .lagrangian import MAX_CELLS, cell_ends, lagrangian_extrapolation
from .viscosity import KINDS, ViscosityExtrapolation

_LAGRANGIAN = ("free_flow", "metric")


def extrapolate(
    mesh: Mesh, mu: Field, nu: Field, alpha: float, *, kind: str = "viscosity"
) -> Array:
    """Continue the Wasserstein geodesic from `mu` at time 0 through `nu` at time 1 to `alpha`.

    All ranks must call it.

    Args:
        mesh: The mesh.
        mu: The earlier density: a function of position, a number, an array of this rank's cells,
            a dict by region or a DOLFINx function.
        nu: The later density, with the same mass on each connected piece of the mesh.
        alpha: The time to reach, at least 1.
        kind: "viscosity" follows the Hamilton-Jacobi equation from `nu`, and "viscosity_from_mu"
            from `mu`; "viscosity_implicit" advances it implicitly. All three are made for near
            densities. In "free_flow" particles keep their
            velocity and cross. "metric" minimises `alpha W2²(., nu) - (alpha - 1) W2²(., mu)`,
            so that they stick. These two run on rank 0, in 1D and, with POT, in 2D.

    Returns:
        The density in this rank's cells. It is not negative, and has the mass of `nu`.

    Example:
        >>> mesh, mu, nu = wgf.interval(4), [1, 0, 0, 0], [0, 1, 0, 0]
        >>> wgf.extrapolate(mesh, mu, nu, 2, kind="free_flow").round(9)
        array([0., 0., 1., 0.])
    """
    kind = one_of("kind", kind, (*KINDS, *_LAGRANGIAN))
    alpha = checked_alpha(alpha)
    earlier, later = checked_densities(mesh, mu, nu)
    if kind in _LAGRANGIAN:
        return lagrangian_extrapolation(mesh, kind)(earlier, later, alpha)
    if alpha == 1:
        return later
    return ViscosityExtrapolation(Operators(mesh), Work(), kind)(earlier, later, alpha)


def extrapolate_points(
    x: ArrayLike,
    y: ArrayLike,
    alpha: float,
    *,
    kind: str,
    x_weights: ArrayLike | None = None,
    y_weights: ArrayLike | None = None,
    tol: float | None = None,
) -> tuple[Array, Array]:
    """Extrapolate from weighted points `x` at time 0 through `y` at time 1 to `alpha`.

    It works in the whole space, needs POT, and involves no other rank.

    Args:
        x: The earlier points, shape (dim, k).
        y: The later points, shape (dim, m).
        alpha: The time to reach, at least 1.
        kind: "free_flow" or "metric".
        x_weights: The masses of `x`. By default each is 1/k.
        y_weights: The masses of `y`, with the same sum. By default each is 1/m.
        tol: The root mean square distance by which the metric extrapolation's points may be off.
            The default is the least that can be certified, about 1e-5 of the clouds' size.

    Returns:
        The points, shape (dim, p), and their weights. "metric" gives one point for each of `y`,
        in order. "free_flow" gives one for each pair that an optimal plan joins, in the order of
        `y`, since the parts of a point that came from different places part again.

    Example:
        >>> points, weights = wgf.extrapolate_points([[0]], [[1]], 3, kind="free_flow")
        >>> points
        array([[3.]])
    """
    from .barycentres import metric_origins
    from .plans import optimal_plan

    kind, alpha = one_of("kind", kind, _LAGRANGIAN), checked_alpha(alpha)
    error = 0.0 if tol is None else positive("tol", tol)
    x, a, y, b = checked_clouds(x, x_weights, y, y_weights)
    if alpha == 1:
        return y.T, b
    if kind == "metric":
        origins = metric_origins(x, a, y, b, alpha, error)
    else:
        plan = optimal_plan(x, a, y, b)
        order = np.lexsort((plan.source, plan.target))
        origins, y, b = x[plan.source[order]], y[plan.target[order]], b.sum() * plan.share[order]
    return (y + (alpha - 1) * (y - origins)).T, b


def wasserstein_distance(mesh: Mesh, mu: Field, nu: Field) -> float:
    """The distance W2 between the fields `mu` and `nu` on `mesh`, whose equal masses are kept.

    In 1D it is exact for densities that are constant in each cell. In 2D and 3D it needs POT, and
    is exact for the cells' masses put at their centres, so it overstates moves of less than a
    cell: for those use `h_minus_one_distance`. Mass goes in straight lines, also across holes.
    All ranks must call it, and rank 0 does the work.

    Example:
        >>> mesh, mu, nu = wgf.interval(4), [1, 0, 0, 0], [0, 1, 0, 0]
        >>> round(wgf.wasserstein_distance(mesh, mu, nu), 9)  # a mass of 1/4 moves by 1/4
        0.125
    """
    densities = checked_densities(mesh, mu, nu, by_piece=False)
    require_straight_lines(mesh, "wasserstein_distance", "h_minus_one_distance")
    if mesh.dim > 1 and mesh.num_cells > MAX_CELLS:
        raise InputError(
            f"In {mesh.dim}D, wasserstein_distance takes up to {MAX_CELLS:,} cells, not "
            f"{mesh.num_cells:,}. Use a coarser mesh, or h_minus_one_distance."
        )
    masses, centers = mesh.gather(densities * mesh.volumes), mesh.gather(mesh.centers)
    shapes = mesh.layout.shapes() if mesh.dim == 1 else None

    def squared_distance() -> float:
        from .plans import optimal_plan
        from .quantiles import squared_distance_on_line

        assert masses is not None and centers is not None
        if shapes is not None:
            order = np.argsort(centers[0])
            return squared_distance_on_line(cell_ends(shapes)[:, order], *masses[:, order])
        plan = optimal_plan(centers.T, masses[0], centers.T, masses[1])
        moves = centers[:, plan.target] - centers[:, plan.source]
        return float(masses[1].sum() * plan.share @ (moves**2).sum(axis=0))

    return math.sqrt(mesh.comm.bcast(on_root(mesh.comm, "The distance", squared_distance)))


def h_minus_one_distance(mesh: Mesh, mu: Field, nu: Field) -> float:
    """The discrete H⁻¹ norm of `nu - mu` on `mesh`, with the weight `(mu + nu) / 2`.

    The schemes use it in place of W2, which it matches to second order for near densities. Where
    mass must cross a vacuum the norm is infinite, and the result is only large. It is computed in
    parallel, and all ranks must call it.

    Example:
        >>> mesh = wgf.interval(50)
        >>> round(wgf.h_minus_one_distance(mesh, 1, lambda x: 0.9 + 0.2 * x[0]), 3)
        0.018
    """
    earlier, later = checked_densities(mesh, mu, nu)
    potential = TransportPotential(Operators(mesh), "auto", Work())(earlier, later, floor=1e-9)
    return math.sqrt(abs(total(mesh.comm, potential @ ((later - earlier) * mesh.volumes))))
