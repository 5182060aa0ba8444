"""The user's blocks projected onto a solid. Each outer side gets a face, and its corners and edges follow.

An edge between sides of two faces runs along the solid's edges, and a corner of three goes to a vertex.
"""

from functools import partial

import numpy as np

from volparam.geometry.paths import Curve, looped, mapped, nearest_shares, part, straight, table
from volparam.layouts.blocks.snapping import corner_on
from volparam.layouts.blocks.wireframe import Declined, Layouts, Wireframe
from volparam.layouts.sweeps.sections import CURVE_SHARE
from volparam.patches.model import Model
from volparam.patches.topology import layer, number_points, outward
from volparam.shapes.solid.virtual_topology import VirtualTopology, path_of
from volparam.spline.arrays import Array, lengths, mesh, unit
from volparam.spline.curves import fitted_curve

End = tuple[int, int]

_PROBES = mesh([np.array([0.25, 0.5, 0.75])] * 2)


def _nearest_face(virtual: VirtualTopology, blocks: Model) -> dict[End, int]:
    """The face that each outer side is nearest to. One that faces another way counts as further off."""
    solid, ends = virtual.solid, list(blocks.outer_faces)
    points, tangents = (
        np.array(values) for values in zip(*(blocks.outer_faces[end].at(_PROBES) for end in ends))
    )
    signs = np.array([outward(side) for _, side in ends])[:, None, None]
    normals = signs * unit(np.cross(tangents[:, :, 0], tangents[:, :, 1]))
    reach, flat = lengths(tangents).mean(axis=(1, 2))[:, None], points.reshape(-1, 3)
    costs = []
    for face in solid.faces:
        offsets = face.triangles.offsets(flat)
        facing = (face.heights(flat - offsets)[1].reshape(normals.shape) * normals).sum(axis=-1)
        costs.append((lengths(offsets).reshape(facing.shape) + reach * (1 - facing)).mean(axis=1))
    return dict(zip(ends, np.argmin(costs, axis=0).tolist()))


def _along_outline(virtual: VirtualTopology, group: int, ends: Array) -> Curve:
    """The stretch of a group's outline between two points (2, 3), with the group on its left."""
    rings = [path_of(virtual.solid, loop) for loop in virtual.outline(group)]
    found = [(ring, *nearest_shares(ring, table(ring), ends)) for ring in rings]
    ring, (start, end), _ = min(found, key=lambda entry: entry[2].max())
    return part(looped(ring), start, start + (end - start) % 1)


def projected(virtual: VirtualTopology, tolerance: float, kind: str, blocks: Model) -> Layouts:
    """`blocks` are right-handed and conform."""
    solid, side_faces = virtual.solid, _nearest_face(virtual, blocks)
    if bare := set(range(len(virtual.members))) - {virtual.group[face] for face in side_faces.values()}:
        return Declined("no side of a block lies on some faces", virtual.faces_of(bare))
    corners = np.array(number_points([(2, 2, 2)] * blocks.space.count, blocks.topology.interfaces))
    points = np.zeros((corners.max() + 1, 3))
    points[corners] = blocks.grids(lambda _: np.array([0.0, 1.0]))
    # Each edge of the boundary is listed both ways, with the group on its left.
    on_left: dict[End, int] = {}
    for (block, side), face in side_faces.items():
        ring = layer(corners[block], side).ravel()[[0, 2, 3, 1]][:: outward(side)].tolist()
        on_left |= dict.fromkeys(zip(ring, [*ring[1:], ring[0]]), int(virtual.group[face]))
    around: dict[int, set[int]] = {}
    for (start, _), group in on_left.items():
        around.setdefault(start, set()).add(group)
    for corner, groups in around.items():
        if (point := corner_on(virtual, groups, points[corner])) is None:
            return Declined("the faces around a corner of the blocks do not meet", virtual.faces_of(groups))
        points[corner] = point
    curves = {}
    for (start, end), group in ((ends, group) for ends, group in on_left.items() if ends[0] < ends[1]):
        if lengths(points[start] - points[end]) < solid.near:
            return Declined("an edge of a block shrinks to a point", virtual.faces_of(around[start]))
        if on_left[end, start] == group:
            path = mapped(straight(points[start], points[end]), partial(solid.onto, virtual.members[group]))
        else:
            path = _along_outline(virtual, group, points[[start, end]])
        curves[start, end] = fitted_curve(path, CURVE_SHARE * tolerance)
    return [Wireframe(kind, corners, points, curves, side_faces)]
