"""Boundary ids, where a solid's faces are pieces of those that the file holds.

A layout follows the edges between faces, so a spline face with creases is cut along them. The fit knows the
pieces by their numbers, and the user knows only the file's faces. `ids` gives each piece's face.
"""

import numpy as np

from volparam.fitting.faces.sets import relabelled, with_ids_on_borders
from volparam.patches.model import Model, side_centres
from volparam.shapes.solid.brep import Solid
from volparam.spline.arrays import Array


def by_piece(model: Model, solid: Solid, ids: Array) -> Model:
    """Each side with the number of the piece under its middle, among those that its id may stand for."""
    numbers, by_id = np.zeros_like(model.topology.boundary_ids), model.topology.sides_by_id()
    # The faces without an id of their own share the ids that no face has.
    sharing = np.flatnonzero(~np.isin(ids, [0, *by_id])).tolist()
    for face, sides in by_id.items():
        pieces = np.flatnonzero(np.equal(ids, face)).tolist() or sharing
        under = solid.nearest_faces(side_centres(model.patches, sides), pieces) if pieces[1:] else pieces[0]
        numbers[tuple(np.transpose(sides))] = 1 + under
    return with_ids_on_borders(relabelled(model, numbers), solid)
