"""Print the tables of docs/validation.md, and write them into that page on request."""

import re
from pathlib import Path

from mpi4py.MPI import COMM_WORLD

PAGE = Path(__file__).resolve().parents[2] / "docs" / "validation.md"


def markdown(header, rows):
    """A table whose columns line up in a terminal too."""
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def publish(name, text, folder, *, docs):
    """Print the text and keep it in the folder. With `docs`, it replaces any block of that name."""
    if COMM_WORLD.rank != 0:
        return
    print(f"\n{name}\n\n{text}", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name.lower().replace(' ', '_')}.md").write_text(text + "\n", "utf-8")
    if docs:
        block = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        PAGE.write_text(block.sub(lambda _: f"\n{text}\n\n", PAGE.read_text("utf-8")), "utf-8")
