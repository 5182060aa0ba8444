"""Writing the mesh patch by patch."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from volparam.errors import InputError
from volparam.formats.mfem import CORNERS, EDGES, SIDE_VERTICES
from volparam.formats.shapes import number_line, number_lines, u_fastest
from volparam.patches.model import Model
from volparam.patches.split import split_in_two, without_self_interfaces
from volparam.patches.topology import number_points, plane_axes
from volparam.spline.arrays import Array
from volparam.spline.tensor import Spline


def _entity_numbers(model: Model) -> list[Array]:
    """Per patch (3, 3, 3), a number for each corner, edge and side, which those that meet share."""
    return number_points([(3, 3, 3)] * model.space.count, model.topology.interfaces)


def _middle(corners: tuple[int, ...]) -> tuple[int, ...]:
    """Where among the entity numbers the edge or side with these vertices is."""
    return tuple((2 * np.mean([CORNERS[corner] for corner in corners], axis=0)).astype(int).tolist())


def _ambiguous_sheets(model: Model) -> set[int]:
    """The sheets of the edges, or else of the sides, that their vertices alone do not tell apart."""
    sheets, entities = model.topology.sheets, _entity_numbers(model)
    edges = [(ends, [axis]) for axis, parallel in enumerate(EDGES) for ends in parallel]
    sides = [(ring, plane_axes(side)) for side, ring in enumerate(SIDE_VERTICES)]
    for parts in (edges, sides):
        ambiguous, named = set(np.flatnonzero(sheets.twisted).tolist()), defaultdict(list)
        for corners, axes in parts:
            middle, ends = _middle(corners), [_middle((corner,)) for corner in corners]
            for numbers, axis_sheets in zip(entities, sheets.group):
                vertices = frozenset(numbers[end] for end in ends)
                named[vertices].append((numbers[middle], axis_sheets[axes].tolist()))
                if len(vertices) < len(corners):
                    ambiguous.update(axis_sheets[axes].tolist())
        for users in named.values():
            if len({part for part, _ in users}) > 1:
                ambiguous.update(sheet for _, named_sheets in users for sheet in named_sheets)
        if ambiguous:
            break
    return ambiguous


def _told_apart_by_vertices(model: Model) -> Model:
    """MFEM knows an edge or a side by its vertices, so a ring of one or two patches is cut into more."""
    model = without_self_interfaces(model)
    while sheets := _ambiguous_sheets(model):
        model = split_in_two(model, sheets)
    return model


def _along_sheets(model: Model) -> Iterator[tuple[Spline, Array, Array, Array]]:
    """Each patch turned to run along its sheets, with its vertices (8,), boundary ids (6,) and sheets (3,).

    MFEM shares a knot vector among parallel edges, and misreads a patch that runs against one.
    """
    topology, corners = model.topology, np.array(_entity_numbers(model))[:, ::2, ::2, ::2]
    for patch, at_corners, ids, sheets, opposed in zip(
        model.patches, corners, topology.boundary_ids, *topology.sheets[:2]
    ):
        against = tuple(np.flatnonzero(opposed).tolist())
        # Swapping u and v makes up for an odd number of reversals.
        order = [1, 0, 2] if len(against) % 2 else [0, 1, 2]
        vertices = np.flip(at_corners, against).transpose(order)[tuple(np.transpose(CORNERS))]
        sides = np.where(opposed[:, None], ids.reshape(3, 2)[:, ::-1], ids.reshape(3, 2))
        yield patch.reversed(*against).transposed(order), vertices, sides[order].ravel(), sheets[order]


def write(model: Model) -> str:
    """Materials are the element attributes, and boundary ids the boundary attributes."""
    for interface in set(model.topology.interfaces) - set(model.space.with_equal_weights()):
        raise InputError(
            f"MFEM needs equal weights where patches meet, and around the ring through {interface} "
            "they are only proportional; choose another format"
        )
    model = _told_apart_by_vertices(model)
    patches, corners, ids, sheets = zip(*_along_sheets(model))
    _, firsts, order = np.unique(corners, return_index=True, return_inverse=True)
    vertices = firsts.argsort().argsort()[order].reshape(-1, 8)
    elements = [
        f"{material} 5 {number_line(corners)}"
        for material, corners in zip(model.topology.materials, vertices)
    ]
    boundary = [
        f"{number} 3 {number_line(corners.take(ring))}"
        for corners, patch_ids in zip(vertices, ids)
        for number, ring in zip(patch_ids, SIDE_VERTICES)
        if number
    ]
    edges = {
        f"{sheet} {corners[start]} {corners[end]}": None
        for corners, axis_sheets in zip(vertices, sheets)
        for sheet, parallel in zip(axis_sheets, EDGES)
        for start, end in parallel
    }
    sections = [["MFEM NURBS mesh v1.0"], ["dimension", "3"]]
    for heading, lines in (("elements", elements), ("boundary", boundary), ("edges", list(edges))):
        sections.append([heading, str(len(lines)), *lines])
    sections += [["vertices", str(len(firsts))], ["patches"]]
    for patch in patches:
        knots = [f"{basis.degree} {basis.size} {number_line(basis.knots)}" for basis in patch.bases]
        net = number_lines(u_fastest(patch.homogeneous))
        sections += [["knotvectors", "3", *knots], ["dimension", "3"], ["controlpoints", net]]
    return "\n\n".join("\n".join(section) for section in sections) + "\n"
