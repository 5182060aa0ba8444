"""Opening the edges at which a block meets a cut at 180°, so that the stages start with det J > 0 there."""

import itertools

import numpy as np

from volparam.layouts.cut_up.bending import FLAT
from volparam.patches.blending import blend_inward
from volparam.patches.model import Model
from volparam.spline.arrays import Array, lengths, unit

# An interface leaves such an edge at this slope. The block beyond it loses as much.
_SLOPE = np.tan(np.radians(22))
# A control point moves by at most this share of the way to its nearest neighbour, as that block may be thin.
_ROOM = 0.45


def _shortest_legs(model: Model) -> Array:
    shortest = np.full(len(model.points), np.inf)
    for stack, axis in itertools.product(model.space.stacks, range(3)):
        rows = np.moveaxis(stack.numbers, 1 + axis, 0)
        legs = lengths(np.diff(model.points[rows], axis=0))
        for ends in (rows[1:], rows[:-1]):
            np.minimum.at(shortest, ends, legs)
    return shortest


def with_flat_edges_opened(model: Model) -> Model:
    """The free control points beside each flat edge move into its block, and the insides follow."""
    space, moves = model.space, np.zeros(model.points.shape)
    for stack, axis in itertools.product(space.stacks, range(3)):
        turned = np.moveaxis(stack.numbers, 1 + np.roll(range(3), -axis), range(3))
        for first, second in itertools.product((1, -1), repeat=2):
            net = turned[:, ::first, ::second]
            edge, rows = model.points[net[:, 0, 0]], (net[:, 1, 0], net[:, 0, 1])
            along = unit(np.gradient(edge, axis=0))
            normals = [np.cross(along, model.points[row] - edge) for row in rows]
            flat = (unit(normals[0]) * unit(normals[1])).sum(axis=-1) < np.cos(FLAT)
            inward = first * second * unit(normals[0] - normals[1])
            for row, normal in zip(rows, normals):
                np.add.at(moves, row[flat], (_SLOPE * lengths(normal)[..., None] * inward)[flat])
    if not (moves := moves * space.free[:, None]).any():
        return model
    moves *= np.minimum(_ROOM * _shortest_legs(model) / np.maximum(lengths(moves), 1e-300), 1)[:, None]
    blend_inward(space.numbers, space.bases, moves, space.on_sides(np.ones((space.count, 6), dtype=bool)))
    return model.with_points(model.points + moves)
