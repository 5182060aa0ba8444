"""Bending the line in which a cut meets the boundary, where it runs straight on from an edge.

A cut that extends a face leaves a corner of 180° on the boundary, which would force det J = 0. The line
is no edge of the solid, so it may leave that corner at an angle, and take from the corner beside it.
"""

from typing import NamedTuple

import numpy as np

from volparam.layouts.cut_up.cells import Cells, Facet, Link

FLAT = np.radians(165)
# A line turns by this much at most, and gives up no more than this share of the corner beside it.
_MOST_TURN, _SHARE = np.radians(30), 0.4
# It bends by at most this share of the way to the middle of its facet.
_DEPTH = 0.3


class Corner(NamedTuple):
    """Where two `links` leave a node of a `facet`. The facet lies to the left of the first."""

    facet: Facet
    links: tuple[Link, Link]
    angle: float


def corners_of(cells: Cells, facet: Facet) -> list[Corner]:
    """Their angles are at most 180°, so a reflex corner counts as what it lacks of a whole turn."""
    corners = []
    for loop in facet.loops:
        for link, (before, forward) in zip(loop, [loop[-1], *loop]):
            if cells.chains[before].ends:
                back = (before, not forward)
                cosine = np.clip(cells.direction(link) @ cells.direction(back), -1, 1)
                corners.append(Corner(facet, (link, back), float(np.arccos(cosine))))
    return corners


def worst_sine(cells: Cells, facet: Facet) -> float:
    return max(min(float(np.sin(corner.angle)) for corner in corners_of(cells, facet)), 1e-3)


def add_bends(cells: Cells) -> None:
    corners = [corner for facet in cells.facets if facet.number for corner in corners_of(cells, facet)]
    beside: dict[Link, list[Corner]] = {}
    for corner in corners:
        for link in corner.links:
            beside.setdefault(link, []).append(corner)
    bends = {}
    for corner in (corner for corner in corners if corner.angle > FLAT):
        for link, sense in zip(corner.links, (1, -1)):
            other = next((other for other in beside[link] if other is not corner), corner)
            if other.angle > FLAT or other.facet.number != corner.facet.number:
                continue
            faces, point = corner.facet.faces, cells.solid.vertices[cells.start(link)]
            inward = sense * np.cross(cells.solid.heights(faces, point[None])[1][0], cells.direction(link))
            width = abs((cells.solid.faces[faces[0]].centre - point) @ inward)
            depth = np.tan(min(_MOST_TURN, _SHARE * other.angle)) * cells.chains[link[0]].length / 8
            bends[link] = min(depth, _DEPTH * width) * inward, faces
            break
    cells.bends = bends
