"""The gradient, divergence and face average of a mesh and the medium that fills it."""

from functools import cached_property
from itertools import product

import numpy as np
from petsc4py import PETSc

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest, total
from .._mesh import Mesh

FACE_WEIGHTS = ("distance", "half")


class LinearMap:
    """A distributed PETSc matrix that applies to each row of a NumPy array."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.petsc = matrix
        self._argument, self._image = matrix.createVecs()
        self._size = self._image.getLocalSize()

    def __call__(self, values: Array) -> Array:
        """Collective. The product along the last axis."""
        values = np.ascontiguousarray(values)
        result = np.empty((*values.shape[:-1], self._size))
        for row in product(*map(range, values.shape[:-1])):
            self._argument.placeArray(values[row])
            self._image.placeArray(result[row])
            self.petsc.mult(self._argument, self._image)
            self._argument.resetArray()
            self._image.resetArray()
        return result


class Operators:
    """The two-point operators.

    A face between two ranks has a row on both, so sums over a cell's faces stay on its rank.

    Attributes:
        capacity: Each own cell's pore volume.
        homogeneous: Whether porosity and permeability are the same in all cells.
        left_share: The left cell's weight in each face's average.
        conductance: Each face's area times its permeability.
        gradient: From cells to faces, left to right.
        average: From cells to faces.
        divergence: From gradients on faces to cells, times permeability and per pore volume.
        cell_average: The adjoint of `average`, from faces to cells.
        shared_divergence: `divergence`, with each face weighted by the cell's share of it.
        face_sum: From weights on faces to the diagonal of -div(weight ∇·).
        coupling: That diagonal for a weight of 1, about permeability / h².
        piece_volumes: The pore volume of each connected piece.
        volume: Their sum.
    """

    def __init__(
        self,
        mesh: Mesh,
        porosity: Array | float = 1.0,
        permeability: Array | float = 1.0,
        face_weights: str = "distance",
    ) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        faces = mesh.layout.faces
        self.capacity = porosity * mesh.volumes
        self.piece_volumes = self.masses(np.ones_like(self.capacity))
        self.volume = float(self.piece_volumes.sum())
        medium = np.array(np.broadcast_arrays(porosity, permeability, mesh.volumes)[:2])
        extremes = largest(self.comm, np.max([medium, -medium], axis=-1, initial=-np.inf))
        self.homogeneous = not extremes.sum(axis=0).any()
        share = faces.left_share
        resistance = 1 / mesh.layout.with_ghosts(medium[1])
        self.conductance = faces.area / (
            share * resistance[faces.left] + (1 - share) * resistance[faces.right]
        )
        if face_weights == "half":
            share = np.full_like(share, 0.5)
        self.left_share = share
        diamond = self.conductance * faces.distance
        self.gradient = self._to_faces(-1 / faces.distance, 1 / faces.distance)
        self.average = self._to_faces(share, 1 - share)
        self.divergence = self._to_cells(self.conductance, -self.conductance)
        self.cell_average = self._to_cells(share * diamond, (1 - share) * diamond)
        self.transmissibility = self.conductance / faces.distance
        self.face_sum = self._to_cells(self.transmissibility, self.transmissibility)
        self.shared_divergence = self._to_cells(
            share * self.conductance, (share - 1) * self.conductance
        )
        del self._incidence
        self.coupling = self.face_sum(np.ones_like(share))
        self.mean_coupling = float(self.masses(self.coupling).sum()) / self.volume or 1.0

    def average_and_gradient(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Collective. `average(first)` and `gradient(second)`, in a single halo exchange."""
        if self.comm.size == 1:
            return self.average(first), self.gradient(second)
        faces, around = (
            self.mesh.layout.faces,
            self.mesh.layout.with_ghosts(np.array([first, second])),
        )
        right = around.take(faces.right, axis=-1)
        drop = around.take(faces.left, axis=-1) - right
        return right[0] + self.left_share * drop[0], -drop[1] / faces.distance

    def squared_gradient(self, potential: Array) -> Array:
        """Collective. |∇ψ|² on cells."""
        return self.cell_average(self.gradient(potential) ** 2)

    def masses(self, density: Array) -> Array:
        """Collective. The integral of (..., n) values over each connected piece: (..., pieces)."""
        if self.mesh.layout.num_pieces == 1:
            return total(self.comm, density @ self.capacity)[..., None]
        result = np.zeros((self.mesh.layout.num_pieces, *density.shape[:-1]))
        np.add.at(result, self.mesh.layout.pieces, np.moveaxis(density * self.capacity, -1, 0))
        return np.moveaxis(total(self.comm, result), 0, -1)

    def spread[T: (Array, Mask)](self, by_piece: T) -> T:
        """From (..., pieces) to values that broadcast against this rank's cells."""
        return (
            by_piece if self.mesh.layout.num_pieces == 1 else by_piece[..., self.mesh.layout.pieces]
        )

    def peaks(self, values: Array) -> Mask:
        """Collective. True at one largest entry of (k, n) values in each connected piece."""
        rank = self.mesh.layout.ids * len(values) + np.arange(len(values), dtype=float)[:, None]
        rank = np.where(values == self._piece_maximum(values), rank, -1)
        return rank == self._piece_maximum(rank)

    def _piece_maximum(self, values: Array) -> Array:
        result = np.full(self.mesh.layout.num_pieces, -np.inf)
        np.maximum.at(result, self.mesh.layout.pieces, values.max(axis=0))
        return self.spread(largest(self.comm, result))

    def _to_faces(self, left: Array, right: Array) -> LinearMap:
        faces = self.mesh.layout.faces
        cells = self.mesh.layout.numbers[np.array([faces.left, faces.right]).T.ravel()]
        rows = np.arange(len(left)).repeat(2)
        values = np.array([left, right]).T.ravel()
        return self._map((len(left), len(self.capacity)), rows, cells, values)

    def _to_cells(self, left: Array, right: Array) -> LinearMap:
        cells, faces, entries = self._incidence
        values = np.concatenate([left, right])[entries] / self.capacity[cells]
        return self._map((len(self.capacity), len(left)), cells, faces, values)

    @cached_property
    def _incidence(self) -> tuple[Indices, Indices, Indices]:
        """Each own cell's faces: the cell, the face's number, and its place in left + right."""
        faces = self.mesh.layout.faces
        cells = np.concatenate([faces.left, faces.right])
        entries = np.argsort(cells, kind="stable")[: np.count_nonzero(cells < len(self.capacity))]
        first = self.comm.exscan(len(faces.left)) or 0
        return cells[entries], first + entries % max(len(faces.left), 1), entries

    def _map(
        self, shape: tuple[int, int], rows: Indices, columns: Indices, values: Array
    ) -> LinearMap:
        """The map with these entries, which are sorted by their local rows."""
        starts = np.searchsorted(rows, np.arange(shape[0] + 1))
        csr = (starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values)
        sizes = [(size, None) for size in shape]
        return LinearMap(PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm))
