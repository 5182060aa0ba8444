"""Closed skins of other than six faces, with their volumes in closed form."""

import numpy as np

from tests.support.shapes import AXIS, box
from volparam.spline.construct import extruded, joined, line, revolved, ruled, unit_arc

L_CORNERS = [(0, 0), (3, 0), (3, 1), (1, 1), (1, 2), (0, 2)]


def segment(start, end):
    """Two coordinates lie in z = 0."""
    return line(*(np.array([*point, 0][:3], dtype=float) for point in (start, end)))


def polyline(points):
    return joined(list(map(segment, points, points[1:])), np.ones(len(points) - 1))


def raised(spline, height):
    return spline.with_points(spline.points + height * AXIS)


def turned(profile):
    return revolved(profile, np.zeros(3), AXIS, 0, 2 * np.pi)


def in_xz(curve):
    return curve.with_points(curve.points[:, [0, 2, 1]])


def l_bracket():
    """Six walls 1.5 high, and each cap as two quadrilaterals."""
    edges = list(map(segment, L_CORNERS, [*L_CORNERS[1:], L_CORNERS[0]]))
    caps = [ruled(edges[0], edges[2].reversed(0)), ruled(edges[3], edges[5].reversed(0))]
    return [extruded(edge, 1.5 * AXIS) for edge in edges] + caps + [raised(cap, 1.5) for cap in caps]


def with_t_junctions():
    """The same bracket, whose caps are rectangles that meet a wall and each other in part of an edge."""
    caps = [box((0, 0, 0), (3, 1, 1)).side(2, 0), box((0, 1, 0), (1, 2, 1)).side(2, 0)]
    return l_bracket()[:6] + caps + [raised(cap, 1.5) for cap in caps]


def with_creases():
    """The same bracket again. Its wall is one face with six creases, and each cap one face."""
    cap = ruled(polyline([(3, 0), (0, 0), (0, 2)]), polyline([(3, 1), (1, 1), (1, 2)]))
    return [extruded(polyline([*L_CORNERS, L_CORNERS[0]]), 1.5 * AXIS), cap, raised(cap, 1.5)]


def revolution(points):
    """A face for each side of a polygon in (r, z)."""
    return [turned(in_xz(segment(*ends))) for ends in zip(points, points[1:])]


def pyramid():
    """Five triangles on a pentagon that is one face. That makes six, which are not the sides of a box."""
    corners = [(0, 0), (2, 0), (2, 1), (1, 2), (0, 1), (0, 0)]
    apex = segment((1, 1, 3), (1, 1, 3))
    base = ruled(polyline([(0, 0), (1, 0), (2, 0)]), polyline([(0, 1), (1, 2), (2, 1)]))
    return [ruled(segment(*ends), apex) for ends in zip(corners, corners[1:])] + [base]


def hollow_box():
    return box((0, 0, 0), (3, 4, 5)).sides() + box((1, 1, 1), (2, 3, 3)).sides()


def sphere():
    return [turned(in_xz(unit_arc(-np.pi / 2, np.pi)))]


SKINS = {
    "L-bracket": (l_bracket, 6),
    "T-junctions": (with_t_junctions, 6),
    "creases": (with_creases, 6),
    "cylinder": (lambda: revolution([(0, 0), (2, 0), (2, 3), (0, 3)]), 12 * np.pi),
    "tube": (lambda: revolution([(1, 0), (2, 0), (2, 3), (1, 3), (1, 0)]), 9 * np.pi),
    "shaft of one face": (
        lambda: [turned(in_xz(polyline([(0, 0), (2, 0), (2, 1), (1, 1), (1, 3), (0, 3)])))],
        6 * np.pi,
    ),
    "sphere": (sphere, 4 * np.pi / 3),
    "pyramid": (pyramid, 3),
    "hollow box": (hollow_box, 56),
}
