"""A result with labelled axes, for xarray."""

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
    for name, values in history.items():
        if name != "step":
            taken = {"cell", "axis", "species", "term", *coordinates, *variables}
            variables[unused(name, taken)] = (["step", *species][: values.ndim], values)
    return xarray.Dataset(variables, coordinates)
