"""Finding faces that pass through each other or themselves, or that enclose space twice.

Quads on the faces nominate places, and Newton's method confirms each on the true surfaces.
So a reported crossing is real, but one much smaller than a quad can be missed.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from volparam.boundary.facets import Shell
from volparam.boundary.winding import find_overlap
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths
from volparam.spline.measure import is_collapsed, project
from volparam.spline.tensor import Spline
from volparam.validity.places import Place

_MOST_PAIRS, _MOST_CONFIRMED = 200_000, 1500
# A hit this close in space to the borders of both faces, as a share of the diagonal, is the faces
# meeting as they should. A seam widens it to the tolerance that the seam was accepted with.
_MARGIN = 1e-6
# Of the diagonal and in parameter, so that Newton's method stays near its quad.
_LONGEST_STEP = 0.05
# Sines of the angles below which two tangents give no normal, and two faces only touch.
_DEGENERATE, _GRAZING = 1e-6, 1e-3
# Models of bodies that touch at a tangent may cross within the tolerance. That is at a sine of up to this.
_TOUCHING = 0.15


@dataclass(frozen=True)
class Crossing:
    """Two places on the boundary that map to one point, or that have an overlap between them.

    `sides` count through the patches, six each.
    For an overlap, `overlap` is a point in it and the boundary's winding number there.
    """

    sides: tuple[int, int]
    places: tuple[Place, Place]
    overlap: tuple[Array, int] | None = None


def find_seams(volume: Spline, diagonal: float, tolerance: float) -> list[tuple[int, int]]:
    """The pairs of sides that are one surface, to within `tolerance` times the diagonal."""
    allowed = max(tolerance, 1e-12) * diagonal
    faces, probes, seams = volume.sides(), [np.linspace(0, 1, 7)] * 2, []
    corners = [face.points[np.ix_([0, -1], [0, -1])].reshape(4, 3) for face in faces]
    for a, b in itertools.combinations(range(6), 2):
        apart = lengths(corners[a][:, None] - corners[b])
        if max(apart.min(axis=0).max(), apart.min(axis=1).max()) <= allowed and all(
            not is_collapsed(faces[i], diagonal)
            and project(faces[i], faces[j].grid(probes).reshape(-1, 3))[1].max() <= allowed
            for i, j in ((a, b), (b, a))
        ):
            seams.append((a, b))
    return seams


def _pierces(quads: Array, others: Array) -> Array:
    """Whether an edge of each quad (n, 4, 3) passes through the other, split into two triangles."""
    hits = np.zeros(len(quads), dtype=bool)
    for triangle in (others[:, [0, 1, 2]], others[:, [0, 2, 3]]):
        normal = np.cross(triangle[:, 1] - triangle[:, 0], triangle[:, 2] - triangle[:, 0])
        height = np.einsum("nkc,nc->nk", quads - triangle[:, :1], normal)
        after, slack = np.roll(height, -1, axis=1), 1e-6 * lengths(normal)[:, None] ** 1.5
        straddles = (np.minimum(height, after) < slack) & (np.maximum(height, after) > -slack)
        quad, k = np.nonzero(straddles & (abs(height - after) > slack))
        share = (height[quad, k] / (height[quad, k] - after[quad, k]))[:, None]
        spokes = triangle[quad] - (quads[quad, k] * (1 - share) + quads[quad, (k + 1) % 4] * share)[:, None]
        turns = np.einsum("nkc,nc->nk", np.cross(spokes, np.roll(spokes, -1, axis=1)), normal[quad])
        hits[quad[turns.min(axis=1, initial=np.inf) >= -1e-6 * turns.sum(axis=1)]] = True
    return hits


def depth_in(face: Spline, params: Array, points: Array) -> Array:
    """How far in space (n,) the `points`, at `params` (n, 2), lie from the border along the iso-lines.

    A line is measured by way of its middle, since it may come round to the very same point.
    """
    depths = []
    for axis, end in itertools.product((0, 1), (0.0, 1.0)):
        border = np.where(np.arange(2) == axis, end, params)
        middle, last = (face.at(x)[0] for x in ((params + border) / 2, border))
        depths.append(lengths(middle - points) + lengths(last - middle))
    return np.min(depths, axis=0)


def _confirmed(
    faces: dict[int, Spline],
    sides: tuple[int, int],
    starts: tuple[Array, Array],
    margin: float,
    may_touch: bool,
) -> tuple[Array, Array] | None:
    """The two places of a true crossing near one of the pairs `starts` (n, 4), if there is one.

    It is found by Gauss-Newton steps on both faces at once. One within `margin` of both borders does not
    count. If the faces `may_touch`, nor does one at the border of either, or at a slight angle.
    """
    params = [np.delete(start, [side % 6 // 2, 3], axis=1) for start, side in zip(starts, sides)]
    for _ in range(25):
        tick("looking for crossings")
        hits = params
        (a, by_a), (b, by_b) = (faces[side].at(x) for side, x in zip(sides, hits))
        if lengths(b - a).max() < 1e-11:
            break
        # With unit tangents, the step is the shortest in space, however the parameters are spaced.
        speeds = np.maximum(lengths(np.concatenate([by_a, by_b], axis=1)), 1e-9)
        jacobian = np.concatenate([by_a, -by_b], axis=1) / speeds[..., None]
        normal_matrix = jacobian.swapaxes(1, 2) @ jacobian + 1e-13 * np.eye(3)
        step = (jacobian @ np.linalg.solve(normal_matrix, (b - a)[..., None]))[..., 0]
        step *= _LONGEST_STEP / np.maximum(np.abs(step).max(axis=1, keepdims=True), _LONGEST_STEP) / speeds
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        params = [np.clip(hits[0] + step[:, :2], 0, 1), np.clip(hits[1] + step[:, 2:], 0, 1)]
    tangents = np.array([by_a, by_b])
    normals = np.cross(tangents[:, :, 0], tangents[:, :, 1])
    areas, speeds = lengths(normals), lengths(tangents)
    in_cube = [
        np.insert(x, [side % 6 // 2, 2], [side % 2, side // 6], axis=1) for x, side in zip(hits, sides)
    ]
    depths = [depth_in(faces[side], x, a) for side, x in zip(sides, hits)]
    depth, least_sine = (np.minimum(*depths), _TOUCHING) if may_touch else (np.maximum(*depths), _GRAZING)
    real = (lengths(b - a) < 1e-9) & (depth > margin)
    if sides[0] == sides[1]:  # two hits on one face are apart if the way between them leaves their point
        real &= lengths(faces[sides[0]].at((hits[0] + hits[1]) / 2)[0] - a) > margin
    real &= ((areas > _DEGENERATE * speeds.prod(axis=-1)) & (speeds.min(axis=-1) > 1e-9)).all(axis=0)
    real &= lengths(np.cross(normals[0], normals[1])) > least_sine * areas.prod(axis=0)
    best = int(np.argmax(depth * real))
    return (in_cube[0][best], in_cube[1][best]) if real[best] else None


def _piercing_pairs(shell: Shell, seams: list[tuple[int, int]]) -> tuple[Array, Array]:
    """The pairs of quads that pass through each other and are neither neighbours nor across a seam."""
    facets, corners, (first, second) = shell.facets, shell.facets.corners, shell.near_pairs(1e-9)
    apart = np.any([abs(row.take(first) - row.take(second)) > 2 for row in facets.lattice.T.copy()], axis=0)
    for a, b in seams:
        apart &= (facets.side[first] != a) | (facets.side[second] != b)
    first, second = first[apart], second[apart]
    if not shell.model.lone:
        apart = np.ones(len(first), dtype=bool)
        for here, there in itertools.product(range(4), repeat=2):
            apart &= lengths(corners[first, here] - corners[second, there]) > 1e-9
        first, second = first[apart], second[apart]
    stride = 1 + len(first) // _MOST_PAIRS
    first, second = first[::stride], second[::stride]
    hit = _pierces(corners[first], corners[second]) | _pierces(corners[second], corners[first])
    return first[hit], second[hit]


def find_crossing(
    shell: Shell, sign: int, seams: list[tuple[int, int]], tolerance: float, is_fitted: bool = False
) -> Crossing | None:
    """A place where the boundary crosses or overlaps itself, or None. `sign` is -1 if it is left-handed.

    If it `is_fitted` to several bodies, those may touch each other, to within the tolerance.
    """
    facets, materials = shell.facets, shell.model.topology.materials
    margin, between_bodies = max(_MARGIN, 2 * tolerance if seams else 0), max(_MARGIN, 2 * tolerance)
    first, second = _piercing_pairs(shell, seams)
    for a, b in np.unique(facets.side[np.c_[first, second]], axis=0).tolist():
        chosen = np.flatnonzero((facets.side[first] == a) & (facets.side[second] == b))
        chosen = chosen[:: 1 + len(chosen) // _MOST_CONFIRMED]
        starts = facets.centre[first[chosen]], facets.centre[second[chosen]]
        may_touch = is_fitted and materials[a // 6] != materials[b // 6]
        if found := _confirmed(
            shell.faces, (a, b), starts, between_bodies if may_touch else margin, may_touch
        ):
            return Crossing(
                (a, b), (Place.on(shell.model, found[0], 0.0), Place.on(shell.model, found[1], 0.0))
            )
    if overlap := find_overlap(shell, sign, between_bodies if is_fitted and np.ptp(materials) else margin):
        point, turns, quads = overlap
        here, there = (Place.on(shell.model, centre, 0.0) for centre in facets.centre[quads])
        return Crossing(tuple(facets.side[quads].tolist()), (here, there), (shell.in_space(point), turns))
    return None


def crossing_points(shell: Shell) -> Array:
    """Points (n, 3) wherever quads pass through each other, if the true boundary crosses itself at all."""
    crossing = find_crossing(shell, 1, [], 0.0)
    if crossing is None:
        return np.zeros((0, 3))
    middles = shell.facets.corners[np.concatenate(_piercing_pairs(shell, []))].mean(axis=1)
    return np.r_[shell.in_space(middles), [place.point for place in crossing.places]]
