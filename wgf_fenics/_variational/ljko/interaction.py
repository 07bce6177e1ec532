"""An implicit step with a non-local energy, as a fixed point of steps with a frozen field."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import ConvergenceError
from ..._base.parallel import total
from .problem import Problem, Solution

# The field's defect relative to the force that drives the step: far below any error in time.
_TOLERANCE = 1e-6
# Anderson's method takes a few iterations, and a few dozen through a collapse.
_LIMIT = 200
# Older defects than this are so nearly dependent that they add nothing.
_MEMORY = 10
# At rest no force is left, and this share of the field itself stands in for it.
_AT_REST = 1e-4
# Keeps the equations for the mixture solvable when two defects are parallel.
_RIDGE = 1e-10


def solve_with_interaction(
    solve: Callable[[Problem, Solution], Solution], problem: Problem, guess: Solution
) -> Solution:
    """Collective. Find the field that the step's own result makes, by Anderson's method."""
    operators, energy = problem.operators, problem.energy
    weights = operators.capacity * (problem.bases[0] + guess.density).sum(axis=0)
    weights /= total(operators.comm, weights.sum())
    shape = problem.bases.shape[1:]
    roots = np.tile(np.sqrt(weights), problem.species)

    def centred(values: Array) -> Array:
        return values - total(operators.comm, values @ weights)[..., None]

    def products(rows: list[Array]) -> Array:
        """Of fields that are (n,), or (species, n) if the species feel different ones."""
        rooted = np.array([np.broadcast_to(row, shape).ravel() for row in rows]) * roots
        return total(operators.comm, rooted @ rooted.T)

    field = centred(energy.field(guess.density, operators.capacity))
    images: list[Array] = []
    defects: list[Array] = []
    stride = 1
    for _ in range(_LIMIT):
        frozen = replace(energy, potential=energy.potential + field, convolutions=())
        guess = solve(replace(problem, energy=frozen), guess)
        assert guess.potential is not None
        image = centred(energy.field(guess.density, operators.capacity))
        images, defects = [*images[-_MEMORY:], image], [*defects[-_MEMORY:], image - field]
        gram = products([*defects, image, *centred(guess.potential[0, : problem.species])])
        sizes, last = np.sqrt(gram.diagonal()), len(defects) - 1
        # The defect is a force: compare it with the net force that drives this step.
        residual = sizes[last] / (sizes[last + 2 :].max() + _AT_REST * sizes[last + 1] + 1e-300)
        if residual <= _TOLERANCE:
            return replace(guess, smooth=guess.smooth and not last)
        if last and gram[last, last - 1] > gram[last - 1, last - 1]:
            # The mass is collapsing. Plain iterations follow it, where mixing would turn back.
            # They would creep away from an unstable balance, so each goes twice as far as the last.
            images, defects, field = images[-1:], defects[-1:], field + stride * defects[-1]
            stride *= 2
        else:
            field, stride = np.tensordot(_mixture(gram[: last + 1, : last + 1]), images, 1), 1
    raise ConvergenceError(
        f"the interaction's field did not settle in {_LIMIT} iterations", residual=float(residual)
    )


def _mixture(gram: Array) -> Array:
    """The weights of sum 1 that make the smallest combination of vectors with these products."""
    scale = 1 / np.sqrt(gram.diagonal())
    normalized = gram * np.outer(scale, scale) + _RIDGE * np.eye(len(gram))
    weights = scale * np.linalg.solve(normalized, scale)
    return weights / weights.sum()
