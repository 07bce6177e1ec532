"""A result with labelled axes, for xarray."""

from typing import TYPE_CHECKING, Any

from .._base.errors import InputError
from .files import unused

if TYPE_CHECKING:
    import xarray

    from .result import Result


def dataset(result: "Result") -> "xarray.Dataset":
    """The saved arrays over time and cell, and the history over step."""
    try:
        import xarray
    except ImportError:
        raise InputError(
            "to_xarray needs xarray. Install it with: pip install 'wgf_fenics[xarray]'"
        ) from None
    assert result.centers is not None
    species = ["species"] * (len(result.names) > 1)
    axes = "xyz"[: len(result.centers)]
    coordinates: dict[str, Any] = {
        "time": result.times,
        "step": result.history["step"],
        "volume": ("cell", result.volumes),
        **{axis: ("cell", values) for axis, values in zip(axes, result.centers)},
        **{axis: list(result.names) for axis in species},
    }
    variables: dict[str, Any] = {}
    for name, values in {"density": result.densities, **result.fields}.items():
        assert values is not None
        inner = (["term"] if name == "field" else [*species, "axis"])[: values.ndim - 2]
        variables[name] = (["time", *inner, "cell"], values)
        if "axis" in inner:
            coordinates["axis"] = list(axes)
    for name, values in result.history.items():
        if name != "step":
            taken = {"cell", "axis", "species", "term", *coordinates, *variables}
            variables[unused(name, taken)] = (["step", *species][: values.ndim], values)
    return xarray.Dataset(variables, coordinates)
