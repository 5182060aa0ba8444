"""Cutting a fitted model's sheets so that its sides make up the groups of a mesh, roughly.

The boundary is sampled by a fine grid of quads, and each takes the id of the mesh below it. Every line of the
grid is a possible cut. Cuts are then taken away greedily, and each side takes the id that most of it has, for
as long as the groups keep their topology and stay near their places. A fit then draws the borders into place.
"""

from dataclasses import dataclass, replace

import numpy as np

from volparam.geometry.regions import Polygons
from volparam.geometry.triangles import near_labels, search_tree
from volparam.patches.model import Model, side_centres
from volparam.patches.sheets import sheet_bases
from volparam.patches.split import split
from volparam.patches.topology import outward, plane_axes
from volparam.runtime.monitor import tick
from volparam.shapes.mesh.groups import MeshGroups
from volparam.spline.arrays import Array, lengths, mesh, unit


@dataclass(frozen=True)
class Imprinting:
    # The grid has about so many quads, and each knot cell from so many to so many steps.
    quads: int = 12_000
    steps: tuple[int, int] = (2, 12)
    # A group may differ from the mesh's by this share of its area, and by that share of the diagonal on
    # average along its border.
    of_area: float = 0.4
    of_diagonal: float = 0.015
    # The cuts that matter least go first, in passes that allow these shares of that.
    passes: tuple[float, ...] = (0.2, 0.45, 0.7, 1.0)
    # Normals count in finding the triangle below a quad by this share of the diagonal.
    reach: float = 0.01
    # Where that leaves more than so many cuts, they are first thinned to one in up to so many.
    few_cuts: int = 8
    widest_stride: int = 14
    most_patches: int = 1500


IMPRINTING = Imprinting()
_SAME_NODE = 1e-9


class _Grid:
    """Quads on the outer sides of a `model`. The steps of all sheets are counted together, sheet by sheet."""

    def __init__(self, model: Model, steps: int) -> None:
        self.lines = [basis.subdivisions(steps) for basis in sheet_bases(model)]
        self.firsts = np.cumsum([0, *(len(line) - 1 for line in self.lines)])
        sheets, nodes, quads, places, count = model.topology.sheets, [], [], [], 0
        for number, ((patch, side), face) in enumerate(model.outer_faces.items()):
            grid = face.grid([basis.subdivisions(steps) for basis in face.bases])
            index = count + np.arange(grid[..., 0].size).reshape(grid.shape[:2])
            corners = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
            along = [
                np.arange(*self.firsts[sheet : sheet + 2])[:: -1 if sheets.opposed[patch, axis] else 1]
                for axis, sheet in zip(plane_axes(side), sheets.group[patch, plane_axes(side)])
            ]
            nodes.append(grid.reshape(-1, 3))
            quads.append(corners.reshape(-1, 4)[:, :: outward(side)])
            places.append(mesh([np.array([number]), *along]))
            count += index.size
        points, table = np.concatenate(nodes), np.concatenate(places)
        self.polygons = Polygons(near_labels(points, _SAME_NODE * np.ptp(points))[np.concatenate(quads)])
        self.sides, self.steps = table[:, 0], table[:, 1:]
        a, b, c, d = points[np.concatenate(quads).T]
        self.centres, self.doubled_areas = (a + b + c + d) / 4, np.cross(c - a, d - b)

    def coarse_sides(self, cuts: Array) -> Array:
        """For each quad a number, the same on each side that is left between `cuts` (a mask of steps)."""
        first, second = cuts.cumsum()[self.steps].T
        return np.unique((self.sides * len(cuts) + first) * (len(cuts) + 1) + second, return_inverse=True)[1]


class _Labelling:
    """The ids that the quads of a `grid` have on a mesh with these `groups`, and what cuts make of them."""

    def __init__(self, grid: _Grid, groups: MeshGroups, strictness: float) -> None:
        surface, self._grid, self._count = groups.surface, grid, groups.ids.max() + 1
        points, triangles = surface.spread(10 * IMPRINTING.quads)
        reach = IMPRINTING.reach * surface.diagonal
        tree = search_tree(np.c_[points, reach * unit(surface.doubled_areas[triangles])])
        self.true_ids = groups.ids[
            triangles[tree.query(np.c_[grid.centres, reach * unit(grid.doubled_areas)])[1]]
        ]
        self._areas = lengths(grid.doubled_areas) / 2
        self._wanted = Polygons(surface.faces).regions(groups.ids, self._count)
        by_border = IMPRINTING.of_diagonal * surface.diagonal * groups.outlines
        self._allowed = np.maximum(
            strictness * np.minimum(IMPRINTING.of_area * groups.areas, by_border), 1e-300
        )

    def ids(self, cuts: Array) -> Array:
        """Those of the quads, if each side takes the id that most of it has."""
        sides = self._grid.coarse_sides(cuts)
        votes = np.bincount(sides * self._count + self.true_ids, self._areas, (sides.max() + 1) * self._count)
        return votes.reshape(-1, self._count).argmax(axis=1)[sides]

    def mismatch(self, ids: Array) -> float:
        """The largest area that a group gains and loses, over what it may."""
        wrong = self._areas * (ids != self.true_ids)
        areas = np.bincount(ids, wrong, self._count) + np.bincount(self.true_ids, wrong, self._count)
        return float((areas / self._allowed).max())

    def faults(self, ids: Array) -> int:
        return self._grid.polygons.regions(ids, self._count).differences(self._wanted)


