"""The corners of a solid's faces, and which of them are cusps."""

from typing import NamedTuple

import numpy as np

from volparam.geometry.paths import ENDS, velocities
from volparam.shapes.solid.brep import Solid, Use
from volparam.spline.arrays import Array, unit

# Edges or faces that meet at a smaller angle than this make a cusp.
CUSP_ANGLE = 0.1


class Corner(NamedTuple):
    """A `face` between two edges of a loop, which leave their vertex in the unit directions (3,) given."""

    face: int
    arriving: Use
    leaving: Use
    way_back: Array
    way_out: Array

    @property
    def is_cusp(self) -> bool:
        return bool(self.way_back @ self.way_out > np.cos(CUSP_ANGLE))


def corners_at_vertices(solid: Solid) -> dict[int, list[Corner]]:
    found = dict[int, list[Corner]]()
    for number, face in enumerate(solid.faces):
        for loop in face.loops:
            tangents = [unit(velocities(solid.path(use), ENDS)) for use in loop]
            for k, use in enumerate(loop):
                corner = Corner(number, loop[k - 1], use, -tangents[k - 1][1], tangents[k][0])
                found.setdefault(solid.ends(use)[0], []).append(corner)
    return found
