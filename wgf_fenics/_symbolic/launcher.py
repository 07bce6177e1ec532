"""Hand arrays to a compiled kernel. In Python, that would take longer than a small kernel runs."""

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from .compiler import compiled

# It reads them by Python's buffer protocol, whose structure is part of the stable ABI. The plan has
# the addresses of four functions, the number of arrays, and then the `Needs` of each.
_SOURCE = """#include <stddef.h>
#include <stdint.h>
typedef struct {
    void *data, *owner; ptrdiff_t bytes, size; int fixed, axes; char *format;
    ptrdiff_t *shape, *strides, *offsets; void *internal;
} Buffer;
int kernel(const int64_t *plan, void *list, const double *numbers, int64_t count) {
    const int64_t n = plan[4];
    int64_t header[4 * n + 1], k;
    header[0] = count;
    for (k = 0; k < n; k++) {
        const int64_t *needs = plan + 5 + 4 * k;
        void *array = ((void *(*)(void *, ptrdiff_t))plan[1])(list, k);
        Buffer b;
        if (((int (*)(void *, Buffer *, int))plan[2])(array, &b, 0x1c)) return k;
        int fits = (b.axes == 1 || b.axes == 2) && b.size == 8 && !b.format[1];
        if (fits) {
            const int64_t rows = b.axes == 2 ? b.shape[0] : 1, length = b.shape[b.axes - 1];
            int64_t *h = header + 4 * k + 1;
            h[0] = (int64_t)b.data, h[1] = b.strides[0] / 8, h[2] = length, h[3] = rows;
            fits = needs[0] ? b.format[0] == 'l' || b.format[0] == 'q' : b.format[0] == 'd';
            fits &= b.strides[b.axes - 1] == 8 || length < 2 || !rows;
            fits &= rows >= needs[1] && (length >= count || !needs[2]) && !(b.fixed && needs[3]);
        }
        ((void (*)(Buffer *))plan[3])(&b); /* the list keeps the array */
        if (!fits) return k;
    }
    ((void (*)(const int64_t *, const double *))plan[0])(header, numbers);
    return -1;
}
"""
_API = "PyList_GetItem", "PyObject_GetBuffer", "PyBuffer_Release"
_ARGUMENTS = ctypes.c_char_p, ctypes.py_object, ctypes.c_char_p, ctypes.c_int64

type Launch = Callable[[list[Any], bytes, int], int]
"""With arrays, numbers and a count: -1 once it has run, or the number of an array that is unfit."""


class Needs(NamedTuple):
    """What a kernel needs of an array, beside one or two axes and entries that lie side by side.

    Attributes:
        integer: Whether it holds places, and no doubles.
        rows: How many it must have.
        direct: Whether it needs an entry for each place.
        written: Whether it is.
    """

    integer: bool
    rows: int
    direct: bool
    written: bool


def launcher(source: str, needs: Sequence[Needs]) -> Launch | None:
    """For the function `kernel` of this source, or None if that cannot be compiled here."""
    launch, kernel = compiled(_SOURCE), compiled(source)
    if launch is None or kernel is None:
        return None
    functions = kernel, *(getattr(ctypes.pythonapi, name) for name in _API)
    addresses = [ctypes.cast(each, ctypes.c_void_p).value for each in functions]
    plan = [*addresses, len(needs), *(number for each in needs for number in each)]
    launch.argtypes = _ARGUMENTS
    return partial(launch, struct.pack(f"{len(plan)}q", *plan))
