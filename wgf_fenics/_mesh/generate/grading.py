"""Estimate how many elements a graded mesh needs, before it is made."""

from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array
from ..geometry.elements import Elements, norm
from ..geometry.quadrature import Rule, boxes_of
from ..geometry.shapes import element_shapes

_SAMPLE = 1000


def cubes_needed(survey: Elements, sizes: Callable[[Array], Array]) -> float:
    """The integral of size**-dim over a coarse mesh, also where it lies in thin layers.

    Boxes are halved until the size hardly varies in them. Along a wall their number would explode,
    so only a sample goes on, in which each box stands for those that were left out.
    """
    dim, count = survey.type.dim, 0.0
    rule, lots = Rule(dim), np.random.default_rng(0)
    boxes = boxes_of(element_shapes(survey), np.empty(0), np.empty(0))[1]
    stands_for = np.ones(len(boxes))
    while len(boxes):
        x, measure = rule.nodes(boxes)
        h = sizes(x.reshape(dim, -1)).reshape(x.shape[1:])
        measure, finest = np.abs(measure) * stands_for[:, None], h.min(axis=1)
        rough = (h.max(axis=1) > 2 * finest) & (norm(np.ptp(boxes, axis=1)) > finest)
        count += (measure / h[:, : measure.shape[1]] ** dim)[~rough].sum()
        at_most = (measure.sum(axis=1) / finest**dim)[rough]
        chance = np.minimum(1, _SAMPLE * at_most / at_most.sum())
        drawn = lots.random(len(chance)) < chance
        boxes = rule.halved(boxes[rough][drawn])
        stands_for = (stands_for[rough][drawn] / chance[drawn]).repeat(2**dim)
    return float(count)
