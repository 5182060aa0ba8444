"""Projecting a point onto any one of a solid's faces and edges, from within a kernel."""

from typing import NamedTuple

import numpy as np

from volparam.geometry.vector_kernels import (
    Vector,
    cross,
    dot,
    load,
    minus,
    plus_times,
    squared_distance,
    store,
    times,
)
from volparam.runtime.jit import helper, kernel_without_allocation, subroutine
from volparam.spline.arrays import Array
from volparam.spline.surface_kernels import descend, evaluate

# Tangents with a squared sine below this give no normal, as at a pole.
_NO_NORMAL = 1e-14
# Two directions with a cosine below this are on different sides of a fold.
_AWAY = 0.2


class Entities(NamedTuple):
    """A solid's `face_count` faces and then its edges, end to end in flat arrays.

    Each is a surface, and an edge is one of degree 0 across. A row of `axes` (n, 2, 5) has the degree, the
    range in `knots`, and the range in `breaks` and `firsts`. `closed` (n, 2) marks the axes that come round.
    `starts` (n + 1, 2) point into the homogeneous `nets` and into the `seeds` (k, 5), which are points with
    their parameters. An entity that folds back has its normals or tangents there as `directions` (k, 3), and
    a search on it looks for its other side within its one of the `reaches` (n,).
    `flat` marks planes and lines, and `normals` (n, 3) are those of the planes.
    A row of `cylinders` (faces, 7) has a point of the axis, its direction and the radius, which is negative
    for a hole and 0 for any other face.
    Each is to be followed within its one of the `shares` (n,) of the tolerance. `tables` and `frame` are work
    space.
    """

    face_count: int
    flat: Array
    normals: Array
    cylinders: Array
    axes: Array
    closed: Array
    starts: Array
    knots: Array
    breaks: Array
    firsts: Array
    nets: Array
    seeds: Array
    directions: Array
    reaches: Array
    shares: Array
    tables: Array
    frame: Array


@helper
def _nearest_seed(seeds: Array, point: Vector) -> tuple[float, float]:
    best, least = 0, np.inf
    for seed in range(len(seeds)):
        square = squared_distance(load(seeds[seed]), point)
        if square < least:
            best, least = seed, square
    return seeds[best, 3], seeds[best, 4]


@helper
def _seed_facing_away(seeds: Array, directions: Array, point: Vector, way: Vector, reach: float) -> int:
    """The nearest within `reach` of a point, or -1."""
    best, least, limit = -1, reach**2, _AWAY * np.sqrt(dot(way, way))
    for seed in range(len(seeds)):
        square = squared_distance(load(seeds[seed]), point)
        if square < least and dot(load(directions[seed]), way) < limit:
            best, least = seed, square
    return best


@helper
def _onto_cylinder(cylinder: Array, point: Vector) -> tuple[Vector, Vector]:
    axis, offset = load(cylinder[3:]), minus(point, load(cylinder))
    radial = plus_times(offset, -dot(offset, axis), axis)
    scale = cylinder[6] / np.sqrt(dot(radial, radial) + 1e-300)
    return plus_times(point, abs(scale) - 1, radial), times(scale, radial)


@subroutine
def project(entities: Entities, entity: int, point: Vector, precision: float) -> tuple[Vector, Vector]:
    """The foot of a point, and there the normal of a face or the tangent of an edge, of any length.

    The foot is off by about `precision` along the entity. A face goes on beyond its edges.
    """
    (first, first_seed), (end, end_seed) = entities.starts[entity], entities.starts[entity + 1]
    is_face = entity < entities.face_count
    if is_face and entities.flat[entity]:
        normal = load(entities.normals[entity])
        return plus_times(point, dot(minus(load(entities.seeds[first_seed]), point), normal), normal), normal
    if is_face and entities.cylinders[entity, 6] != 0:
        return _onto_cylinder(entities.cylinders[entity], point)
    knots, breaks, firsts = entities.knots, entities.breaks, entities.firsts
    u_row, v_row = entities.axes[entity, 0], entities.axes[entity, 1]
    along = u_row[0], knots[u_row[1] : u_row[2]], breaks[u_row[3] : u_row[4]], firsts[u_row[3] : u_row[4]]
    across = v_row[0], knots[v_row[1] : v_row[2]], breaks[v_row[3] : v_row[4]], firsts[v_row[3] : v_row[4]]
    net = entities.nets[first:end].reshape(len(along[1]) - along[0] - 1, len(across[1]) - across[0] - 1, 4)
    tables, frame = entities.tables, entities.frame
    seeds = entities.seeds[first_seed:end_seed]
    start = _nearest_seed(seeds, point)
    u, v, least = start[0], start[1], np.inf
    # A search that runs into a seam goes on from its other side.
    for _ in range(3):
        new_u, new_v, square = descend(along, across, net, point, start, precision, tables, frame)
        if square >= least:
            break
        u, v, least = new_u, new_v, square
        wraps_u = entities.closed[entity, 0] and (u == 0 or u == 1)
        wraps_v = entities.closed[entity, 1] and (v == 0 or v == 1)
        if not (wraps_u or wraps_v):
            break
        start = 1 - u if wraps_u else u, 1 - v if wraps_v else v
    evaluate(along, across, net, u, v, tables, frame)
    if entities.reaches[entity] > 0:
        way = cross(load(frame[1]), load(frame[2])) if is_face else load(frame[1])
        directions = entities.directions[first_seed:end_seed]
        seed = _seed_facing_away(seeds, directions, point, way, entities.reaches[entity])
        if seed >= 0:
            start = seeds[seed, 3], seeds[seed, 4]
            new_u, new_v, square = descend(along, across, net, point, start, precision, tables, frame)
            if square < least:
                u, v = new_u, new_v
            evaluate(along, across, net, u, v, tables, frame)
    foot, by_u, by_v = load(frame[0]), load(frame[1]), load(frame[2])
    if not is_face:
        return foot, by_u
    normal = cross(by_u, by_v)
    if dot(normal, normal) <= _NO_NORMAL * (dot(by_u, by_u) + dot(by_v, by_v)) ** 2:
        return foot, normal
    return plus_times(point, dot(minus(foot, point), normal) / dot(normal, normal), normal), normal


@kernel_without_allocation
def project_each(entities: Entities, labels: Array, points: Array, precision: float, found: Array) -> None:
    """Fill `found` (n, 2, 3) with what `project` gives for the `points` (n, 3) on the entities `labels`."""
    for row in range(len(points)):
        foot, direction = project(entities, labels[row], load(points[row]), precision)
        store(found[row, 0], foot)
        store(found[row, 1], direction)
