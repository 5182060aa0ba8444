"""Solids of revolution: a quad layout of the profile, with each quad turned into a ring of four blocks.

Blocks that reached the axis would collapse there. So where the solid touches its axis, a column of blocks
with square sections stands on it, and each section is an O-grid.
"""

from collections import defaultdict
from functools import partial

import numpy as np

from volparam.geometry.frames import axis_through, frame_about, in_plane
from volparam.geometry.paths import MIDDLE, Curve, mapped, straight
from volparam.layouts.blocks.wireframe import Declined, Layouts, Wireframe
from volparam.layouts.quads.arrangement import Arc, Arrangement, encloses
from volparam.layouts.quads.few_quads import few_quads
from volparam.layouts.quads.overlay import overlay
from volparam.layouts.quads.subdivision import QuadLayout
from volparam.layouts.sweeps.sections import (
    CURVE_SHARE,
    CUSP_SHARE,
    flat_curves,
    points_in_regions,
    stacked,
    with_regions,
)
from volparam.shapes.solid.brep import Solid
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, lengths, unit
from volparam.spline.curves import circular_arc, fitted_curve

_SECTORS, _PROBES_A_FACE = 4, 60
# The column on the axis has this share of the radius at which the profile first has a corner or turns back.
_COLUMN = 0.55


def _axis(solid: Solid) -> tuple[Array, Array] | None:
    """A point and the direction of the line that all normals meet, if there is one."""
    frames = [face.frames(face.spread(_PROBES_A_FACE)) for face in solid.faces]
    points, normals = map(np.concatenate, zip(*frames))
    origin, axis, error = axis_through(points, normals)
    if error > 3 * solid.near:
        return None
    if all(face.kind == "sphere" for face in solid.faces):
        # Spheres with one centre have many axes, and their seams are profiles only for that of their poles.
        start, end = solid.vertices[list(solid.edges[0].ends)]
        if lengths(end - start) > solid.near:
            poles = unit(end - start)
            if np.abs(np.cross(points - start, normals) @ poles).max() < 3 * solid.near:
                return start, poles
    return origin, axis


def _profile(
    virtual: VirtualTopology, origin: Array, axis: Array
) -> tuple[list[list[Curve]], Array] | Declined:
    """The curves of each face, with the radius as x, and the points at which faces change."""
    solid = virtual.solid

    def unrolled(points: Array) -> Array:
        return lengths(np.cross(points - origin, axis)) + 1j * ((points - origin) @ axis)

    traces = [unrolled(edge.samples) for edge in solid.edges]
    circles = np.array([np.abs(trace - trace[0]).max() < 3 * solid.near for trace in traces])
    paths = []
    for face in solid.faces:
        edges = list({use.edge: None for loop in face.loops for use in loop})
        if face.normal is None:
            paths.append([mapped(solid.edges[edge].path, unrolled) for edge in edges if not circles[edge]])
            continue
        rims = sorted((traces[edge][0] for edge in edges if circles[edge]), key=lambda point: point.real)
        if not rims:
            return Declined("a flat face has no circle for an edge", [face.number - 1])
        ring = rims[-1].real - rims[0].real > 3 * solid.near
        paths.append([straight(rims[0] if ring else 1j * rims[0].imag, rims[-1])])
    return paths, np.array(
        [traces[edge][0] for edge in np.flatnonzero(circles & ~virtual.hidden)], dtype=complex
    )


def _column_radius(lines: list[Array], near: float) -> float:
    """0 if the profile keeps off the axis."""
    radii = [line.real for line in lines]
    turning = np.concatenate(
        [radius[np.r_[True, np.diff(radius)[1:] * np.diff(radius)[:-1] <= 0, True]] for radius in radii]
    )
    return _COLUMN * turning[turning > 3 * near].min() if turning.min() <= 3 * near else 0.0


def _outline(paths: list[Curve], corners: Array, near: float) -> list[Array]:
    return [arc.points for arc in overlay(paths, corners, near, 0.0).arcs]


