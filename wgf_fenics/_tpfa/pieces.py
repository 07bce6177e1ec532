"""The connected pieces that walls cut a mesh into."""

import numpy as np

from .._base.arrays import Indices, Mask
from .._mesh import Mesh, components


def pieces_between(mesh: Mesh, walls: Mask, open_faces: Mask) -> tuple[Indices, int]:
    """Collective. Each own cell's piece, and their number. All walls together make the last."""
    layout, faces = mesh.layout, mesh.layout.faces
    ids = layout.with_ghosts(layout.ids.astype(float)).astype(int)
    kept = open_faces & faces.owned
    links = mesh.comm.gather(ids[np.array([faces.left[kept], faces.right[kept]])])
    closed, labels = mesh.gather(walls), None
    if links is not None and closed is not None:
        labels = components(mesh.num_cells, *np.hstack(links))
        labels = np.unique(np.where(closed, mesh.num_cells, labels), return_inverse=True)[1]
    count = mesh.comm.bcast(None if labels is None else int(labels.max()) + 1)
    return mesh.scatter(labels).astype(np.int32), count
