"""Where linear systems are solved: on all ranks or, if they are small, on the first alone.

A Krylov iteration makes the ranks wait for each other several times. On a small system that takes
longer than the arithmetic, and far longer if there are more ranks than cores.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._base.arrays import Array
from .._base.parallel import wait_for_root
from .._mesh import SMALL_MESH, Mesh
from .stencil import Stencil, StencilMatrix
from .work import Work

type Solve = Callable[[StencilMatrix, Array], Array | None]


class Telescope:
    """Collective. Brings systems to the ranks that solve them, and the solutions back.

    Attributes:
        condensed: Whether that is the first of several ranks.
        stencil: What a solver is to be built on. It is empty on ranks that take no part.
    """

    def __init__(self, mesh: Mesh, linear_solver: str, work: Work) -> None:
        self._comm, self._work, self.stencil = mesh.comm, work, Stencil.of(mesh)
        self.condensed = (
            mesh.comm.size > 1 and linear_solver == "auto" and mesh.num_cells <= SMALL_MESH
        )
        if not self.condensed:
            return
        owned, ids = (
            mesh.layout.faces.owned,
            mesh.layout.with_ghosts(mesh.layout.ids.astype(float)).astype(int),
        )
        self._sent = np.flatnonzero(
            np.concatenate([np.ones(len(mesh.layout.ids), bool), owned, owned])
        )
        here = (
            mesh.layout.ids,
            ids[mesh.layout.faces.left[owned]],
            ids[mesh.layout.faces.right[owned]],
        )
        cells, lefts, rights = zip(*(self._comm.gather(here) or [(ids[:0],) * 3]), strict=True)
        cell_counts, face_counts = np.array([list(map(len, each)) for each in (cells, lefts)])
        self._entry_counts = cell_counts + 2 * face_counts
        self._cells, self._cell_counts = cells, cell_counts
        count, faces = int(cell_counts.sum()), int(face_counts.sum())
        forward = np.split(count + np.arange(faces), np.cumsum(face_counts)[:-1])
        self._places = [np.r_[c, f, f + faces] for c, f in zip(cells, forward, strict=True)]
        ends = np.concatenate(lefts), np.concatenate(rights)
        numbers = np.arange(count, dtype=PETSc.IntType)
        self.stencil = Stencil(MPI.COMM_SELF, mesh.dim, count, count, faces, *ends, numbers)
        self._matrix: StencilMatrix | None = None

    def solve(self, matrix: StencilMatrix, right: Array, solve: Solve) -> Array | None:
        """Collective. What `solve` makes of this system and these (k, n) values on its cells."""
        if not self.condensed:
            return solve(matrix, right)
        block = len(matrix.values)
        entries = matrix.values.reshape(block**2, -1).take(self._sent, axis=1)
        sizes = block**2 * self._entry_counts + len(right) * self._cell_counts
        received = np.empty(sizes.sum())
        self._comm.Gatherv(np.concatenate([entries.ravel(), right.ravel()]), (received, sizes))

        answers: list[Array | None] = [None] * self._comm.size
        if self._comm.rank == 0:
            self._matrix = self._matrix or StencilMatrix(self.stencil, block)
            values = self._matrix.values.reshape(block**2, -1)
            whole = np.empty((len(right), self.stencil.cells))
            parts = np.split(received, np.cumsum(sizes)[:-1])
            for part, places, cells in zip(parts, self._places, self._cells, strict=True):
                values[:, places] = part[: block**2 * len(places)].reshape(block**2, -1)
                whole[:, cells] = part[block**2 * len(places) :].reshape(len(right), -1)
            solution = solve(self._matrix, whole)
            if solution is not None:
                answers = [solution[:, cells] for cells in self._cells]
        wait_for_root(self._comm)
        answer, counts = self._comm.scatter([(each, vars(self._work)) for each in answers])
        vars(self._work).update(counts)
        return answer
