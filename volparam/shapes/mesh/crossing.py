"""Finding where a closed mesh passes through itself, and drawing its walls apart there.

Where two limbs overlap, both are pressed in, and where a thin wall is inside out, both its faces are pushed
out. Each round moves the crossing triangles a little and drags their neighbours along, so the curve of the
crossing shrinks until it is gone.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from volparam.errors import InputError
from volparam.geometry.connectivity import components
from volparam.geometry.frames import frame_about
from volparam.geometry.ray_kernels import count_crossings
from volparam.geometry.triangles import Triangles, search_tree
from volparam.runtime.monitor import tick
from volparam.runtime.threads import parallel_map
from volparam.runtime.wording import format_point, listing
from volparam.shapes.mesh.kernels.crossing import pierced_faces
from volparam.spline.arrays import Array, batches, box_of, extent, groups_of, lengths, off_box, unit


@dataclass(frozen=True)
class Separation:
    # Triangles that overlap by less than this share of the diagonal only touch.
    slack: float = 1e-7
    # So many are tested between looks at the clock.
    faces_at_once: int = 20_000
    # A wall moves by at most this share of the tolerance, which leaves the rest to the fit.
    most_move: float = 0.7
    # That is so many steps. One more than is needed leaves a gap.
    steps: int = 10
    most_rounds: int = 40
    # A vertex follows the neighbour that moved furthest by this share.
    drag: float = 0.75
    # A crossing is mended if it is the first share of the tolerance deep.
    # It is refused if it is the second share deep, and the third is left after mending.
    shallow: float = 0.02
    deep: float = 0.7
    left: float = 0.15
    # Thin walls cross without depth, but over more than the first number of tolerances.
    # One that is narrower than the second is a tangle.
    wide: int = 8
    narrow: float = 0.2
    # So many of the largest crossings are probed. Each gets probes in this range, fewer in a larger mesh.
    most_probed: int = 10
    probes: tuple[int, int] = (8, 60)
    probe_work: int = 6_000_000


SEPARATION = Separation()
# Rays run along no direction that a designer would choose, so that they meet no edge.
_ASKEW = frame_about(unit(np.sqrt([2.0, 3.0, 5.0])), np.array([1.0, 0.0, 0.0])).T


@dataclass(frozen=True)
class Crossing:
    """`pairs` (n, 2) of triangles that pass through each other, and `hits` (n, 3) where they do."""

    pairs: Array
    hits: Array

    @property
    def size(self) -> float:
        return extent(self.hits)

    @property
    def place(self) -> Array:
        return self.hits[lengths(self.hits - box_of(self.hits).mean(axis=0)).argmin()]


def crossing_of(mesh: Triangles) -> Crossing | None:
    """Each triangle that passes through another, with one such."""
    corners = mesh.corners()
    order = search_tree(corners[0]).indices
    leaves = 1 << len(order).bit_length()
    boxes = np.full((2 * leaves, 6), np.inf)
    boxes[leaves:][: len(order)] = np.c_[np.minimum.reduce(corners), -np.maximum.reduce(corners)][order]
    while leaves := leaves // 2:
        boxes[leaves : 2 * leaves] = boxes[2 * leaves : 4 * leaves].reshape(-1, 2, 6).min(axis=1)
    points, faces = mesh.points.copy(), mesh.faces[order].astype(np.intp, order="C")
    asked, found = np.arange(len(order)), np.full(len(order), -1)
    hits = np.zeros((len(order), 3))

    def search(part: slice) -> None:
        tick("looking for crossings in the mesh")
        pierced_faces(
            points, faces, boxes, asked[part], SEPARATION.slack * mesh.diagonal, found[part], hits[part]
        )

    parallel_map(search, batches(len(order), SEPARATION.faces_at_once))
    return Crossing(order[np.c_[asked, found][found >= 0]], hits[found >= 0]) if found.max() >= 0 else None


def _crossings(mesh: Triangles, whole: Crossing | None) -> list[Crossing]:
    """Its connected parts, the largest first."""
    if not whole:
        return []
    corners = mesh.faces[whole.pairs].reshape(-1, 6)
    labels = components(len(mesh.points), corners[:, 0].repeat(5), corners[:, 1:].ravel())[corners[:, 0]]
    parts = groups_of(np.unique(labels, return_inverse=True)[1])
    return sorted(
        (Crossing(whole.pairs[rows], whole.hits[rows]) for rows in parts), key=lambda part: -part.size
    )


def _windings(mesh: Triangles, crossings: list[Crossing], depth: float) -> Array:
    """Winding numbers (2, crossings, probes) round each crossing, this `depth` behind and before the walls.

    They are 1 and 0 on a sound mesh. An overlap has 2 behind, and a wall that is inside out has -1 in front.
    """
    corners, probes = mesh.points[mesh.faces], []
    centres = corners.mean(axis=1)
    count = int(np.clip(SEPARATION.probe_work // len(corners), *SEPARATION.probes))
    for crossing in crossings:
        around = mesh.part(off_box(centres, corners[crossing.pairs]) == 0)
        points, faces = around.spread(count)
        # Where thin walls cross, all that they share is next to the hits.
        some = np.linspace(0, len(crossing.hits) - 1, count).astype(int)
        normals = np.r_[
            unit(around.doubled_areas[faces]), unit(mesh.doubled_areas[crossing.pairs[some]]).sum(axis=1)
        ]
        probes.append(np.r_[points, crossing.hits[some]] + np.multiply.outer([-depth, depth], normals))
    origins, corners = np.reshape(probes, (-1, 3)) @ _ASKEW, corners @ _ASKEW
    found = np.zeros(len(origins), dtype=np.intp)
    for part in batches(len(origins), count):
        tick("looking for crossings in the mesh")
        count_crossings(origins[part], corners, found[part])
    return found.reshape(-1, 2, 2 * count).swapaxes(0, 1)


def _thick(mesh: Triangles, crossings: list[Crossing], width: float, depth: float) -> list[Crossing]:
    """Those over this `width` that enclose space twice, or less than not at all, to this `depth`."""
    wide = [each for each in crossings[: SEPARATION.most_probed] if each.size > width]
    behind, before = _windings(mesh, wide, depth)
    return list(itertools.compress(wide, ((behind > 1) | (before < 0)).any(axis=1)))


def _smooth_normals(mesh: Triangles) -> Array:
    """Means over two rings of triangles, so that neighbours on a rough scan move alike."""
    return unit(mesh.summed_at_points(mesh.summed_at_points(mesh.doubled_areas)[mesh.faces].sum(axis=1)))


def separated(mesh: Triangles, reach: float) -> tuple[Triangles, list[Crossing]]:
    """With vertices moved by up to `reach` so that no walls cross, and the crossings that this leaves."""
    if not (left := crossing_of(mesh)):
        return mesh, []
    crossings, step = _crossings(mesh, left), reach / SEPARATION.steps
    behind, before = _windings(mesh, crossings[: SEPARATION.most_probed], SEPARATION.shallow * reach)
    outward = np.zeros(len(crossings), dtype=bool)
    outward[: SEPARATION.most_probed] = (before < 0).sum(axis=1) > (behind > 1).sum(axis=1)
    counts = [len(each.pairs) for each in crossings]
    crossed = np.concatenate([each.hits for each in crossings])
    signs = np.repeat(np.where(outward, 1, -1), counts)[search_tree(crossed).query(mesh.points)[1]]
    ways, depths, moved = signs[:, None] * _smooth_normals(mesh), np.zeros(len(mesh.points)), mesh

    def moved_by(depths: Array) -> Triangles:
        return Triangles(mesh.points + np.minimum(depths, reach)[:, None] * ways, mesh.faces)

    for _ in range(SEPARATION.most_rounds):
        if depths[corners := np.unique(mesh.faces[left.pairs])].min() >= reach:
            break
        depths[corners] = np.minimum(depths[corners] + step, reach)
        np.maximum.at(depths, mesh.edges.ends, SEPARATION.drag * depths[mesh.edges.starts])
        if not (left := crossing_of(moved := moved_by(depths))):
            wider = moved_by(depths + step * (depths >= step))
            return moved if crossing_of(wider) else wider, []
    return moved, _crossings(moved, left)


def mended(mesh: Triangles, tolerance: float) -> tuple[Triangles, str | None]:
    """The surface that a fit can aim at, and what was done. Refuses crossings beyond the `tolerance`.

    One that is narrow or has no depth is a scanner's tangle, which no fit follows.
    """
    allowed = tolerance * mesh.diagonal
    crossings = _crossings(mesh, crossing_of(mesh))
    if not crossings or not (
        before := _thick(mesh, crossings, SEPARATION.narrow * allowed, SEPARATION.shallow * allowed)
    ):
        return mesh, None
    apart, left = separated(mesh, SEPARATION.most_move * allowed)
    deep = _thick(apart, left, allowed, SEPARATION.left * allowed)
    # Noise may get worse by being pushed about, so what is left must be wide, or have been deep before.
    if deep and (
        deep[0].size > SEPARATION.wide * allowed or _thick(mesh, before, allowed, SEPARATION.deep * allowed)
    ):
        lines = [f"near point {format_point(each.place)}, {each.size:.3g} across" for each in deep]
        raise InputError(
            f"passes through itself, more deeply than --fit-tolerance {tolerance:g} can mend:\n"
            f"{listing(lines)}\nUnite or separate the walls there, or raise --fit-tolerance"
        )
    if 2 * sum(len(each.pairs) for each in left) > sum(len(each.pairs) for each in crossings):
        return mesh, None
    move = lengths(apart.points - mesh.points).max() / mesh.diagonal
    return apart, (
        f"passes through itself near point "
        f"{format_point(before[0].place)}; its walls were drawn apart by up to {move:.2g} of the diagonal"
    )
