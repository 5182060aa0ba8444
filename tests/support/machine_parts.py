"""Fasteners, turned parts and a bottle, as handbooks draw them."""

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Common
from OCP.BRepFilletAPI import BRepFilletAPI_MakeFillet
from OCP.TopAbs import TopAbs_EDGE
from OCP.TopoDS import TopoDS

from sample_inputs import modelled as cad
from volparam.cad.shapes import box_of, parts


def turned(*profile):
    """A polygon of (radius, height), revolved about z."""
    return cad.revolution(cad.polygon([(radius, 0, height) for radius, height in profile]), axis=(0, 0, 1))


def hexagon(across_flats, low, high):
    angles = np.arange(6) * np.pi / 3
    corners = across_flats / 3**0.5 * np.c_[np.cos(angles), np.sin(angles), np.zeros(6)] + (0, 0, low)
    return cad.prism(cad.polygon(corners), (0, 0, high - low))


def common(first, second):
    return BRepAlgoAPI_Common(first, second).Shape()


def rounded(shape, radius, is_chosen=lambda low, high: True):
    """With a round on each edge whose box `is_chosen`."""
    maker = BRepFilletAPI_MakeFillet(shape)
    for edge in parts(shape, TopAbs_EDGE):
        if is_chosen(*box_of(edge)):
            maker.Add(radius, TopoDS.Edge(edge))
    return maker.Shape()


def nut(bearing=7.3):
    """Chamfered on both sides down to this radius, and countersunk."""
    blank = turned((4.6, 0), (bearing, 0), (10, 1.6), (10, 6.4), (bearing, 8), (4.6, 8), (4, 7.4), (4, 0.6))
    return common(hexagon(16, 0, 8), blank)


def hexagon_screw(bearing=7.3):
    blank = turned((0, -30), (4, -30), (5, -29), (5, 0), (10, 0), (10, 4.8), (bearing, 6.4), (0, 6.4))
    return common(hexagon(16, -30, 6.4), blank)


def touching_nut():
    """As the standard draws it: each chamfer just touches the flats."""
    return nut(8)


def touching_screw():
    return hexagon_screw(8)


def bridged_hole():
    """A round hole that just touches the sides of a square one above it, as 3D printers like."""
    holes = cad.cylinder((9, 8, -1), 3, (0, 0, 12)), cad.box((6, 5, 6), (12, 11, 11))
    return cad.cut(cad.box((0, 0, 0), (21, 17, 10)), *holes)


def tangent_boss():
    """The sides of the arm meet the boss at a tangent, so its top has two cusps."""
    return cad.fused(cad.cylinder((0, 0, -4), 3, (0, 0, 8)), cad.box((0, -3, -2), (9, 3, 2)))


def fading_round():
    """A step whose top runs out between a round and a flat wall."""
    upper = rounded(cad.box((0, 0, 5), (20, 14, 9)), 5, lambda low, high: low[0] > 19 and low[1] > 13)
    return cad.fused(cad.box((0, 0, 0), (20, 14, 5)), upper)


def socket_screw():
    blank = turned((0, -25), (4, -25), (5, -24), (5, 0), (8, 0), (8, 9), (7, 10), (0, 10))
    return cad.cut(blank, hexagon(8, 4, 11))


def slotted_screw():
    return cad.cut(
        turned((0, -20), (3, -20), (3, -3), (6, 0), (0, 0)), cad.box((-0.8, -7, -1.5), (0.8, 7, 1))
    )


def shaft():
    """With a flat, a keyway and a hole across it."""
    blank = turned((0, 0), (7, 0), (8, 1), (8, 25), (12, 25), (12, 65), (9, 65), (9, 89), (8, 90), (0, 90))
    keyway = cad.fused(
        cad.box((-3, 8, 36), (3, 13, 54)), *(cad.cylinder((0, 8, z), 3, (0, 5, 0)) for z in (36, 54))
    )
    return cad.cut(
        blank, cad.box((6, -9, -1), (9, 9, 18)), keyway, cad.cylinder((-10, 0, 78), 2.5, (20, 0, 0))
    )


def bottle():
    """A hollow, rounded box with a neck."""
    outside = cad.fused(
        rounded(cad.box((-25, -15, 0), (25, 15, 70)), 6), cad.cylinder((0, 0, 65), 7, (0, 0, 17))
    )
    inside = cad.fused(
        rounded(cad.box((-23, -13, 2), (23, 13, 68)), 4), cad.cylinder((0, 0, 60), 5, (0, 0, 30))
    )
    return cad.cut(outside, inside)


def drilled_block():
    """A rounded block with holes along all axes, one of which ends in the drill's point."""
    block = rounded(cad.box((0, 0, 0), (50, 34, 22)), 4, lambda low, high: high[2] - low[2] > 1)
    point = cad.placed(turned((0, -12), (4, -9.6), (4, 1), (0, 1)), np.eye(3), (12, 12, 22))
    return cad.cut(
        block, point, cad.cylinder((36, -1, 14), 3.5, (0, 40, 0)), cad.cylinder((-1, 25, 5), 2, (60, 0, 0))
    )


def manifold():
    """A block in which a narrow bore crosses a wide one."""
    bores = cad.cylinder((-1, 15, 12), 7, (50, 0, 0)), cad.cylinder((17, 15, -1), 4, (0, 0, 30))
    return cad.cut(cad.box((0, 0, 0), (44, 31, 25)), *bores)
