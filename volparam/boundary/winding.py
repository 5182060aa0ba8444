"""Finding space that the boundary encloses twice, even where no two faces cross at an angle.

Where det J > 0, the boundary's winding number at a point counts the parameters that map to it.
Rays through the quads nominate stretches on which it is above 1, or below 0. The solid angle of
the true faces then confirms a point.
"""

import numpy as np

from volparam.boundary.facets import Facets, Shell
from volparam.geometry.triangles import solid_angles
from volparam.patches.topology import outward
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, groups_of, lengths
from volparam.spline.sampling import dense_params, even_spans
from volparam.spline.tensor import Spline

# Rays through each side: fewer among many, so that there are about this many in all.
_RAYS_PER_SIDE, _LEAST_RAYS, _ENOUGH_RAYS = 64, 2, 2000
_MOST_CONFIRMED = 6
# Two directions across the rays and the rays' own. No face of a real part is parallel to it.
_FRAME = np.linalg.qr(np.array([[0.61, -0.37, 0.43], [0.29, 0.83, 0.59], [-0.71, 0.13, 0.67]]))[0]
_FRAME = _FRAME * np.sign(np.linalg.det(_FRAME))
# A quad stands in for the true face once it is smaller than this share of its distance.
_FAR_ENOUGH = 0.4
_MOST_HALVINGS, _MOST_QUADS = 100, 100_000
# Quads of unlike sizes leave cracks, so their solid angle is only near a whole number of turns.
_CRACKS = 0.25


def _hits(facets: Facets, flat: Array, starts: Array) -> tuple[Array, Array, Array, Array]:
    """Where rays along z through `starts` (n, 2) pass the quads with corners `flat` (m, 4, 3).

    Returns, sorted along each ray, the ray, the quad, the height, and 1 for a way in or -1 for a way out.
    """
    order = np.argsort(starts[:, 0])
    low, high = flat.min(axis=1), flat.max(axis=1)
    first, stop = (np.searchsorted(starts[order, 0], bound[:, 0]) for bound in (low, high))
    quad = np.repeat(np.arange(len(flat)), stop - first)
    ray = order[np.arange(len(quad)) - np.repeat(np.cumsum(stop - first) - stop, stop - first)]
    near = (low[quad, 1] <= starts[ray, 1]) & (starts[ray, 1] <= high[quad, 1])
    quad, ray = np.tile(quad[near], 2), np.tile(ray[near], 2)
    halves = np.repeat([[0, 1, 2], [0, 2, 3]], len(quad) // 2, axis=0)
    triangles = flat[quad[:, None], halves]
    spokes = triangles[..., :2] - starts[ray, None]
    ahead, behind = np.roll(spokes, -1, axis=1), np.roll(spokes, 1, axis=1)
    shares = ahead[..., 0] * behind[..., 1] - ahead[..., 1] * behind[..., 0]
    inside = (shares > 0).all(axis=1) | (shares < 0).all(axis=1)
    ray, quad, shares = ray[inside], quad[inside], shares[inside]
    height = (shares * triangles[inside, :, 2]).sum(axis=1) / shares.sum(axis=1)
    way = (
        -np.sign(shares[:, 0]).astype(int)
        * np.array([outward(side) for side in range(6)])[facets.side[quad] % 6]
    )
    along_rays = np.lexsort((height, ray))
    return ray[along_rays], quad[along_rays], height[along_rays], way[along_rays]


def _solid_angle(face: Spline, point: Array, margin: float) -> float:
    """The face's, from quads that are halved toward the point. NaN if it is within about `margin`."""
    lines = [dense_params(spans, 16, 2)[:: 1 + spans.cells // 64] for spans in even_spans(face)]
    lines = [np.union1d(line, [1.0]) for line in lines]
    start, end = (
        np.stack(np.meshgrid(*(x[part] for x in lines)), axis=-1).reshape(-1, 2)
        for part in (np.s_[:-1], np.s_[1:])
    )
    total = 0.0
    for _ in range(_MOST_HALVINGS):
        tick("looking for overlaps")
        params = np.stack([start, np.c_[end[:, 0], start[:, 1]], end, np.c_[start[:, 0], end[:, 1]]])
        a, b, c, d = face.at(params.reshape(-1, 2))[0].reshape(4, -1, 3) - point
        sides = np.c_[np.maximum(lengths(b - a), lengths(c - d)), np.maximum(lengths(d - a), lengths(c - b))]
        distances = lengths(np.array([a, b, c, d])).min(axis=0)
        near = sides.max(axis=1) > _FAR_ENOUGH * distances
        total += (solid_angles(a, b, c) + solid_angles(a, c, d))[~near].sum()
        if distances.min() < margin or near.sum() > _MOST_QUADS:
            break
        if not near.any():
            return total
        start, end = start[near], end[near]
        middle, longer = (start + end) / 2, np.arange(2) == sides[near].argmax(axis=1)[:, None]
        start, end = np.r_[start, np.where(longer, middle, start)], np.r_[np.where(longer, middle, end), end]
    return np.nan


def winding_number(shell: Shell, point: Array, margin: float) -> float:
    """How often the faces wind round the point: 1 inside a right-handed volume. NaN too near a face."""
    total = 0.0
    for side, face in shell.faces.items():
        total += outward(side % 6) * _solid_angle(face, point, margin) / (4 * np.pi)
        if np.isnan(total):
            break
    return total


def find_overlap(shell: Shell, sign: int, margin: float) -> tuple[Array, int, Array] | None:
    """A point that is wound round wrongly, its winding number, and the two quads that it lies between.

    `sign` is -1 for a left-handed volume. Overlaps thinner than `margin` are let pass.
    """
    facets, chosen = shell.facets, []
    flat = facets.corners @ _FRAME
    rays = int(np.clip(_ENOUGH_RAYS // shell.model.topology.outer.sum(), _LEAST_RAYS, _RAYS_PER_SIDE))
    for on_side in groups_of(np.unique(facets.side, return_inverse=True)[1]):
        step = max(len(on_side) // rays, 1)
        chosen.append(on_side[step // 2 :: step])
    # Unequal shares keep the rays off the quads' diagonals.
    starts = np.array([0.17, 0.38, 0.24, 0.21]) @ flat[np.concatenate(chosen), :, :2]
    ray, quad, height, way = _hits(facets, flat, starts)
    # A ray that grazes a corner may leave less often than it entered, and is of no use.
    balanced = np.bincount(ray, way)[ray] == 0
    ray = ray[balanced]
    quad = quad[balanced]
    height = height[balanced]
    winding = sign * way[balanced].cumsum()
    stretch = np.where((winding[:-1] > 1) | (winding[:-1] < 0), np.diff(height), 0)
    for hit in np.argsort(-stretch)[: min(_MOST_CONFIRMED, (stretch > margin).sum())]:
        point = _FRAME @ np.r_[starts[ray[hit]], height[hit] + stretch[hit] / 2]
        turns = sign * winding_number(shell, point, margin / 2)
        if turns > 2 - _CRACKS or turns < _CRACKS - 1:
            return point, round(turns), quad[hit : hit + 2]
    return None
