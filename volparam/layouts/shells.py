"""Boundary groups for a layout that the user did not draw, and whose single sides mean nothing to them."""

from dataclasses import replace

import numpy as np

from volparam.geometry.connectivity import components
from volparam.patches.model import Model
from volparam.patches.topology import layer
from volparam.spline.arrays import extent, groups_of


def grouped_by_shell(model: Model) -> Model:
    """With the id 1 on the outside, and the next ones on the walls of the cavities, the largest first."""
    outer, ids = model.topology.outer, np.zeros(model.topology.outer.shape, dtype=int)
    sides = (layer(model.space.numbers[patch], side) for patch, side in np.argwhere(outer).tolist())
    corners = np.array([side[[0, 0, -1, -1], [0, -1, 0, -1]] for side in sides])
    labels = components(model.space.size, corners[:, 0].repeat(3), corners[:, 1:].ravel())[corners[:, 0]]
    shell_of = np.unique(labels, return_inverse=True)[1]
    sizes = np.array([extent(model.points[corners[rows]]) for rows in groups_of(shell_of)])
    ids[outer] = 1 + np.argsort(np.argsort(-sizes, kind="stable"))[shell_of]
    return Model.of(model.patches, replace(model.topology, boundary_ids=ids), model.space.held)
