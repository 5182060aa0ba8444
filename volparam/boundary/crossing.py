"""Finding faces that pass through each other or themselves.

Triangles on the faces nominate places, and Newton's method confirms each on the true surfaces.
So a reported crossing is real, but one much smaller than a triangle can be missed.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from volparam.analysis.places import Place
from volparam.boundary.face import is_collapsed
from volparam.spline.arrays import Array, lengths, mesh
from volparam.spline.measure import project
from volparam.spline.tensor import Spline

_MOST_PAIRS, _MOST_CONFIRMED = 200_000, 1500
# A hit this close to the borders of both faces, in parameters, is the faces meeting as they should.
_MARGIN = 2e-3


@dataclass(frozen=True)
class Crossing:
    """Two places on the boundary that map to one point."""

    sides: tuple[int, int]
    places: tuple[Place, Place]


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


def _quads(volume: Spline, side: int, steps: list[int]) -> tuple[Array, Array, Array]:
    """A side's quads, neighbours close in the order: corners (n, 4, 3), centres in the cube's
    parameters (n, 3), and twice those centres on the lattice of `steps` (n, 3)."""
    axis, end = divmod(side, 2)
    face, counts = volume.side(axis, end), steps[:axis] + steps[axis + 1 :]
    params = [
        np.interp(np.linspace(0, b.cells, n + 1), range(b.cells + 1), b.breaks)
        for b, n in zip(face.bases, counts)
    ]
    grid = face.grid(params)
    extents = [lengths(np.diff(grid, axis=a)).mean() * counts[a] for a in (0, 1)]
    index, block = np.zeros((1, 2), dtype=int), list(counts)
    while max(block) > 1:
        longer = max((0, 1), key=lambda a: extents[a] * block[a] / counts[a] if block[a] > 1 else -1)
        block[longer] //= 2
        index = (index[:, None] + np.outer([0, block[longer]], np.eye(2, dtype=int)[longer])).reshape(-1, 2)
    i, j = index.T
    corners = np.stack([grid[i, j], grid[i + 1, j], grid[i + 1, j + 1], grid[i, j + 1]], axis=1)
    centres = np.c_[params[0][i] + params[0][i + 1], params[1][j] + params[1][j + 1]] / 2
    return (
        corners,
        np.insert(centres, axis, end, axis=1),
        np.insert(2 * index + 1, axis, 2 * end * steps[axis], axis=1),
    )


def _overlapping(low: Array, high: Array) -> tuple[Array, Array]:
    """The pairs i < j of boxes (3, n) that overlap, by descending a binary tree over their order."""
    padding = ((0, 0), (0, 2 ** int(np.ceil(np.log2(low.shape[1]))) - low.shape[1]))
    levels = [(np.pad(low, padding, constant_values=np.inf), np.pad(high, padding, constant_values=-np.inf))]
    while levels[-1][0].shape[1] > 2:
        low, high = levels[-1]
        levels.append((np.minimum(low[:, ::2], low[:, 1::2]), np.maximum(high[:, ::2], high[:, 1::2])))
    first = second = np.zeros(0, dtype=np.intp)
    for low, high in reversed(levels):
        siblings = np.arange(0, low.shape[1], 2)
        first = np.concatenate([siblings, 2 * first, 2 * first, 2 * first + 1, 2 * first + 1])
        second = np.concatenate([siblings + 1, 2 * second, 2 * second + 1, 2 * second, 2 * second + 1])
        meet = np.ones(len(first), dtype=bool)
        for lows, highs in zip(low, high):
            meet &= (lows.take(first) <= highs.take(second)) & (lows.take(second) <= highs.take(first))
        stride = 1 + meet.sum() // (10 * _MOST_PAIRS)  # only a boundary crumpled all over has this many
        first, second = first[meet][::stride], second[meet][::stride]
    return first, second


def _pierces(quads: Array, others: Array) -> Array:
    """Whether an edge of each quad (n, 4, 3) passes through the other, split into two triangles."""
    hits = np.zeros(len(quads), dtype=bool)
    for triangle in (others[:, [0, 1, 2]], others[:, [0, 2, 3]]):
        normal = np.cross(triangle[:, 1] - triangle[:, 0], triangle[:, 2] - triangle[:, 0])
        height = np.einsum("nkc,nc->nk", quads - triangle[:, :1], normal)
        after, slack = np.roll(height, -1, axis=1), 1e-6 * lengths(normal)[:, None] ** 1.5
        quad, k = np.nonzero(
            (np.minimum(height, after) < slack)
            & (np.maximum(height, after) > -slack)
            & (abs(height - after) > slack)
        )
        share = (height[quad, k] / (height[quad, k] - after[quad, k]))[:, None]
        spokes = triangle[quad] - (quads[quad, k] * (1 - share) + quads[quad, (k + 1) % 4] * share)[:, None]
        turns = np.einsum("nkc,nc->nk", np.cross(spokes, np.roll(spokes, -1, axis=1)), normal[quad])
        hits[quad[turns.min(axis=1, initial=np.inf) >= -1e-6 * turns.sum(axis=1)]] = True
    return hits


def _confirmed(
    faces: list[Spline], sides: tuple[int, int], starts: tuple[Array, Array]
) -> tuple[Array, Array] | None:
    """Parameters in the cube of a true crossing near one of the pairs `starts` (n, 3), if there is one."""
    params = [np.delete(start, side // 2, axis=1) for start, side in zip(starts, sides)]
    for _ in range(25):
        (a, by_a), (b, by_b) = (faces[side].at(x) for side, x in zip(sides, params))
        jacobian = np.concatenate([by_a, -by_b], axis=1)
        normal_matrix = jacobian.swapaxes(1, 2) @ jacobian
        normal_matrix += 1e-13 * (1 + np.trace(normal_matrix, axis1=1, axis2=2))[:, None, None] * np.eye(3)
        step = (jacobian @ np.linalg.solve(normal_matrix, (b - a)[..., None]))[..., 0]
        if lengths(b - a).max() < 1e-11:
            break
        step *= 0.05 / np.maximum(np.abs(step).max(axis=1, keepdims=True), 0.05)
        params = [np.clip(params[0] + step[:, :2], 0, 1), np.clip(params[1] + step[:, 2:], 0, 1)]
    normals = [np.cross(by[:, 0], by[:, 1]) for by in (by_a, by_b)]
    areas = lengths(np.array(normals))
    in_cube = [np.insert(x, side // 2, side % 2, axis=1) for x, side in zip(params, sides)]
    depth = np.max([np.minimum(x, 1 - x).min(axis=1) for x in params], axis=0)
    real = (lengths(b - a) < 1e-9) & (lengths(in_cube[0] - in_cube[1]) > _MARGIN) & (depth > _MARGIN)
    real &= (areas.min(axis=0) > 1e-6) & (
        lengths(np.cross(normals[0], normals[1])) > 1e-3 * areas.prod(axis=0)
    )
    best = int(np.argmax(depth * real))
    return (in_cube[0][best], in_cube[1][best]) if real[best] else None


def find_crossing(volume: Spline, diagonal: float, seams: list[tuple[int, int]]) -> Crossing | None:
    """A place where the boundary passes through itself, or None if none was found."""
    unit = volume.with_points((volume.points - volume.points[0, 0, 0]) / diagonal)
    faces = unit.sides()
    steps = [2 ** int(np.clip(np.ceil(np.log2(2 * cells)), 5, 8)) for cells in volume.cells]
    used = [side for side in range(6) if not is_collapsed(faces[side], 1.0)]
    parts = [_quads(unit, side, steps) for side in used]
    corners, centres, lattice = map(np.concatenate, zip(*parts))
    side_of = np.repeat(used, [len(part[0]) for part in parts])
    first, second = _overlapping(corners.min(axis=1).T - 1e-9, corners.max(axis=1).T + 1e-9)
    apart = np.any([abs(row.take(first) - row.take(second)) > 2 for row in lattice.T.copy()], axis=0)
    for a, b in seams:
        apart &= (side_of[first] != a) | (side_of[second] != b)
    stride = 1 + apart.sum() // _MOST_PAIRS
    first, second = first[apart][::stride], second[apart][::stride]
    hit = _pierces(corners[first], corners[second]) | _pierces(corners[second], corners[first])
    for a, b in mesh([np.arange(6)] * 2).tolist():
        chosen = np.flatnonzero(hit & (side_of[first] == a) & (side_of[second] == b))
        chosen = chosen[:: 1 + len(chosen) // _MOST_CONFIRMED]
        found = (
            _confirmed(faces, (a, b), (centres[first[chosen]], centres[second[chosen]]))
            if len(chosen)
            else None
        )
        if found:
            return Crossing((a, b), (Place.on(volume, found[0], 0.0), Place.on(volume, found[1], 0.0)))
    return None
