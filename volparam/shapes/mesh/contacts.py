"""How the closed meshes of several bodies meet, as far as samples show it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from volparam.geometry.triangles import Triangles
from volparam.runtime.monitor import tick
from volparam.shapes.assembly import Body, Contact
from volparam.shapes.mesh.inside import lies_inside
from volparam.spline.arrays import Array, box_of, extent, lengths, mesh, off_box


@dataclass(frozen=True)
class Sampling:
    # So many points are spread over a surface where it is near the other's box.
    on_surface: int = 8000
    # The boxes' common part gets a grid of so many steps each way.
    steps: int = 48
    # So many of its points tell how deep an overlap is.
    for_the_depth: int = 5000
    # Of the area that is within so many reaches, a contact over an area has that share within one.
    # Along a line it is the root of a third, and at a point a third.
    wider: float = 3.0
    of_an_area: float = 0.68
    # A contact is a line if it is so many times as long as wide.
    slender: float = 3.0
    # A body is nested in another if this share of its volume is there.
    nested: float = 0.995


SAMPLING = Sampling()


def _distances(surface: Triangles, points: Array) -> Array:
    return lengths(surface.offsets(points, candidates=8)) if len(points) else np.zeros(0)


def _grid(box: Array) -> Array:
    steps = (np.arange(SAMPLING.steps) + 0.5) / SAMPLING.steps
    return mesh([low + steps * (high - low) for low, high in box.T])


def is_nested(inner: Body, outer: Body) -> bool:
    """Whether the one lies wholly in the other's material, which is larger."""
    if inner.volume > SAMPLING.nested * outer.volume:
        return False
    box, around = box_of(inner.surface.points), box_of(outer.surface.points)
    if (box[0] > around[1]).any() or (box[1] < around[0]).any():
        return False
    points = _grid(box)
    points = points[lies_inside(inner.surface, points)]
    return bool(len(points) and lies_inside(outer.surface, points).mean() >= SAMPLING.nested)


def _overlap(first: Body, second: Body, reach: float) -> Contact | None:
    """Unless it is nowhere deeper than the `reach`."""
    boxes = np.array([box_of(body.surface.points) for body in (first, second)])
    box = np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])
    if (box[1] - box[0] <= reach).any():
        return None
    points = _grid(box)
    for body in (first, second):
        points = points[lies_inside(body.surface, points)]
    volume = float(np.prod(box[1] - box[0])) * len(points) / SAMPLING.steps**3
    points = np.random.default_rng(0).permutation(points)[: SAMPLING.for_the_depth]
    depths = np.minimum(*(_distances(body.surface, points) for body in (first, second)))
    if 2 * depths.max(initial=0) <= reach:
        return None
    return Contact((first.number, second.number), "overlap", tuple(points[depths.argmax()].tolist()), volume)


def _touch(first: Body, second: Body, reach: float) -> Contact | None:
    """From samples of the smaller body's surface. A gap and a shallow overlap count alike."""
    own, other = sorted((first.surface, second.surface), key=lambda surface: surface.areas.sum())
    widest, (low, high) = SAMPLING.wider * reach, box_of(other.points)
    corners = own.points[own.faces]
    is_near = ((corners.max(axis=1) > low - widest) & (corners.min(axis=1) < high + widest)).all(axis=1)
    if not is_near.any():
        return None
    own = own.part(is_near)
    points, triangles = own.spread(SAMPLING.on_surface)
    offsets = other.offsets(points, candidates=8)
    gaps = lengths(offsets)
    # A sharp corner may touch between the samples.
    tips = [points[gaps < reach]]
    for one, another in itertools.permutations((own, other)):
        vertices = one.points[off_box(one.points, another.points) < reach]
        tips.append(vertices[_distances(another, vertices) < reach])
    if not len(touching := np.concatenate(tips)):
        return None
    numbers = first.number, second.number
    middle = touching[lengths(touching - touching.mean(axis=0)).argmin()]
    length = extent(touching)
    # The faces beside a contact lead away from it, and their samples are not over the other body.
    normals = own.doubled_areas[triangles] / (2 * own.areas[triangles, None])
    is_over = (lengths(np.cross(offsets, normals)) < 0.5 * gaps) | (gaps < 0.1 * reach)
    near, around = (is_over & (gaps < reach)).sum(), (is_over & (gaps < widest)).sum()
    area = float(near * own.areas.sum() / len(points))
    if near > SAMPLING.of_an_area * around and area > reach * max(widest, length):
        return Contact(numbers, "area", tuple(middle.tolist()), area)
    spreads = np.linalg.svd(touching - middle, compute_uv=False)
    is_line = length > widest and spreads[0] > SAMPLING.slender * spreads[1]
    return Contact(numbers, "line" if is_line else "point", tuple(middle.tolist()))


def mesh_contacts(bodies: Sequence[Body], reach: float) -> Iterator[Contact]:
    """At most one for each two bodies that come within the length `reach`."""
    boxes = np.array([box_of(body.surface.points) for body in bodies])
    meets = (boxes[:, None, 0] <= boxes[:, 1] + reach).all(axis=2)
    for first, second in np.argwhere(np.triu(meets & meets.T, 1)).tolist():
        tick("looking for contacts")
        pair = bodies[first], bodies[second]
        if contact := _overlap(*pair, reach) or _touch(*pair, reach):
            yield contact
