"""The gradient, divergence and face average of a mesh and the medium that fills it."""

from functools import cached_property
from itertools import product

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

from .._base.arrays import Array, Indices, Mask
from .._base.parallel import largest, total
from .._mesh import SMALL_MESH, Mesh
from .pieces import pieces_between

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

    A face between two ranks has a row on both, so sums over a cell's faces stay on its rank. Each
    `LinearMap` is built on its first use, which is collective.

    Attributes:
        gatherable: Whether `gathered` can bring a small mesh from several ranks to one.
        capacity: Each own cell's pore volume.
        permeability: Its permeability, or the geometric mean of those along the axes.
        walls: The own cells that nothing can enter. Their faces are closed.
        homogeneous: Whether there is no wall, and porosity and permeability are uniform.
        contrast: The greatest permeability over the least.
        left_share: The left cell's weight in each face's average.
        transmissibility: Each face's `conductance`, over the distance between the two centres.
        coupling: The diagonal of -div(∇·), about permeability / h².
        pieces: The piece that each own cell is in. Open faces connect a piece, except that all
            walls together count as one.
        num_pieces: How many there are.
        piece_volumes: The pore volume of each.
        volume: Their sum.
    """

    def __init__(
        self,
        mesh: Mesh,
        porosity: Array | float = 1.0,
        permeability: Array | float = 1.0,
        face_weights: str = "distance",
        walls: Mask | bool = False,
        on_faces: Array | None = None,
    ) -> None:
        """`on_faces` is the permeability between the centres, where cells hold several rocks."""
        self.mesh, self.comm = mesh, mesh.comm
        layout, faces = mesh.layout, mesh.layout.faces
        self.gatherable = mesh.comm.size > 1 and mesh.num_cells <= SMALL_MESH and on_faces is None
        self.capacity, self._weights = porosity * mesh.volumes, face_weights
        by_axis = np.ndim(permeability) == 2
        self._by_axis = np.asarray(permeability) if by_axis else None
        mean = np.prod(permeability, axis=0) ** (1 / mesh.dim) if by_axis else permeability
        self.permeability = np.broadcast_to(mean, self.capacity.shape)
        self.walls = np.broadcast_to(walls, self.capacity.shape)
        medium = np.array(np.broadcast_arrays(porosity, mean, self.walls), dtype=float)
        extremes = largest(self.comm, np.max([medium, -medium], axis=-1, initial=-np.inf))
        self.homogeneous = not extremes.sum(axis=0).any()
        self.contrast = float(extremes[0, 1] / -extremes[1, 1])
        share = faces.left_share
        if by_axis:
            self.homogeneous &= not largest(self.comm, np.ptp(permeability, axis=0).any())
        closed, (left, right) = layout.with_ghosts(medium[2]), self.resistances()
        open_faces = closed[faces.left] + closed[faces.right] == 0
        conductance = (open_faces * faces.area) / (share * left + (1 - share) * right)
        if on_faces is not None:
            conductance = open_faces * faces.area * on_faces
        self.transmissibility = conductance / faces.distance
        self.left_share = np.full_like(share, 0.5) if face_weights == "half" else share
        self.pieces, self.num_pieces = layout.pieces, layout.num_pieces
        if extremes[0, 2]:
            self.pieces, self.num_pieces = pieces_between(mesh, self.walls, open_faces)
        self.piece_volumes = self.masses(np.ones_like(self.capacity))
        self.volume = float(self.piece_volumes.sum())
        self.coupling = self.collect(self.transmissibility, self.transmissibility) / self.capacity
        self.mean_coupling = float(self.masses(self.coupling).sum()) / self.volume or 1.0

    def gathered(self) -> "Operators | None":
        """Collective. If `gatherable`, the same operators on rank 0 alone, and None elsewhere."""
        mesh, cells = self.mesh, self.mesh.layout.cells
        along = self.permeability if self._by_axis is None else self._by_axis
        capacity, permeability, walls = map(mesh.gather, (self.capacity, along, self.walls))
        if cells is None or capacity is None or permeability is None or walls is None:
            return None
        whole = Mesh(MPI.COMM_SELF, "Gathering the mesh", lambda: cells)
        operators = Operators(whole, capacity / whole.volumes, permeability, self._weights, walls)
        # The division has left round-off in a uniform porosity.
        operators.homogeneous = self.homogeneous
        return operators

    def resistances(self) -> tuple[Array, Array]:
        """Collective. One over the permeability across each face, on its left and on its right."""
        layout, faces = self.mesh.layout, self.mesh.layout.faces
        if self._by_axis is None:
            around = layout.with_ghosts(1 / self.permeability)
            return around[faces.left], around[faces.right]
        around, axes = layout.with_ghosts(1 / self._by_axis), np.abs(faces.normals).argmax(axis=0)
        return around[axes, faces.left], around[axes, faces.right]

    def permeability_along(self, directions: Array, cells: Indices) -> Array:
        """That of some own cells along unit vectors, (dim, ..., cells)."""
        if self._by_axis is None:
            return self.permeability[cells]
        return sum(map(np.multiply, directions**2, self._by_axis[:, cells]), np.zeros(len(cells)))

    @cached_property
    def conductance(self) -> Array:
        """Each face's area times its permeability, or 0 if it is closed."""
        return self.transmissibility * self.mesh.layout.faces.distance

    @cached_property
    def gradient(self) -> LinearMap:
        """From cells to faces, left to right."""
        distance = self.mesh.layout.faces.distance
        return self._to_faces(-1 / distance, 1 / distance)

    @cached_property
    def average(self) -> LinearMap:
        """From cells to faces."""
        return self._to_faces(self.left_share, 1 - self.left_share)

    @cached_property
    def divergence(self) -> LinearMap:
        """From gradients on faces to cells, times permeability and per pore volume."""
        return self._to_cells(self.conductance, -self.conductance)

    @cached_property
    def cell_average(self) -> LinearMap:
        """The adjoint of `average`, from faces to cells."""
        diamond = self.conductance * self.mesh.layout.faces.distance
        return self._to_cells(self.left_share * diamond, (1 - self.left_share) * diamond)

    @cached_property
    def shared_divergence(self) -> LinearMap:
        """`divergence`, with each face weighted by the cell's share of it."""
        share = self.left_share
        return self._to_cells(share * self.conductance, (share - 1) * self.conductance)

    @cached_property
    def face_sum(self) -> LinearMap:
        """From weights on faces to the diagonal of -div(weight ∇·)."""
        return self._to_cells(self.transmissibility, self.transmissibility)

    def collect(self, to_left: Array, to_right: Array) -> Array:
        """The sum in each own cell of what its faces give to their left and their right cell."""
        return np.add(*self._by_cell(to_left, to_right), dtype=float)

    def drops(self, values: Array) -> Array:
        """Collective. From (..., n) values to those on the left of each face less its right."""
        faces, around = self.mesh.layout.faces, self.mesh.layout.with_ghosts(values)
        return around.take(faces.left, axis=-1) - around.take(faces.right, axis=-1)

    def outflow(self, flux: Array) -> Array:
        """What leaves each own cell with this flux from left to right."""
        return np.subtract(*self._by_cell(flux, flux), dtype=float)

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
        if self.num_pieces == 1:
            return total(self.comm, density @ self.capacity)[..., None]
        result = np.zeros((self.num_pieces, *density.shape[:-1]))
        np.add.at(result, self.pieces, np.moveaxis(density * self.capacity, -1, 0))
        return np.moveaxis(total(self.comm, result), 0, -1)

    def place(self, cells: Mask) -> str:
        """Collective. The centre of the first of these cells, for a message."""
        ids = np.where(cells, self.mesh.layout.ids, np.inf)
        first = ids == -largest(self.comm, -ids.min(initial=np.inf))
        return f"({', '.join(f'{x:.4g}' for x in total(self.comm, self.mesh.centers @ first))})"

    def spread[T: (Array, Mask)](self, by_piece: T) -> T:
        """From (..., pieces) to values that broadcast against this rank's cells."""
        return by_piece if self.num_pieces == 1 else by_piece[..., self.pieces]

    def peaks(self, values: Array) -> Mask:
        """Collective. True at one largest entry of (k, n) values in each connected piece."""
        rank = self.mesh.layout.ids * len(values) + np.arange(len(values), dtype=float)[:, None]
        rank = np.where(values == self.piece_maximum(values), rank, -1)
        return rank == self.piece_maximum(rank)

    def piece_maximum(self, values: Array) -> Array:
        """Collective. For each cell, the largest of (k, n) values in its piece."""
        result = np.full(self.num_pieces, -np.inf)
        np.maximum.at(result, self.pieces, values.max(axis=0))
        return self.spread(largest(self.comm, result))

    def _by_cell(self, to_left: Array, to_right: Array) -> tuple[NDArray, NDArray]:
        """The sums on the two sides. Without faces, NumPy makes them integers."""
        faces, count = self.mesh.layout.faces, len(self.capacity)
        left = np.bincount(faces.left, to_left, count)
        return left, np.bincount(faces.right, to_right, count)[:count]

    def _to_faces(self, left: Array, right: Array) -> LinearMap:
        faces = self.mesh.layout.faces
        cells = self.mesh.layout.numbers[np.array([faces.left, faces.right]).T.ravel()]
        rows = np.arange(len(left)).repeat(2)
        values = np.array([left, right]).T.ravel()
        return self._map((len(left), len(self.capacity)), rows, cells, values)

    def _to_cells(self, left: Array, right: Array) -> LinearMap:
        cells, faces, entries = self._incidence()
        values = np.concatenate([left, right])[entries] / self.capacity[cells]
        return self._map((len(self.capacity), len(left)), cells, faces, values)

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