def _arrangement(
    solid: Solid, by_face: list[list[Curve]], corners: Array, tolerance: float
) -> tuple[Arrangement, Array, float]:
    """The profile without the column's strip, the materials of its regions, and the column's radius."""
    paths = [path for own in by_face for path in own]
    near, lines = solid.near, [Arc(path, (0, 0)).points for path in paths]
    radius, heights = _column_radius(lines, near), np.concatenate(lines).imag
    margin = 0.1 * np.ptp(heights)
    border = straight(radius + 1j * (heights.min() - margin), radius + 1j * (heights.max() + margin))
    outlines = {
        material: _outline(
            [path for face in solid.faces_of(material) for path in by_face[face]], corners, near
        )
        for material in dict.fromkeys(solid.materials or [1])
    }

    def materials_at(points: Array) -> Array:
        return np.max(
            [material * encloses(outline, points) for material, outline in outlines.items()], axis=0
        )

    def is_kept(arc: Arc) -> bool:
        middle = arc.points[len(arc.points) // 2 :][:1]
        return bool(materials_at(middle)[0] if abs(middle.real - radius) < near else middle.real > radius)

    arrangement = overlay(
        [*paths, border] if radius else paths, corners, near, CUSP_SHARE * tolerance, is_kept
    )
    materials = materials_at(points_in_regions(arrangement))
    return with_regions(arrangement, materials > 0), materials[materials > 0], radius


def _column(quads: QuadLayout, radius: float, near: float) -> list[tuple[int, int]]:
    """The sides of quads that lie against the column. An arc may only start and end there."""
    radii = {ends: quads.path(*ends)(np.linspace(0, 1, 3)).real for ends in quads.spans if radius}
    return [ends for ends in radii if (np.abs(radii[ends] - radius) < near).all()]


def _side_faces(
    solid: Solid, quads: QuadLayout, column: list[tuple[int, int]], origin: Array, planes: list[Array]
) -> dict[tuple[int, int], int]:
    """The face of each side of the rings that has one. A blended side may sag nearer to another."""
    on_faces = [(quad, side, nodes) for quad, side, nodes in quads.outline_sides() if nodes not in column]
    ends, points = [], []
    for k, (plane, after) in enumerate(zip(planes, [*planes[1:], planes[0]])):
        for quad, side, nodes in on_faces:
            ends.append((k * len(quads.corners) + quad, side))
            points.append(origin + in_plane(quads.path(*nodes)(MIDDLE))[0] @ unit(plane + after))
    return dict(zip(ends, solid.nearest_faces(np.array(points), range(len(solid.faces))).tolist()))


def revolved(virtual: VirtualTopology, tolerance: float) -> Layouts:
    solid = virtual.solid
    if not (line := _axis(solid)):
        return Declined("the normals meet no common axis")
    origin, axis = line
    if isinstance(profile := _profile(virtual, origin, axis), Declined):
        return profile
    arrangement, of_regions, radius = _arrangement(solid, *profile, tolerance)
    if not arrangement.regions or not (quads := few_quads(arrangement)):
        return Declined("no quad layout was found for the profile")
    # Sectors start at a vertex, so that they follow the edges of faces that come in halves or quarters.
    frame = frame_about(axis, max(solid.vertices - origin, key=lambda spoke: lengths(np.cross(spoke, axis))))
    count, sweep = len(quads.nodes), 2 * np.pi / _SECTORS
    planes = [
        np.array([np.cos(k * sweep) * frame[0] + np.sin(k * sweep) * frame[1], axis, 0 * axis])
        for k in range(_SECTORS)
    ]
    points = np.concatenate([origin + in_plane(quads.nodes) @ plane for plane in planes])
    column, flat, curves, blocks = _column(quads, radius, solid.near), flat_curves(quads, tolerance), {}, []
    of_quads = of_regions[quads.regions]
    beside = {frozenset(nodes): of_quads[quad] for quad, _, nodes in quads.outline_sides()}
    of_column = [beside[frozenset(ends)] for ends in column]
    # The materials of the column at each node. Two that are the same have no face between them.
    in_column: dict[int, list[int]] = defaultdict(list)
    for ends, material in zip(column, of_column):
        for node in ends:
            in_column[node].append(material)
    for k, plane in enumerate(planes):
        after = (k + 1) % _SECTORS
        blocks.append(stacked(quads.squares, k, after, count))
        for (a, b), curve in flat.items():
            curves[a + k * count, b + k * count] = curve.with_points(origin + curve.points @ plane)
        for node in np.unique(quads.corners).tolist():
            start, end = node + k * count, node + after * count
            if node not in in_column:
                curves[start, end] = circular_arc(
                    points[start], origin + quads.nodes[node].imag * axis, axis, sweep
                )
            elif in_column[node][:1] != in_column[node][1:]:  # the column ends here, on a face
                face = virtual.with_face(solid.nearest_faces(points[[start]], range(len(solid.faces)))[0])
                on_face = mapped(straight(points[start], points[end]), partial(solid.onto, face))
                curves[start, end] = fitted_curve(on_face, CURVE_SHARE * tolerance)
    blocks += [np.array([[0, 3], [1, 2]])[None, ..., None] * count + np.array(ends) for ends in column]
    side_faces = _side_faces(solid, quads, column, origin, planes)
    materials = np.r_[np.tile(of_quads, _SECTORS), of_column].astype(int)
    return [Wireframe("revolved", np.concatenate(blocks), points, curves, side_faces, materials=materials)]
