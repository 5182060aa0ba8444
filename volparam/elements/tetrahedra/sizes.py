"""How large the tetrahedra are to be, and how many that makes."""

import numpy as np

from volparam import limits
from volparam.patches.subdivision import Subdivision
from volparam.sizing.brief import Brief
from volparam.sizing.cutting import check_count
from volparam.sizing.features import Resolution
from volparam.sizing.field import SizeField
from volparam.sizing.surface import CurvedSurface
from volparam.spline.arrays import Array, triple

# Sizes are those of the longest edges, and the mean edge is about 0.7 of that.
TETRAHEDRA = Resolution(
    overall=0.16,
    wall=0.29,
    wall_power=0.5,
    shell=1.6,
    neck=0.6,
    concave=1.0,
    corner=0.5,
    smallest=0.008,
    growth=0.9,
    turn=0.9,
)
# The remesher makes about so many tetrahedra in the cube of the size, and at least so many on its square.
_IN_A_CUBE, _ON_A_SQUARE = 30.0, 4.0
# Under a face with a small size lies a layer whose count is this over the growth, on the size's square.
_UNDER_A_SQUARE = _IN_A_CUBE / 2
# The count is summed over about so many boxes.
_BOXES = 10_000
# Without a size from the user, all are made larger until there are at most about so many.
_MOST_BY_DEFAULT, _COARSER, _COARSENING_ROUNDS = 300_000, 1.3, 8


def _centres_and_volumes(subdivision: Subdivision) -> tuple[Array, Array]:
    boxes = subdivision.split(max(int(np.cbrt(_BOXES / subdivision.size)), 1))
    corners = boxes.elements.points(boxes.model, [np.array([0.0, 1.0])] * 3)
    edges = np.array([np.diff(corners, axis=axis).mean(axis=(2, 3, 4)) for axis in (2, 3, 4)])
    return corners.mean(axis=(2, 3, 4)).T, np.abs(triple(edges.transpose(2, 0, 1)))


def _count(surface: CurvedSurface, field: SizeField) -> float:
    """An estimate, from the volume, or from the boundary where walls are thin or sizes are small there."""
    centres, volumes = _centres_and_volumes(surface.subdivision)
    flat, asked = surface.flat, field.limits.on(surface.boundary_ids)
    on_boundary = field.at(flat.points[flat.faces].mean(axis=1))
    return max(
        _IN_A_CUBE * float((volumes / field.at(centres) ** 3).sum()),
        _ON_A_SQUARE * float((flat.areas / np.minimum(on_boundary, asked) ** 2).sum()),
        _UNDER_A_SQUARE / field.growth * float((flat.areas / asked**2)[asked < field.largest].sum()),
    )


def tetrahedra_field(brief: Brief, surface: CurvedSurface) -> tuple[SizeField, float]:
    """The sizes in a model with this outer `surface`, and about how many tetrahedra they give."""
    for rounds in range(_COARSENING_ROUNDS):
        field = brief.field(surface, TETRAHEDRA.coarser(_COARSER**rounds))
        count = _count(surface, field)
        if brief.limits or count <= _MOST_BY_DEFAULT:
            break
    check_count(count, limits.FINITE_ELEMENTS, "elements", "give a larger --size or --size-at", exact=False)
    return field, count
