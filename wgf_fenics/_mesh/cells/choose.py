"""Choose between the elements and their Voronoi dual."""

from dataclasses import replace

from ..._base.checks import one_of
from ..._base.errors import InputError
from ..geometry.elements import QUADRILATERAL, Elements
from .cells import Cells
from .primal import primal_cells
from .voronoi import voronoi_cells


def check_kind(kind: object) -> str:
    """The value of a `cells=` argument, if it is valid."""
    return one_of("cells", kind, ("auto", "primal", "voronoi"))


def admissible_cells(elements: Elements, kind: str) -> Cells:
    """Cells on which two-point fluxes are consistent, or an `InputError` that says why not."""
    if kind == "voronoi":
        return voronoi_cells(elements)
    primal = primal_cells(elements)
    objection = primal.defect or primal.blemish
    if not objection:
        return _noted(primal.cells, "Kept the elements as cells." if kind == "auto" else "")
    simplices = elements.type.corners == elements.type.dim + 1
    if kind == "auto" and (simplices or (elements.type == QUADRILATERAL and primal.defect)):
        try:
            return _noted(voronoi_cells(elements), f"Took the Voronoi dual, because {objection}.")
        except InputError:
            if primal.defect:
                raise
    if primal.defect:
        raise InputError(
            f"The {elements.type.name} mesh is not admissible for two-point fluxes: "
            f"{primal.defect}. {_remedy(elements)}"
        )
    return _noted(primal.cells, f"Kept the elements as cells, though {primal.blemish}.")


def _remedy(elements: Elements) -> str:
    if elements.type.corners == elements.type.dim + 1:
        return 'Pass cells="auto" or cells="voronoi" to use the Voronoi cells of its vertices.'
    if elements.type == QUADRILATERAL:
        return (
            "Mesh the domain with triangles or rectangles, "
            'or pass cells="voronoi" to use the Voronoi cells of its vertices.'
        )
    return "Mesh the domain with tetrahedra or rectangular boxes."


def _noted(cells: Cells, note: str) -> Cells:
    return replace(cells, notes=(note, *cells.notes)) if note else cells
