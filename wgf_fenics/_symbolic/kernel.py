"""Loops over cells, faces or other places, made from formulas."""

import struct
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .expression import Expr, load
from .graph import ordered
from .launcher import Needs, launcher
from .program import Program, Store

__all__ = ["Kernel", "Pointwise", "Store", "densities", "evaluate"]


class Kernel:
    """A loop that is compiled if it can be, and otherwise runs in NumPy. It never communicates.

    Args:
        stores: What it computes at each place.
        cells: The name of the array with each place's cell, unless the places are the cells.
        once: Whether it is called too seldom to repay a compilation.
    """

    def __init__(
        self, stores: Sequence[Store], cells: str | None = None, once: bool = False
    ) -> None:
        self._program = program = Program(stores, cells)
        written = {store.array for store in stores}
        self._needs = [
            Needs(k in program.indices, rows, k in program.direct, type(x) is str and x in written)
            for k, (x, rows) in enumerate(zip(program.arrays, program.rows, strict=True))
        ]
        source = None if once else program.source()
        self._launch = None if source is None else launcher(source, self._needs)
        columns = {id(n.value) for n in ordered(s.value for s in stores) if n.op == "column"}
        self._arrays = [
            x if isinstance(x, str) else _rows(x[:, None] if id(x) in columns else x, np.float64)
            for x in program.arrays
        ]
        self._pack = struct.Struct(f"{len(program.numbers)}d").pack

    def __call__(self, count: int, /, **given: Any) -> None:
        """Run over so many places, with the arrays, (rows, places) or (places,), and scalars."""
        arrays = [given[x] if type(x) is str else x for x in self._arrays]
        numbers = [given[x] if type(x) is str else x for x in self._program.numbers]
        if self._launch is None:
            fitted = [self._fitted(k, array, count) for k, array in enumerate(arrays)]
            return self._program.run(count, fitted, numbers)
        while (k := self._launch(arrays, self._pack(*numbers), count)) >= 0:
            arrays[k] = self._fitted(k, arrays[k], count).copy()

    def _fitted(self, k: int, given: Any, count: int) -> Any:
        needs, name = self._needs[k], self._program.arrays[k]
        array = _rows(given, np.int64 if needs.integer else np.float64)
        if len(array) < needs.rows or (needs.direct and array.shape[1] < count):
            raise ValueError(f"The array {name} is too small for its kernel.")
        if needs.written and (self._launch or array is not given):
            raise ValueError(f"A kernel cannot write into the array {name}.")
        return array


def _rows(array: Any, kind: type) -> Any:
    """With two axes, and with the entries of a row side by side."""
    if array.ndim != 2:
        array = array.reshape(1 if array.ndim == 1 else np.prod(array.shape[:-1]), array.shape[-1])
    if array.dtype != kind or (array.strides[1] != 8 and array.shape[1] > 1 and len(array)):
        return np.ascontiguousarray(array, kind)
    return array


@cache
def densities(species: int) -> tuple[Expr, ...]:
    """The variables in which local laws are written."""
    return (*densities(species - 1), load("density", species - 1)) if species else ()


class Pointwise:
    """Formulas of the `densities` in a cell, as a function of arrays. They are read when needed."""

    def __init__(self, formulas: Callable[[], Sequence[Expr]], once: bool = False) -> None:
        self._formulas, self._once = formulas, once

    @cached_property
    def _stores(self) -> list[Store]:
        return [Store("values", row, each) for row, each in enumerate(self._formulas())]

    @cached_property
    def _everywhere(self) -> Kernel:
        return Kernel(self._stores, once=self._once)

    @cached_property
    def _somewhere(self) -> Kernel:
        return Kernel(self._stores, "cells", self._once)

    def __call__(self, density: Array, cells: Indices | None = None, **more: Any) -> Array:
        """Their values, (formulas, n): in all cells, or in these."""
        values = np.empty((len(self._stores), density.shape[1]))
        kernel = self._everywhere if cells is None else self._somewhere
        kernel(density.shape[1], density=density, cells=cells, values=values, **more)
        return values


def evaluate(formula: Expr) -> Array:
    """That of data alone: a number, or one for each cell."""
    if formula.op in ("literal", "number", "cells"):
        return np.asarray(formula.value)
    counts = [n.value.shape[-1] for n in ordered([formula], values=True) if n.op == "cells"]
    values = np.empty((1, counts[0] if counts else 1))
    Kernel([Store("values", 0, formula)], once=True)(values.shape[1], values=values)
    return values[0] if counts else values[0, 0]
