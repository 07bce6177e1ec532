"""The energy of pairs of masses.

The smooth part of W is summed by FFT on a uniform grid, of up to 16 nodes a cell before padding,
with Lagrange interpolation. The rest vanishes beyond about three cells, and is a distributed sparse
matrix. The whole is symmetric. Two centres count as at least half a cell's width apart.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._base.arrays import Array, Indices, Mask
from .._base.errors import InputError
from .._base.parallel import together
from .._mesh import Mesh
from .base import Energy
from .discrete import DiscreteEnergy
from .grid_sum import Grid, GridSum, nested_grids
from .kernel import Kernel

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Interaction(Energy):
    """Half the double integral of `W(|x - y|) rho(x) rho(y)`.

    With several species, `rho` is their sum. On a periodic mesh, the distance is that to the
    nearest image.

    Args:
        W: Takes a NumPy array of positive distances and returns the kernel's values. Where it
            grows with the distance, masses attract. It may have an integrable singularity at 0,
            as `np.log` has.

    Example:
        >>> swarm = wgf.PorousMedium(2) + wgf.Interaction(lambda r: -np.exp(-(r**2)))
    """

    def __init__(self, W: Callable[[Array], ArrayLike]) -> None:
        if not callable(W):
            raise InputError(
                f"Interaction takes a function of the distance, such as lambda r: r**2, not {W!r}."
            )
        self._function = W

    def discretize(self, mesh: Mesh, species: int) -> DiscreteEnergy:
        if symmetry := mesh.layout.symmetry:
            raise InputError(
                f"Interaction needs the distances between points, and the cells of a {symmetry} "
                "mesh are whole rings or shells. Use a mesh without symmetry, such as a disk."
            )
        return DiscreteEnergy(convolutions=((1.0, _Convolution(mesh, Kernel(self._function))),))

    def __repr__(self) -> str:
        return f"Interaction({getattr(self._function, '__name__', 'W')})"


class _Convolution:
    """The kernel's sum over all cells, split into smooth parts on grids and a sparse rest.

    The first grid sums the kernel softened at its radius. Each finer one adds, among its own
    members, what softening at a smaller radius changes. What is left acts between close pairs.
    """

    def __init__(self, mesh: Mesh, kernel: Kernel) -> None:
        comm = mesh.comm
        # Only the set-up sees all centres, so that every rank lays the same grids.
        shares = comm.allgather(np.vstack([mesh.centers, mesh.volumes]))
        cells = np.hstack(shares)
        own = np.repeat(np.arange(comm.size), [share.shape[1] for share in shares]) == comm.rank
        points, volumes = cells[:-1] - cells[:-1].min(axis=1, keepdims=True), cells[-1]
        periods = mesh.layout.periods
        with together(comm, "Evaluating Interaction's W"):
            grids = nested_grids(points, volumes, periods)
            self._far = [GridSum(comm, grid, own, partial(_band, kernel, grid)) for grid in grids]
            near = _near_field(kernel, grids, points, volumes ** (1 / mesh.dim), own, periods)
        sizes = len(mesh.volumes), len(volumes)
        pattern = (indices.astype(PETSc.IntType) for indices in (near.indptr, near.indices))
        self._near = PETSc.Mat().createAIJ((sizes, sizes), csr=(*pattern, near.data), comm=comm)
        self._masses, self._sums = self._near.createVecRight(), self._near.createVecLeft()

    def __call__(self, masses: Array) -> Array:
        self._masses.array[:] = masses
        self._near.mult(self._masses, self._sums)
        return np.sum([self._sums.array_r, *(far(masses) for far in self._far)], axis=0)


def _band(kernel: Kernel, grid: Grid, distance: Array) -> Array:
    """The part of the kernel that this grid sums."""
    values = kernel.softened(distance, grid.radius)
    return values if np.isinf(grid.reach) else values - kernel.softened(distance, grid.reach)


def _near_field(
    kernel: Kernel, grids: list[Grid], points: Array, widths: Array, own: Mask, periods: Array
) -> "csr_array":
    """This rank's rows of what the grids leave out."""
    from scipy.sparse import csr_array

    own_share = kernel.own(widths, len(points))
    row_of = np.cumsum(own) - 1
    finest = np.sum([grid.members for grid in grids], axis=0) - 1
    near = csr_array((int(own.sum()), len(own)))
    for level, grid in enumerate(grids):
        # The pairs whose finest common grid is this one.
        here, finer = finest == level, finest > level
        for targets, sources in (here & own, here | finer), (finer & own, here):
            first, second, distance = _close_pairs(points, targets, sources, grid.radius, periods)
            # Circumcentres can all but coincide, although the two cells' masses do not.
            closest = np.minimum((widths[first] + widths[second]) / 4, grid.radius)
            exact = kernel(np.maximum(distance, closest))
            exact[first == second] = own_share[first[first == second]]
            rest = exact - kernel.softened(distance, grid.radius)
            near += csr_array((rest, (row_of[first], second)), shape=near.shape)
    return near


def _close_pairs(
    points: Array, targets: Mask, sources: Mask, radius: float, periods: Array
) -> tuple[Indices, Indices, Array]:
    """The targets and sources within `radius` of each other, and their distances."""
    from scipy.spatial import KDTree

    box = periods if periods.any() else None
    first, second = (KDTree(points.T[which], boxsize=box) for which in (targets, sources))
    pairs = first.sparse_distance_matrix(second, radius, output_type="ndarray")
    return np.flatnonzero(targets)[pairs["i"]], np.flatnonzero(sources)[pairs["j"]], pairs["v"]
