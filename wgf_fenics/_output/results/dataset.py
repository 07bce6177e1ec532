"""A result with labelled axes, for xarray."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..store.files import unused

if TYPE_CHECKING:
    import xarray


def dataset(
    names: Sequence[str],
    times: Array,
    centers: Array,
    volumes: Array,
    arrays: Mapping[str, Any],
    history: Mapping[str, Any],
) -> "xarray.Dataset":
    """The saved arrays over time and cell, and the history over step."""
    try:
        import xarray
    except ImportError:
        raise InputError(
            "to_xarray needs xarray. Install it with: pip install 'wgf_fenics[xarray]'"
        ) from None
    species = ["species"] * (len(names) > 1)
    axes = "xyz"[: len(centers)]
    coordinates: dict[str, Any] = {
        "time": times,
        "step": history["step"],
        "volume": ("cell", volumes),
        **{axis: ("cell", values) for axis, values in zip(axes, centers)},
        **{axis: list(names) for axis in species},
    }
    variables: dict[str, Any] = {}
    for name, values in arrays.items():
        inner = (["term"] if name == "field" else [*species, "axis"])[: values.ndim - 2]
        variables[name] = (["time", *inner, "cell"], values)
        if "axis" in inner:
            coordinates["axis"] = list(axes)
    # Names that can stay as they are choose first.
    for name in sorted(history, key=lambda name: _for_netcdf(name) != name):
        if name != "step":
            taken = {"cell", "axis", "species", "term", *coordinates, *variables}
            key, values = unused(_for_netcdf(name), taken), history[name]
            attributes = {"long_name": name} if key != name else {}
            variables[key] = (["step", *species][: values.ndim], values, attributes)
    return xarray.Dataset(variables, coordinates)


def _for_netcdf(name: str) -> str:
    """A name that every engine writes. SciPy's has only Latin-1, and netCDF forbids some signs."""
    name = unicodedata.normalize("NFC", name)
    name = re.sub(r"[^\0-\xff]", lambda letter: _in_ascii(letter[0]), name)
    return re.sub(r"/|^[^\w\xa0-\xff]| $", "_", name)


def _in_ascii(letter: str) -> str:
    plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return plain or f"u{ord(letter):04x}"
