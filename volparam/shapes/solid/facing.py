"""The faces of different solids that lie against each other, found by sampling.

This does not rest on Open CASCADE's fuse, and so shows where that has left a crack.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from volparam.shapes.solid.brep import DEFLECTION, CadFace, Solid
from volparam.spline.arrays import box_of, lengths, off_box

# The smaller face gets so many samples, and so many of them must lie on the other.
_SAMPLES, _LEAST_HITS = 64, 4
# Normals are opposed within this angle. Along a tangent line, few of the samples that are near are that too.
_ANGLE, _OPPOSED_SHARE = 2e-3, 0.7
# A point is over a face if the way to its triangles leans by less than this. They lean by 0.15 themselves.
_LEANING = 0.2


class Facing(NamedTuple):
    """The indices of two `solids`, those of their `faces`, and the widest `gap` between these."""

    solids: tuple[int, int]
    faces: tuple[int, int]
    gap: float


def _gap(face: CadFace, other: CadFace, reach: float, slack: float) -> float | None:
    """None unless they share area. Triangles stray from their faces by up to the `slack`."""
    if face.normal is not None and other.normal is not None:
        if lengths(face.normal + other.normal) > _ANGLE:
            return None
    elif face.normal is not None or other.normal is not None:
        return None
    rough = face.triangles.spread(_SAMPLES)[0]
    if len(rough := rough[off_box(rough, other.triangles.points) < reach + slack]) < _LEAST_HITS:
        return None
    heights, normals = face.heights(rough)
    points = rough - heights[:, None] * normals
    heights, other_normals = other.heights(points)
    offsets = other.triangles.offsets(points, candidates=12)
    is_over = lengths(np.cross(offsets, normals)) < _LEANING * (lengths(offsets) + reach)
    is_near = is_over & (np.abs(heights) < reach) & (lengths(offsets) < reach + slack)
    hits = is_near & (lengths(normals + other_normals) < _ANGLE)
    if hits.sum() < max(_LEAST_HITS, _OPPOSED_SHARE * is_near.sum()):
        return None
    return float(np.abs(heights[hits]).max())


def facing_faces(solids: Sequence[Solid], reach: float) -> Iterator[Facing]:
    """Those that are within the length `reach` of each other over some area."""
    listed = [(k, index, face) for k, solid in enumerate(solids) for index, face in enumerate(solid.faces)]
    owners = np.array([k for k, *_ in listed])
    slacks = 2 * DEFLECTION * np.array([solid.diagonal for solid in solids])[owners]
    low, high = np.array([box_of(face.triangles.points) for *_, face in listed]).swapaxes(0, 1)
    low, high = low - (reach + slacks)[:, None], high + slacks[:, None]
    for first, (solid, index, face) in enumerate(listed):
        is_near = (owners > solid) & (low <= high[first]).all(axis=1) & (low[first] <= high).all(axis=1)
        for second in np.flatnonzero(is_near).tolist():
            other_solid, other_index, other = listed[second]
            smaller, larger = sorted((face, other), key=lambda each: each.area)
            if (gap := _gap(smaller, larger, reach, slacks[[first, second]].max())) is not None:
                yield Facing((solid, other_solid), (index, other_index), gap)
