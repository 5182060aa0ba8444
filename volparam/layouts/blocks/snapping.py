"""Snapping rough blocks onto a solid, once each of their outer sides has a face.

A corner goes to where the faces of its sides meet. An edge between sides of two faces runs along the solid's
edges, and any other is projected onto its face. What lies on the solid already stays just as it is.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from volparam.geometry.paths import Curve, along_spline, looped, mapped, nearest_shares, part, table
from volparam.layouts.blocks.wireframe import Declined, Wireframe
from volparam.layouts.sweeps.sections import CURVE_SHARE
from volparam.patches.topology import layer
from volparam.shapes.solid.virtual_topology import VirtualTopology, path_of
from volparam.spline.arrays import Array, lengths, unit
from volparam.spline.curves import fitted_curve
from volparam.spline.tensor import Spline

Ends = tuple[int, int]

# A curve is on its faces if it is within this share of the tolerance at these shares.
_NEAR_ENOUGH, _PROBES = 0.6, np.linspace(0, 1, 9)
# A corner of a side under this angle is opened by that angle, if its neighbour has the room.
_SHARP, _OPENING = np.radians(2), np.radians(35)
# The bend that opens it reaches at most this share of the way across that neighbour.
_ROOM = 0.3


def rings(wireframe: Wireframe) -> Iterator[tuple[Ends, list[int]]]:
    """Each outer side as (block, side), and its four corners in order."""
    for block, side in wireframe.side_faces:
        yield (block, side), layer(wireframe.corners[block], side).ravel()[[0, 2, 3, 1]].tolist()


def groups_by_edge(virtual: VirtualTopology, wireframe: Wireframe) -> dict[Ends, set[int]]:
    """For each edge of the boundary, by its ascending ends, the groups of faces on either side."""
    found: dict[Ends, set[int]] = {}
    for end, ring in rings(wireframe):
        for a, b in zip(ring, [*ring[1:], ring[0]]):
            found.setdefault((min(a, b), max(a, b)), set()).add(int(virtual.group[wireframe.side_faces[end]]))
    return found


def corner_on(virtual: VirtualTopology, groups: set[int], point: Array) -> Array | None:
    """Where a corner goes whose sides lie on these groups of faces. None if they do not meet."""
    solid = virtual.solid
    if len(groups) == 1:
        return solid.onto(virtual.members[min(groups)], point[None])[0]
    between = [edge for edge, pair in zip(solid.edges, virtual.beside) if len(pair) == 2 and pair <= groups]
    if not between:
        return None
    if len(groups) == 2:
        found = [edge.path(nearest_shares(edge.path, edge.samples, point[None])[0])[0] for edge in between]
    else:
        found = [solid.vertices[end] for edge in between for end in edge.ends]
    return min(found, key=lambda place: lengths(place - point))


def with_ends(curve: Spline, ends: Array) -> Spline:
    shares = curve.bases[0].greville
    return curve.with_points(curve.points + np.c_[1 - shares, shares] @ (ends - curve.points[[0, -1]]))


def _is_on(virtual: VirtualTopology, groups: set[int], points: Array, tolerance: float) -> bool:
    gaps = (virtual.solid.heights(virtual.members[group], points)[0] for group in groups)
    return all(np.abs(each).max() < _NEAR_ENOUGH * tolerance for each in gaps)


def on_faces(virtual: VirtualTopology, group: int, guide: Curve, tolerance: float) -> Spline:
    return fitted_curve(
        mapped(guide, partial(virtual.solid.onto, virtual.members[group])), CURVE_SHARE * tolerance
    )


def _along_outline(outlines: list[tuple[Curve, Array]], guide: Spline) -> Curve:
    """The stretch of the nearest outline that runs between the guide's ends, and past its middle."""
    points = guide.grid([np.array([0.0, 0.5, 1.0])])
    found = [(ring, *nearest_shares(ring, samples, points)) for ring, samples in outlines]
    ring, (start, middle, end), _ = min(found, key=lambda entry: entry[2][[0, 2]].max())
    onward = (end - start) % 1
    return part(looped(ring), start, start + (onward if (middle - start) % 1 < onward else onward - 1))


