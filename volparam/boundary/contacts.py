"""Outer sides that touch without being an interface, so that a solver would see a crack between them.

Quads on the sides that lie close and face each other nominate places. Projection onto the true surfaces then
confirms a contact, if it has an area and is not merely two sides meeting at their border.
"""

from dataclasses import dataclass

import numpy as np

from volparam.boundary.crossing import depth_in
from volparam.boundary.facets import Shell
from volparam.patches.topology import outward, side_name
from volparam.runtime.monitor import tick
from volparam.runtime.wording import format_point
from volparam.spline.arrays import Array, groups_of, lengths, mesh, unit
from volparam.spline.measure import project
from volparam.spline.tensor import Spline
from volparam.validity.sizes import patch_lengths

# Sides touch within this many tolerances, but no more than this share of a patch's smallest extent.
_TOLERANCES, _OF_THE_PATCH, _LEAST_REACH = 3.0, 0.1, 1e-9
# Cosines between the outward normals of quads that may touch, and of true sides that do.
_FACING, _OPPOSED = -0.8, -0.999
_MOST_PROBES, _MOST_CONTACTS = 60, 50
# A gap under this share of the diagonal is rounding, or the last printed digit.
_LEAST_SLIT = 2e-8

_KINDS = {
    "gap": ("crack", "face each other across a gap of {width:.2g} of the diagonal"),
    "declared": ("crack", "coincide, but the file lists both as boundary"),
    "parameters": ("crack", "are one surface, but their parameters do not match"),
    "seam": ("crack", "coincide in a seam, but their parameters do not match"),
    "partial": ("partial contact", "meet only in part"),
}


@dataclass(frozen=True)
class Contact:
    """Two `sides`, as (patch, side), that are `width` of the diagonal apart near a `point`."""

    cause: str
    sides: tuple[tuple[int, int], ...]
    width: float
    point: tuple[float, ...]

    @property
    def kind(self) -> str:
        return _KINDS[self.cause][0]

    @property
    def may_be_a_slit(self) -> bool:
        """Whether there is air between the sides, which may be part of the design."""
        return self.cause in ("gap", "parameters", "partial") and self.width > _LEAST_SLIT

    def __str__(self) -> str:
        names, what = " and ".join(side_name(*side) for side in self.sides), _KINDS[self.cause][1]
        if self.may_be_a_slit and self.cause != "gap":
            what += ", across a gap of {width:.2g} of the diagonal"
        return f"{self.kind}: {names} {what.format(width=self.width)}, near point {format_point(self.point)}"


def _facing_quads(shell: Shell, reach: float) -> tuple[Array, Array]:
    """The pairs of quads on two sides that look at each other from nearby."""
    facets, (first, second) = shell.facets, shell.near_pairs(reach)
    corners, signs = facets.corners, np.array([outward(side) for side in range(6)])[facets.side % 6, None]
    normals = signs * unit(np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]))
    facing = (facets.side[first] != facets.side[second]) & (
        (normals[first] * normals[second]).sum(axis=1) < _FACING
    )
    first, second = first[facing], second[facing]
    # On a curved side a quad cuts the corner, by about as much as its own normal and the other's disagree.
    middles, sizes = corners.mean(axis=1), lengths(np.ptp(corners, axis=1))
    slack = (sizes[first] + sizes[second]) * (lengths(normals[first] + normals[second]) + 0.02)
    close = np.abs(((middles[second] - middles[first]) * normals[first]).sum(axis=1)) <= reach + slack
    return first[close], second[close]


def _covers(face: Spline, other: Spline, reach: float) -> bool:
    probes = other.at(mesh([np.linspace(0.02, 0.98, 7)] * 2))[0]
    return bool(project(face, probes)[1].max() <= reach)


def _contact(shell: Shell, quads: Array, reach: float) -> Contact | None:
    """A true contact near one of the pairs of `quads` (2, n), which are all on the same two sides."""
    facets, sides = shell.facets, shell.facets.side[quads[:, 0]].tolist()
    corners = facets.corners[quads]
    points = (corners.min(axis=2).max(axis=0) + corners.max(axis=2).min(axis=0)) / 2
    faces, depths, normals = [shell.faces[side] for side in sides], [], []
    for face, side, side_quads in zip(faces, sides, quads):
        params, distances = project(
            face, points, np.delete(facets.centre[side_quads], [side % 6 // 2, 3], axis=1)
        )
        points, tangents = face.at(params)
        depths.append(depth_in(face, params, points))
        normals.append(outward(side % 6) * unit(np.cross(tangents[:, 0], tangents[:, 1])))
    depth = np.minimum(*depths)
    real = (distances <= reach) & (depth > reach) & ((normals[0] * normals[1]).sum(axis=1) < _OPPOSED)
    if not real.any():
        return None
    best = int(np.argmax(depth * real))
    whole = _covers(faces[0], faces[1], reach) and _covers(faces[1], faces[0], reach)
    ends, point = (divmod(sides[0], 6), divmod(sides[1], 6)), shell.in_space(points[best])
    return Contact("parameters" if whole else "partial", ends, float(distances[best]), tuple(point.tolist()))


def find_contacts(shell: Shell, tolerance: float) -> list[Contact]:
    """The pairs of outer sides that touch over an area, or the first few dozen of them."""
    reach = max(_TOLERANCES * tolerance, _LEAST_REACH)
    quads = np.array(_facing_quads(shell, reach))
    quads = np.take_along_axis(quads, shell.facets.side[quads].argsort(axis=0), axis=0)
    pairs, pair_of = np.unique(shell.facets.side[quads], axis=1, return_inverse=True)
    extents = patch_lengths(shell.model).min(axis=1) / shell.diagonal
    contacts: list[Contact] = []
    for sides, of_pair in zip(pairs.T, groups_of(pair_of.ravel())):
        tick("looking for cracks")
        chosen = quads[:, of_pair]
        pair_reach = max(min(reach, _OF_THE_PATCH * extents[sides // 6].min()), _LEAST_REACH)
        if contact := _contact(shell, chosen[:, :: 1 + chosen.shape[1] // _MOST_PROBES], pair_reach):
            contacts.append(contact)
        if len(contacts) >= _MOST_CONTACTS:
            break
    return contacts
