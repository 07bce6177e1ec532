"""The LJKO problem as a convex programme in the densities and the mass that crosses each face.

    minimise  E(ρ) + Σ flux² / (2 length transmissibility mobility)
    such that capacity (ρ - base) + outflow = 0, ρ ≥ 0, and the primal variables have their sum.

Each variable is measured in a unit of its own, in which the starting point of every variable is 1.
"""

import numpy as np
from petsc4py import PETSc

from ..._base.arrays import Array, Indices
from ..._base.parallel import total
from ..._linalg import sparse_matrix
from .central_path import CentralPath
from .problem import Problem, Solution

# flux² / mobility is singular in a vacuum, where PDIPM diverges without this trace of mobility.
_TRACE = 2e-7


class FluxForm:
    """Collective. The vectors, matrices and callbacks that TAO needs for one problem.

    Attributes:
        start: The starting point.
        lower: The lower bounds.
        hessian: The matrix that `fill_hessian` fills.
        constraints: The matrix of the linear constraints.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, operators = problem, problem.operators
        mesh, species = operators.mesh, problem.species
        mean = operators.spread(problem.masses / operators.piece_volumes)
        self._base = problem.bases[0] + _TRACE * mean
        primal = problem.primal((problem.bases[0] + mean) / 2)
        self._unit = np.maximum(primal, 0.01 * np.abs(primal).sum(axis=0) * (primal <= 0))
        cell_volume = operators.volume / mesh.num_cells
        self._flux_unit = cell_volume * problem.masses.sum(axis=1)[:, None] / operators.volume
        self._energy_unit = (
            self._flux_unit.mean()
            * CentralPath(problem, Solution(problem.bases[0])).potential_scale
        )

        owned = mesh.layout.faces.owned & (operators.conductance > 0)
        self._ends = np.array([mesh.layout.faces.left[owned], mesh.layout.faces.right[owned]])
        self._shares = np.array([operators.left_share[owned], 1 - operators.left_share[owned]])
        self._ease = problem.lengths[0] * operators.transmissibility[owned]
        size = primal.size + species * int(owned.sum())
        self.start = PETSc.Vec().createMPI((size, None), comm=mesh.comm)
        numbers = np.arange(*self.start.getOwnershipRange())
        self._primal_numbers = numbers[: primal.size].reshape(primal.shape)
        flux_numbers = numbers[primal.size :].reshape(species, -1)
        # A face's term depends on three variables: its flux and the densities on its two sides.
        self._face_numbers = np.array(
            [flux_numbers, *self._at_ends(self._primal_numbers[:species])]
        )
        self._end_units = self._at_ends(self._unit[:species])
        self.start.array[: primal.size] = 1
        self.lower = self.start.duplicate()
        self.lower.array[primal.size :] = PETSc.NINFINITY

        pairs = [_pairs(self._primal_numbers), _pairs(self._face_numbers)]
        rows, columns = np.hstack(pairs)
        self.hessian = sparse_matrix(mesh.comm, (size, size), rows, columns, own_rows=False)
        self._build_constraints(size)

    def _at_ends(self, values: Array | Indices) -> Array:
        """From (species, n) to the two sides of each owned face: (2, species, faces)."""
        around = self._problem.operators.mesh.layout.with_ghosts(np.array(values, dtype=float))
        return np.moveaxis(around[:, self._ends], 1, 0)

    def _build_constraints(self, size: int) -> None:
        problem, operators = self._problem, self._problem.operators
        species, capacity = problem.species, operators.capacity
        weights = capacity / self._flux_unit
        right = problem.bases[0] * weights
        if problem.cell_sum is not None:
            right = np.vstack([right, np.ones_like(capacity)])
        kept = np.ones(right.shape, dtype=bool)
        if problem.saturated:
            # On each piece one sum follows from the masses, and TAO needs independent constraints.
            kept[-1] = ~operators.peaks(capacity[None])[0]
        self._right = PETSc.Vec().createMPI((kept.sum(), None), comm=operators.comm)
        self._right.array[:] = right[kept]
        numbers = np.full(right.shape, -1)
        numbers[kept] = np.arange(*self._right.getOwnershipRange())
        leaves, enters = self._at_ends(numbers[:species])
        entries = [
            (numbers[:species], self._primal_numbers[:species], weights * self._unit[:species]),
            (leaves, self._face_numbers[0], 1.0),
            (enters, self._face_numbers[0], -1.0),
        ]
        if problem.cell_sum is not None:
            entries.append((numbers[-1], self._primal_numbers, self._unit / problem.cell_sum))
        rows, columns, values = np.hstack(
            [np.reshape(np.broadcast_arrays(*entry), (3, -1)) for entry in entries]
        )
        shape = (int(kept.sum()), size)
        self.constraints = sparse_matrix(operators.comm, shape, rows, columns, own_rows=False)
        self.constraints.setValuesCOO(values)

    def primal(self, x: PETSc.Vec) -> Array:
        """The primal variables at a point."""
        return self._unit * x.array_r[: self._unit.size].reshape(self._unit.shape)

    def violation(self, _: PETSc.TAO, x: PETSc.Vec, result: PETSc.Vec) -> None:
        """The residual of the constraints."""
        self.constraints.mult(x, result)
        result.axpy(-1, self._right)

    def objective(self, _: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        """The objective and its gradient."""
        problem, capacity = self._problem, self._problem.operators.capacity
        density, flux, mobility, sensitivity = self._state(x)
        push = flux / (self._ease * mobility)
        on_faces = np.array([push * self._flux_unit, *(-push * flux / mobility / 2 * sensitivity)])
        on_cells = capacity * problem.energy.derivatives(density)[0] * self._unit[: len(density)]
        gradient.set(0)
        for numbers, values in (
            (self._face_numbers, on_faces),
            (self._primal_numbers[: len(density)], on_cells),
        ):
            gradient.setValues(numbers.astype(PETSc.IntType), values / self._energy_unit, addv=True)
        gradient.assemble()
        value = problem.energy.value(density, capacity).sum() + (push * flux).sum() / 2
        return float(total(problem.operators.comm, value)) / self._energy_unit

    def fill_hessian(self, _: PETSc.TAO, x: PETSc.Vec, *_matrices: PETSc.Mat) -> None:
        """The Hessian, to which each face adds a matrix of rank one."""
        problem, species = self._problem, self._problem.species
        density, flux, mobility, sensitivity = self._state(x)
        direction = np.array([self._flux_unit + 0 * flux, *(-flux / mobility * sensitivity)])
        on_faces = direction[:, None] * direction / (self._ease * mobility)
        on_cells = np.zeros((len(self._unit), *self._unit.shape))
        on_cells[:species, :species] = problem.energy.derivatives(density)[1]
        on_cells *= problem.operators.capacity * self._unit[:, None] * self._unit
        values = np.concatenate([on_cells.ravel(), on_faces.ravel()])
        self.hessian.setValuesCOO(values / self._energy_unit)

    def _state(self, x: PETSc.Vec) -> tuple[Array, Array, Array, Array]:
        """The density, the flux, the mobility, and its derivatives in the two sides' variables."""
        problem = self._problem
        density = self.primal(x)[: problem.species]
        flux = self._flux_unit * x.array_r[self._unit.size :].reshape(problem.species, -1)
        halves = self._shares[:, None] / 2
        mobility = (halves * self._at_ends(density + self._base)).sum(axis=0)
        return density, flux, mobility, halves * self._end_units


def _pairs(numbers: Array | Indices) -> Array:
    """The rows and columns of dense blocks, whose variables run along the first axis."""
    return np.reshape(np.broadcast_arrays(numbers[:, None], numbers), (2, -1))