def snapped(virtual: VirtualTopology, wireframe: Wireframe, tolerance: float) -> Wireframe | Declined:
    by_edge, around = groups_by_edge(virtual, wireframe), dict[int, set[int]]()
    for ends, groups in by_edge.items():
        for end in ends:
            around.setdefault(end, set()).update(groups)
    if bare := set(range(len(virtual.members))).difference(*around.values()):
        return Declined("no side of a block lies on some faces", virtual.faces_of(bare))
    points = wireframe.points.copy()
    for corner, groups in around.items():
        if not _is_on(virtual, groups, points[[corner]], tolerance):
            if (point := corner_on(virtual, groups, points[corner])) is None:
                return Declined(
                    "the faces around a corner of the blocks do not meet", virtual.faces_of(groups)
                )
            points[corner] = point
    for ends, groups in by_edge.items():
        if lengths(np.diff(points[list(ends)], axis=0)[0]) < virtual.solid.near:
            return Declined("an edge of a block shrinks to a point", virtual.faces_of(groups))

    @cache
    def outlines_of(group: int) -> list[tuple[Curve, Array]]:
        return [
            (ring, table(ring)) for ring in (path_of(virtual.solid, loop) for loop in virtual.outline(group))
        ]

    moved = {ends: with_ends(curve, points[list(ends)]) for ends, curve in wireframe.curves.items()}
    result = replace(wireframe, points=points, curves=moved)
    for ends, groups in by_edge.items():
        guide = result.curve(*ends)
        if len(groups) == 1 and not _is_on(virtual, groups, guide.grid([_PROBES]), tolerance):
            result.set_curve(*ends, on_faces(virtual, min(groups), along_spline(guide), tolerance))
        elif len(groups) > 1:
            # Between faces that meet smoothly a curve may be on both, and yet not on their edge.
            path = _along_outline(outlines_of(min(groups, key=lambda g: len(outlines_of(g)))), guide)
            if nearest_shares(path, table(path), guide.grid([_PROBES]))[1].max() > _NEAR_ENOUGH * tolerance:
                curve = fitted_curve(path, CURVE_SHARE * tolerance)
                result.set_curve(*ends, with_ends(curve, points[list(ends)]))
    return result


def direction(wireframe: Wireframe, start: int, end: int) -> Array:
    """The unit tangent with which an edge leaves its start."""
    return unit(np.diff(wireframe.curve(start, end).points[:2], axis=0)[0])


def with_corners_opened(virtual: VirtualTopology, wireframe: Wireframe, tolerance: float) -> Wireframe:
    """Where an edge within a face leaves the face's outline at a tangent, it is bent away from that."""
    by_edge, points = groups_by_edge(virtual, wireframe), wireframe.points
    result, sides_at = replace(wireframe, curves=dict(wireframe.curves)), dict[Ends, list[int]]()
    for _, ring in rings(wireframe):
        for k in range(4):
            sides_at.setdefault((ring[k], ring[k - 1]), []).append(ring[k - 3])
            sides_at.setdefault((ring[k], ring[k - 3]), []).append(ring[k - 1])
    for (corner, end), others in sides_at.items():
        groups = by_edge[min(corner, end), max(corner, end)]
        if len(groups) > 1 or len(others) != 2:
            continue
        leaving = direction(result, corner, end)
        cosines = [leaving @ direction(result, corner, other) for other in others]
        if max(cosines) > np.cos(_SHARP) > min(cosines):
            roomy = others[int(np.argmin(cosines))]
            away = direction(result, corner, roomy)
            away = unit(away - (away @ leaving) * leaving)
            guide = result.curve(corner, end)
            length, width = lengths(points[[end, roomy]] - points[corner])
            slope = min(np.tan(_OPENING) * length, 27 / 4 * _ROOM * width)

            def bent(shares: Array, guide: Spline = guide, push: Array = slope * away) -> Array:
                return guide.grid([shares]) + np.outer(shares * (1 - shares) ** 2, push)

            result.set_curve(corner, end, on_faces(virtual, min(groups), bent, tolerance))
    return result
