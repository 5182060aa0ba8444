"""Boundary ids, where a solid's faces are pieces of those that the file holds.

A layout follows the edges between faces, so a spline face with creases is cut along them. The fit knows the
pieces by their numbers, and the user knows only the file's faces. `ids` gives each piece's face.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from volparam.frontends.solid.brep import Solid
from volparam.frontends.solid.fit.patches import side_centres
from volparam.patches.boundary_groups import Side, sides_by_group, with_groups
from volparam.patches.model import Model


def by_face(model: Model, ids: list[int]) -> Model:
    """From a group for each piece to one for each face."""
    groups: dict[int, list[Side]] = defaultdict(list)
    for piece, sides in sides_by_group(model.topology).items():
        groups[ids[piece - 1]] += sides
    return Model.of(model.patches, with_groups(model.topology, groups))


def by_piece(model: Model, solid: Solid, ids: list[int]) -> Model:
    """Each side with the number of the piece under its middle, among those of its face."""
    numbers = np.zeros_like(model.topology.boundary_ids)
    for face, sides in sides_by_group(model.topology).items():
        pieces = np.flatnonzero(np.equal(ids, face)).tolist()
        numbers[tuple(np.transpose(sides))] = 1 + solid.nearest_faces(
            side_centres(model.patches, sides), pieces
        )
    return Model.of(model.patches, replace(model.topology, boundary_ids=numbers, groups_by_id={}))
