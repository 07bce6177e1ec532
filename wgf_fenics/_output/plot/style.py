"""The options that `plot` and `animate` share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypedDict

if TYPE_CHECKING:
    from matplotlib.colors import Colormap


class Style(TypedDict, total=False):
    """The keyword arguments of `Result.plot`, which describes them."""

    cmap: "str | list[str] | Colormap"
    limits: tuple[float, float] | None
    log: bool
    contours: bool | int | Sequence[float]
    regions: bool
    overlay: bool
    labels: Sequence[str] | None
    aspect: float | None
    cut: str | tuple[str, float]
