"""Expressions as a list of instructions, and that as a loop in C or over NumPy's arrays."""

import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .expression import Expr
from .graph import ordered
from .operations import CONDITIONS, OPERATIONS, PRELUDE

# Few enough places for the intermediate values to stay in the cache.
_BATCH = 8192


class Store(NamedTuple):
    """What a kernel does with a value at each place.

    Attributes:
        array: The name of the array that takes it.
        row: The row of that.
        value: The value.
        mode: "set" or "add" an entry. Or make the first entry the "sum" or the "max" of all values.
        via: As for `load`. What would be added beyond the end of the row is dropped.
    """

    array: str
    row: int
    value: Expr
    mode: Literal["set", "add", "sum", "max"] = "set"
    via: str | None = None


class Program:
    """Instructions, none of which is repeated. They hold no name and none of the data.

    Args:
        stores: What to compute.
        cells: The name of the array with each place's cell, at which the data are read.

    Attributes:
        arrays: For each array that the instructions number, its name or the data themselves.
        numbers: Likewise for the numbers.
        indices: Which of the arrays hold places.
        direct: Which are read or written at the loop's own place.
        rows: How many rows each must have.
    """

    def __init__(self, stores: Sequence[Store], cells: str | None) -> None:
        self.arrays: list[Any] = []
        self.numbers: list[Any] = []
        self.indices: set[int] = set()
        self.direct: set[int] = set()
        self.rows: list[int] = []
        self._known: dict[Any, int] = {}
        steps: dict[tuple[Any, ...], int] = {}
        slots: dict[Expr, int] = {}
        for node in ordered((store.value for store in stores), values=True):
            if node.op == "sloped":
                slots[node] = slots[node.args[0]]
                continue
            step = (node.op, *map(slots.get, node.args)) if node.args else self._leaf(node, cells)
            slots[node] = steps.setdefault(step, len(steps))
        self._steps = list(steps)
        self._stores = [
            (each.mode, *self._entry(each.array, each.row, each.via, each.mode), slots[each.value])
            for each in stores
        ]

    def _leaf(self, node: Expr, cells: str | None) -> tuple[Any, ...]:
        match node.op:
            case "literal":
                return node.op, node.value
            case "number" | "scalar":
                key = ("scalar", node.value) if node.op == "scalar" else node
                if key not in self._known:
                    self._known[key] = len(self.numbers)
                    self.numbers.append(node.value)
                return "number", self._known[key]
            case "load":
                return "load", *self._entry(*node.value)
            case "cells" | "columns":
                return "load" if node.op == "cells" else node.op, *self._entry(node.value, 0, cells)
            case "column":
                return node.op, self._array(node.value), 0, None
        raise ValueError("A symbol has no value.")

    def _array(self, source: Any) -> int:
        key = source if isinstance(source, str) else id(source)
        if key not in self._known:
            self._known[key] = len(self.arrays)
            self.arrays.append(source)
            self.rows.append(1)
        return self._known[key]

    def _entry(
        self, source: Any, row: int, via: str | None, mode: str = "set"
    ) -> tuple[int, int, int | None]:
        array, index = self._array(source), None if via is None else self._array(via)
        self.rows[array] = max(self.rows[array], row + 1)
        if index is not None:
            self.indices.add(index)
        if mode in ("set", "add"):
            self.direct.add(array if index is None else index)
        return array, row, index

    def source(self) -> str | None:
        """The function `kernel` in C, if C has all operations.

        Its first argument has the count of places, and for each array its address, the distance
        of its rows, their length and their number. Its second has the numbers.
        """
        head = ["void kernel(const int64_t *restrict h, const double *restrict c) {"]
        for k in range(len(self.arrays)):
            kind = "int64_t" if k in self.indices else "double"
            head += [f"{kind} *restrict a{k} = ({kind} *)h[{4 * k + 1}];"]
            head += [f"const int64_t s{k} = h[{4 * k + 2}];"]
        body, tail = ["for (int64_t i = 0; i < h[0]; i++) {"], ["}"]
        body += [f"const int64_t i{k} = a{k}[i];" for k in sorted(self.indices)]

        def entry(array: int, row: int, index: int | None) -> str:
            return f"a{array}[{row} * s{array} + i{'' if index is None else index}]"

        for slot, (op, *args) in enumerate(self._steps):
            kind = "int" if op in CONDITIONS else "double"
            if op == "literal":
                code = (
                    repr(args[0]) if math.isfinite(args[0]) else f"{args[0] > 0:d} ? 1/0. : -1/0."
                )
            elif op == "number":
                code = f"c[{args[0]}]"
            elif op == "load":
                code = entry(*args)
            elif op in ("column", "columns"):
                first = f"a{args[0]}" if op == "column" else f"&{entry(*args)}"
                kind, code = "column", f"{{{first}, s{args[0]}, h[{4 * args[0] + 4}]}}"
            elif (template := OPERATIONS[op].c) is None:
                return None
            else:
                code = template.format(*(f"v{arg}" for arg in args))
            body.append(f"const {kind} v{slot} = {code};")
        for k, (mode, array, row, index, slot) in enumerate(self._stores):
            if mode == "set":
                body.append(f"{entry(array, row, index)} = v{slot};")
            elif mode == "add":
                inside = "" if index is None else f"if (i{index} < h[{4 * array + 3}]) "
                body.append(f"{inside}{entry(array, row, index)} += v{slot};")
            else:
                head.append(f"double t{k} = 0;")
                larger = f"if (v{slot} > t{k}) t{k} = v{slot};"
                body.append(f"t{k} += v{slot};" if mode == "sum" else larger)
                tail.append(f"a{array}[{row} * s{array}] = t{k};")
        return "\n".join([PRELUDE, *head, *body, *tail, "}\n"])

    @np.errstate(all="ignore")
    def run(self, count: int, arrays: Sequence[Any], numbers: Sequence[float]) -> None:
        """Do what the C does. Each array has two axes."""
        for mode, array, row, *_ in self._stores:
            if mode in ("sum", "max"):
                arrays[array][row, 0] = 0
        for start in range(0, count, _BATCH):
            own = slice(start, min(start + _BATCH, count))
            places: dict[int | None, Any] = {k: arrays[k][0, own] for k in self.indices}
            places[None] = own
            values = self._values(arrays, numbers, places)
            for mode, array, row, index, slot in self._stores:
                target, value, there = arrays[array][row], values[slot], places[index]
                if mode == "set":
                    target[there] = value
                    continue
                if np.ndim(value) == 0:
                    value = np.full(own.stop - start, value)
                if mode == "sum":
                    target[0] += value.sum()
                elif mode == "max":
                    target[0] = np.fmax.reduce(value, initial=target[0])
                elif index is None:
                    target[there] += value
                else:
                    inside = slice(None) if there.max() < len(target) else there < len(target)
                    np.add.at(target, there[inside], value[inside])

    def _values(self, arrays: Sequence[Any], numbers: Sequence[float], places: Any) -> list[Any]:
        values: list[Any] = []
        for op, *args in self._steps:
            if op in OPERATIONS:
                values.append(OPERATIONS[op].numpy(*[values[arg] for arg in args]))
            elif op in ("literal", "number"):
                values.append(np.float64(args[0] if op == "literal" else numbers[args[0]]))
            elif op == "load":
                values.append(arrays[args[0]][args[1]][places[args[2]]])
            else:
                values.append(arrays[args[0]][:, 0 if op == "column" else places[args[2]]])
        return values
