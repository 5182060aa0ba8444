"""The faces of a shape and the curves between them, read alike from a model and from a solid.

A region is all that has one boundary id, or a piece of the border between two materials that has no crease.
A chain is a curve along which the same regions meet. It is closed, or ends where others do.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volparam.spline.arrays import Array, lengths

# Two sides of a border are one region unless their normals differ by more than this.
CREASE = np.radians(25)


class Chain(NamedTuple):
    """The `regions` that meet along some `segments`, each of which is run `forward` or not."""

    regions: tuple[int, ...]
    segments: list[int]
    forward: list[bool]
    is_closed: bool


def chains_of(ends: Sequence[Sequence[int]], regions: Sequence[tuple[int, ...]]) -> list[Chain]:
    """Those of segments with these two `ends`, at each of which these `regions` meet."""
    at_point = defaultdict(list)
    for segment, points in enumerate(ends):
        for end, point in enumerate(points if len(regions[segment]) > 1 else ()):
            at_point[point].append((segment, end))
    joints = {
        point for point, met in at_point.items() if len(met) != 2 or regions[met[0][0]] != regions[met[1][0]]
    }
    chains, seen = [], set()
    for start in sorted(at_point, key=lambda point: point not in joints):
        for segment, end in at_point[start]:
            chain = Chain(regions[segment], [], [], start not in joints)
            while segment not in seen:
                seen.add(segment)
                chain.segments.append(segment)
                chain.forward.append(end == 0)
                if (point := ends[segment][1 - end]) not in joints:
                    segment, end = next(each for each in at_point[point] if each != (segment, 1 - end))
            chains += [chain] if chain.segments else []
    return chains


class Moments(NamedTuple):
    """For each of r regions, its `areas` (r,), `centres` (r, 3) and mean `normals` (r, 3).

    `radii` (r,) are those of gyration. `bulges` (r,) are positive for a pin and negative for a hole.
    The `materials` (r, 2) are the lower and the higher beside it, with 0 for the outside.
    """

    areas: Array
    centres: Array
    normals: Array
    radii: Array
    bulges: Array
    materials: Array

    @classmethod
    def of(cls, regions: Array, points: Array, vector_areas: Array, materials: Array) -> "Moments":
        """From small facets with these `regions` (n,), middle `points` (n, 3) and `vector_areas` (n, 3)."""
        sizes = lengths(vector_areas)
        areas = np.bincount(regions, sizes) + 1e-300

        def mean(values: Array) -> Array:
            return np.stack(
                [np.bincount(regions, column) / areas for column in np.atleast_2d(values.T)], axis=1
            )

        centres = mean(points * sizes[:, None])
        arms = points - centres[regions]
        radii, bulges = np.sqrt(mean(lengths(arms) ** 2 * sizes)), mean((arms * vector_areas).sum(axis=1))
        return cls(areas, centres, mean(vector_areas), radii[:, 0], bulges[:, 0], materials)
