"""Show each picture once in a Jupyter notebook."""

import base64
import io
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure


class Animation(Path):
    """The path of a GIF, which a notebook plays."""

    def _repr_html_(self) -> str | None:
        if self.suffix.lower() != ".gif" or not self.is_file():
            return None
        return f'<img src="data:image/gif;base64,{base64.b64encode(self.read_bytes()).decode()}">'


def is_inline() -> bool:
    """Whether pyplot's open figures appear below a notebook's cell when it ends."""
    return "inline" in mpl.get_backend().lower()


def show_once(figure: Figure) -> None:
    """Have a figure close when it is shown as a cell's value, so that it does not appear again."""
    figure._repr_mimebundle_ = partial(_shown, figure)  # type: ignore[attr-defined]


def _shown(figure: Figure, **_: Any) -> dict[str, str]:
    from matplotlib import pyplot as plt

    plt.close(figure)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", bbox_inches="tight")
    return {"image/png": base64.b64encode(picture.getvalue()).decode()}
