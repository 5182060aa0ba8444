"""The sharp edges that part a machined mesh into regions, and telling them from the roughness of a scan."""

from dataclasses import dataclass

import numpy as np

from volparam import limits
from volparam.recognition.tessellation import Tessellation, Unrecognised
from volparam.spline.arrays import Array, unit


@dataclass(frozen=True)
class Sharpness:
    # CAD systems turn by up to 30° from one facet to the next, at their coarsest.
    angle: float = np.radians(33)
    # A crease that fades out is followed while it bends by less than this, for so many times its own length.
    straight: float = np.radians(20)
    fading: float = 2.0
    # It must be this share of the diagonal long. Shorter ones are due to slivers.
    shortest: float = 0.03
    # A triangle is an ear if its height is under this share of its shortest side.
    ear: float = 0.35
    # A mesh is rough if it has more than so many regions, this share of its area lies in triangles that
    # are no needles and under that share of the diagonal, and the last share of it lies in regions hardly
    # wider than a triangle.
    few_regions: int = 40
    fine_area: float = 0.9
    needle: float = 12.0
    fine: float = 0.15
    narrow_area: float = 0.2
    # So is one whose sharp edges stop in mid-surface more often than this, and once for each region besides.
    loose_ends: int = 60


SHARPNESS = Sharpness()


def _degrees(tessellation: Tessellation, borders: Array) -> Array:
    """How many of the `borders` (a mask of half-edges) meet at each vertex."""
    return np.bincount(tessellation.mesh.edges.starts[borders], minlength=len(tessellation.mesh.points))


def without_loose_ends(tessellation: Tessellation, borders: Array) -> Array:
    """The `borders` (a mask of half-edges) but for those that lead nowhere."""
    borders, edges = borders.copy(), tessellation.mesh.edges
    while True:
        half_edges, degrees = np.flatnonzero(borders), _degrees(tessellation, borders)
        loose = half_edges[
            np.minimum(degrees[edges.starts[half_edges]], degrees[edges.ends[half_edges]]) == 1
        ]
        if not len(loose):
            return borders
        borders[loose] = False


def _straight_on(tessellation: Tessellation, half_edge: int) -> int | None:
    """The half-edge that continues this one, if any does."""
    leaving = tessellation.leaving[tessellation.mesh.edges.ends[half_edge]]
    cosines = unit(tessellation.steps[leaving]) @ unit(tessellation.steps[half_edge])
    return int(leaving[cosines.argmax()]) if cosines.max() > np.cos(SHARPNESS.straight) else None


def _continuation(tessellation: Tessellation, borders: Array, degrees: Array, last: int) -> list[int]:
    """The half-edges that lead on from the `last` one of a crease to another border, or none."""
    behind, length = int(tessellation.twins[last]), 0.0
    while borders[behind] and length < tessellation.mesh.diagonal:
        length += tessellation.spans[behind]
        if (further := _straight_on(tessellation, behind)) is None:
            break
        behind = further
    if length < SHARPNESS.shortest * tessellation.mesh.diagonal:
        return []
    path, room = [], SHARPNESS.fading * length
    while room > 0 and (step := _straight_on(tessellation, last)) is not None:
        path.append(last := step)
        room -= tessellation.spans[step]
        if degrees[tessellation.mesh.edges.ends[step]]:
            return path
    return []


def _is_rough(tessellation: Tessellation, borders: Array) -> bool:
    """Whether the regions are as small as the triangles, as voxel steps and a coarse scan's facets are."""
    mesh, regions = tessellation.mesh, tessellation.parted_by(borders)
    if (_degrees(tessellation, borders) == 1).sum() > SHARPNESS.loose_ends + regions.max():
        return True
    sizes = tessellation.spans.reshape(-1, 3).max(axis=1)
    is_fine = (sizes < SHARPNESS.fine * mesh.diagonal) & (sizes < SHARPNESS.needle * tessellation.heights)
    fine_area = mesh.areas[is_fine].sum()
    if regions.max() < SHARPNESS.few_regions or fine_area < SHARPNESS.fine_area * mesh.areas.sum():
        return False
    areas = np.bincount(regions, mesh.areas)
    outlines = np.bincount(regions[tessellation.beside[0]], tessellation.spans * borders)
    narrow = 2 * areas < outlines * np.bincount(regions, mesh.areas * sizes) / np.maximum(areas, 1e-300)
    return bool(areas[narrow].sum() > SHARPNESS.narrow_area * areas.sum())


def _without_ears(tessellation: Tessellation, borders: Array) -> Array:
    """A sliver on three points of a curved edge may stand at any angle. It joins across its longest side."""
    spans, regions = tessellation.spans.reshape(-1, 3), tessellation.parted_by(borders)
    is_ear = tessellation.heights < SHARPNESS.ear * spans.min(axis=1)
    ears = np.flatnonzero((np.bincount(regions, ~is_ear) == 0)[regions])
    longest = 3 * ears + spans[ears].argmax(axis=1)
    opened = borders.copy()
    opened[longest] = opened[tessellation.twins[longest]] = False
    return opened | tessellation.between(tessellation.marks)


def region_borders(tessellation: Tessellation) -> Array:
    """A mask of the half-edges that are sharp, or at which the marks change. Raises Unrecognised."""
    borders = (tessellation.angles > SHARPNESS.angle) | tessellation.between(tessellation.marks)
    if _is_rough(tessellation, borders):
        raise Unrecognised
    degrees, extended = _degrees(tessellation, borders), borders.copy()
    for last in np.flatnonzero(borders & (degrees[tessellation.mesh.edges.ends] == 1)).tolist():
        path = _continuation(tessellation, borders, degrees, last)
        extended[path] = extended[tessellation.twins[path]] = True
    borders = without_loose_ends(tessellation, _without_ears(tessellation, extended))
    require_few_faces(tessellation.parted_by(borders).max() + 1)
    return borders


def require_few_faces(count: int) -> None:
    if count > limits.CAD_FACES:
        raise Unrecognised(f"it has more than {limits.CAD_FACES} of them")