def _evenly_thinned(grid: _Grid, labelling: _Labelling, cuts: Array, allowed: float) -> Array:
    """A mask with as few of the `cuts` (n,) as will do. A slanting border can lose no stair alone."""
    for stride in range(IMPRINTING.widest_stride, 0, -1):
        for offset in range(0, stride, 1 + stride // 4):
            kept = np.isin(np.arange(grid.firsts[-1]), np.r_[cuts[cuts % stride == offset], grid.firsts])
            if labelling.mismatch(ids := labelling.ids(kept)) <= allowed and not labelling.faults(ids):
                return kept
    return kept


def _fewest_cuts(
    grid: _Grid, labelling: _Labelling, uncut: Array, thinned: bool
) -> tuple[Array, Array] | None:
    """A mask of the steps before which to cut, and the quads' ids. `uncut` marks the sheets to leave whole.

    The cuts may first be `thinned` evenly.
    """
    sheet_of = np.repeat(np.arange(len(uncut)), np.diff(grid.firsts))
    # Only a line along which some border runs can be of use.
    first, second = grid.polygons.beside[:, np.diff(labelling.true_ids[grid.polygons.beside], axis=0)[0] != 0]
    inner = (grid.sides[first] == grid.sides[second])[:, None] & (grid.steps[first] != grid.steps[second])
    cuts = np.isin(np.arange(len(sheet_of)), np.maximum(grid.steps[first], grid.steps[second])[inner])
    removable = np.flatnonzero(cuts & ~uncut[sheet_of])
    cuts = np.isin(np.arange(len(sheet_of)), np.r_[removable, grid.firsts])
    floor = labelling.mismatch(labelling.ids(cuts))
    cuts = _evenly_thinned(grid, labelling, removable, max(floor, IMPRINTING.passes[-2])) if thinned else cuts
    faults = labelling.faults(ids := labelling.ids(cuts))
    for allowed in IMPRINTING.passes:
        for step in removable[cuts[removable]].tolist():
            tick("cutting the patches along the marks")
            cuts[step] = False
            trial = labelling.ids(cuts)
            is_near = labelling.mismatch(trial) <= max(allowed, floor)
            if (
                is_near
                and (left := faults if np.array_equal(trial, ids) else labelling.faults(trial)) <= faults
            ):
                ids, faults = trial, left
            else:
                cuts[step] = True
    return None if faults else (cuts, ids)


def imprinted(model: Model, groups: MeshGroups, strictness: float, may_cut: bool) -> Model | None:
    """The model with the ids of the `groups` on its sides, or None if no cuts give those their topology.

    A `strictness` below 1 keeps the sides nearer to the groups, on a finer grid.
    """
    cells = sum(np.prod(face.cells) for face in model.outer_faces.values())
    grid = _Grid(model, int(np.clip(np.sqrt(IMPRINTING.quads / strictness / cells), *IMPRINTING.steps)))
    uncut = model.topology.sheets.twisted | (not may_cut)
    labelling, found = _Labelling(grid, groups, strictness), list[tuple[int, Array, Array]]()
    for thinned in (False, True):
        if answer := _fewest_cuts(grid, labelling, uncut, thinned):
            counts = np.add.reduceat(answer[0], grid.firsts[:-1], dtype=int)
            found.append((counts[model.topology.sheets.group].prod(axis=1).sum(), *answer))
            if counts.sum() - len(counts) <= IMPRINTING.few_cuts:
                break
    if not found:
        return None
    count, cuts, quad_ids = min(found, key=lambda each: each[0])
    if count > IMPRINTING.most_patches + model.space.count:
        return None
    by_sheet = np.split(cuts, grid.firsts[1:-1])
    model = split(
        model,
        {sheet: line[:-1][own][1:].tolist() for sheet, (line, own) in enumerate(zip(grid.lines, by_sheet))},
    )
    ids = np.zeros((model.space.count, 6), dtype=int)
    below = search_tree(grid.centres).query(side_centres(model.patches, list(model.outer_faces)))[1]
    ids[model.topology.outer] = quad_ids[below]
    return Model.of(model.patches, replace(model.topology, boundary_ids=ids))
