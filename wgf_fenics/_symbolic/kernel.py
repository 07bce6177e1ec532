"""Loops over cells, faces or other places, made from formulas."""

import struct
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array, Indices
from .compiler import compiled
from .expression import Expr, load
from .graph import ordered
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
        source = None if once else program.source()
        self._function = None if source is None else compiled(source)
        self._written = {store.array for store in stores}
        self._named = [(k, name) for k, name in enumerate(program.arrays) if isinstance(name, str)]
        columns = {id(n.value) for n in ordered(s.value for s in stores) if n.op == "column"}
        self._arrays = [
            None if isinstance(each, str) else _rows(each[:, None] if id(each) in columns else each)
            for each in program.arrays
        ]
        self._header = [0, *(x for each in self._arrays for x in _described(each))]
        self._scalars = [(k, x) for k, x in enumerate(program.numbers) if isinstance(x, str)]
        self._formats = f"{len(self._header)}q", f"{len(program.numbers)}d"

    def __call__(self, count: int, **given: Any) -> None:
        """Run over so many places, with the arrays, (rows, places) or (places,), and scalars."""
        program, arrays, header = self._program, self._arrays.copy(), self._header.copy()
        for k, name in self._named:
            arrays[k] = array = _rows(given[name], np.int64 if k in program.indices else np.float64)
            if len(array) < program.rows[k] or (array.shape[1] < count and k in program.direct):
                raise ValueError(f"The array {name} is too small for its kernel.")
            if name in self._written and array is not given[name]:
                raise ValueError(f"A kernel cannot write into the array {name}.")
            header[4 * k + 1 : 4 * k + 5] = _described(array)
        numbers = program.numbers.copy()
        for k, name in self._scalars:
            numbers[k] = given[name]
        if self._function is None:
            program.run(count, arrays, numbers)
        else:
            header[0], (integers, doubles) = count, self._formats
            self._function(struct.pack(integers, *header), struct.pack(doubles, *numbers))


def _rows(array: Any, kind: type = np.float64) -> Any:
    """With two axes, and with the entries of a row side by side."""
    if array.ndim != 2:
        array = array.reshape(1 if array.ndim == 1 else np.prod(array.shape[:-1]), array.shape[-1])
    if array.dtype != kind or (array.strides[1] != 8 and array.shape[1] > 1 and len(array)):
        return np.ascontiguousarray(array, kind)
    return array


def _described(array: Any) -> tuple[int, int, int, int]:
    if array is None:
        return 0, 0, 0, 0
    return array.ctypes.data, array.strides[0] // 8, array.shape[1], len(array)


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
