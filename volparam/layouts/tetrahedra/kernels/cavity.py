"""The cavity operator: one change of a mesh that is a collapse, a swap, a split or a move.

The cavity is the cells round a vertex or an edge. They are taken out, and their hull is joined to one point,
the apex. With an apex on the hull that is an edge collapse or an edge swap, and with a new one a move or a
split. The change is kept if it lowers the cost.
"""

from typing import NamedTuple

import numpy as np

from volparam.fitting.curved.kernels.projection_kernels import Entities, project
from volparam.geometry.cell_kernels import ABSENT, CORNER, INSIDE, corner_of
from volparam.geometry.vector_kernels import ZERO, Vector, distance, load, minus, plus_times, store
from volparam.layouts.tetrahedra.kernels.costs import (
    ROUGHLY,
    Prices,
    boundary_cost,
    shape_price,
    straight_shape,
    tetrahedron_cost,
)
from volparam.runtime.jit import helper, kernel_without_allocation, subroutine
from volparam.spline.arrays import Array

# A change must save this much, and this share of what the cavity cost.
_LEAST_GAIN, _LEAST_SHARE = 0.005, 0.002
# Even without its bends, a tetrahedron keeps this scaled Jacobian.
_LEAST_STRAIGHT_SHAPE = 1e-6
# Bends seldom improve a shape by more than this factor, so most changes are turned down without them.
_BENDS_MAY_GAIN = 2.0
# A flat tetrahedron under a convex face may gain far more, so no higher price than this is foreseen.
_MOST_FORESEEN = 10.0
_EXACTLY = 1e-9


class Mesh(NamedTuple):
    """Vertices and cells, of which `counts` (2,) are in use. The other rows are room to grow.

    A vertex has a point, the label of what it lies on, and its `balls` row of `degrees` cells. It may be at
    one of the `cusps`, may be `merged` from two that lay within the tolerance, and is `touched` by a change.
    A cell has its corners, a label, which is ABSENT once it is gone, its bends and its cost.
    """

    counts: Array
    points: Array
    lies_on: Array
    cusps: Array
    merged: Array
    touched: Array
    balls: Array
    degrees: Array
    cells: Array
    labels: Array
    bends: Array
    costs: Array


class Change(NamedTuple):
    """Work space: the `cavity`, and the cells that would replace it, each a copy of one of the `sources`
    with the apex at its corner `apexes`.

    A spoke is the edge from the apex to a vertex. By vertex, `spoke_labels` (n, 3) has its label in the new
    cells, in the cells that vanish and outside the cavity, and `spoke_bends` (n, 2, 3) its two bends.
    """

    cavity: Array
    cells: Array
    labels: Array
    apexes: Array
    sources: Array
    bends: Array
    costs: Array
    spoke_labels: Array
    spoke_bends: Array


_NEW, _VANISHING, _OUTSIDE = 0, 1, 2
# In place of its new label, this marks an old spoke whose bends change.
_BENT = -3


@helper
def _is_among(cell: int, cells: Array) -> bool:
    found = False
    for other in cells:
        found |= other == cell
    return found


@subroutine
def _edge_bends(entities: Entities, label: int, start: Vector, end: Vector) -> tuple[Vector, Vector]:
    """Those of the cubic through the feet of the chord's thirds."""
    if label == INSIDE or entities.flat[label]:
        return ZERO, ZERO
    chord, precision = minus(end, start), ROUGHLY * distance(start, end)
    near, far = plus_times(start, 1 / 3, chord), plus_times(start, 2 / 3, chord)
    first = minus(project(entities, label, near, precision)[0], near)
    second = minus(project(entities, label, far, precision)[0], far)
    return (
        plus_times(plus_times(ZERO, 3.0, first), -1.5, second),
        plus_times(plus_times(ZERO, 3.0, second), -1.5, first),
    )


@helper
def _gather(mesh: Mesh, change: Change, a: int, b: int) -> tuple[int, float, int]:
    """Fill in the cavity. Returns its size, its cost and the label of what it surrounds."""
    size, cost, label = 0, 0.0, INSIDE
    for cell in mesh.balls[a, : mesh.degrees[a]]:
        if b < 0 or corner_of(mesh.cells[cell], b) >= 0:
            change.cavity[size] = cell
            size, cost, label = size + 1, cost + mesh.costs[cell], max(label, mesh.labels[cell])
    return size, cost, mesh.lies_on[a] if b < 0 else label


@helper
def _shares_a_cell(mesh: Mesh, cavity: Array, vertex: int, low: int, high: int) -> bool:
    """Whether a cell of the cavity with a label from `low` to `high` has the vertex."""
    for cell in cavity:  # noqa: SIM110, as numba has no generators
        if low <= mesh.labels[cell] <= high and corner_of(mesh.cells[cell], vertex) >= 0:
            return True
    return False


@helper
def _least_share(mesh: Mesh, entities: Entities, cavity: Array) -> float:
    """That of the tolerance, among the faces that pass through the cavity."""
    least = 1.0
    for cell in cavity:
        if INSIDE < mesh.labels[cell] < entities.face_count:
            least = min(least, entities.shares[mesh.labels[cell]])
    return least


@helper
def _may_merge(mesh: Mesh, entities: Entities, cavity: Array, a: int, apex: int, tiny: float) -> bool:
    """Whether a vertex on an edge may join one on another, across a sliver or along a tiny edge."""
    if min(mesh.lies_on[a], mesh.lies_on[apex]) < entities.face_count:
        return False
    if mesh.lies_on[a] == CORNER:
        is_near = distance(load(mesh.points[a]), load(mesh.points[apex])) < tiny
        return is_near and mesh.lies_on[apex] == CORNER and _shares_a_cell(mesh, cavity, apex, 0, CORNER)
    return mesh.lies_on[a] != mesh.lies_on[apex] and _shares_a_cell(mesh, cavity, apex, 0, CORNER)


@helper
def _stays_on_entities(mesh: Mesh, entities: Entities, cavity: Array, apex: int, tiny: float) -> bool:
    """Whether the apex is near each edge that passes through the cavity."""
    point = load(mesh.points[apex])
    for cell in cavity:
        if mesh.labels[cell] >= entities.face_count and corner_of(mesh.cells[cell], apex) < 0:
            foot = project(entities, mesh.labels[cell], point, tiny / 10)[0]
            if distance(foot, point) > tiny:
                return False
    return True


@helper
def _copy_cell(mesh: Mesh, change: Change, cell: int, new: int, replaced: int, apex: int) -> None:
    for corner in range(4):
        change.cells[new, corner] = mesh.cells[cell, corner]
    change.apexes[new] = corner_of(mesh.cells[cell], replaced)
    change.cells[new, change.apexes[new]] = apex
    change.labels[new], change.sources[new] = mesh.labels[cell], cell


@helper
def _join(
    mesh: Mesh, change: Change, cavity: Array, a: int, b: int, apex: int, budget: float, aim: float
) -> int:
    """Make the new cells. Returns their number, or -1 if one is inside out or they cannot be cheap enough."""
    count = 0
    for cell in cavity:
        if corner_of(mesh.cells[cell], apex) >= 0:
            continue
        for replaced in (a, b):
            if replaced >= 0:
                _copy_cell(mesh, change, cell, count, replaced, apex)
                if mesh.labels[cell] == INSIDE:
                    shape = straight_shape(mesh.points, change.cells[count])
                    budget -= 1 + min(shape_price(_BENDS_MAY_GAIN * shape, aim), _MOST_FORESEEN)
                    if shape < _LEAST_STRAIGHT_SHAPE or budget < 0:
                        return -1
                count += 1
    return count


@helper
def _label_spokes(mesh: Mesh, change: Change, cavity: Array, count: int, apex: int) -> None:
    """Fill in the spokes' labels, and the bends of those that exist already."""
    labels = change.spoke_labels
    ball = mesh.balls[apex, : mesh.degrees[apex]]
    for row in range(len(cavity) + len(ball)):
        for vertex in mesh.cells[cavity[row] if row < len(cavity) else ball[row - len(cavity)]]:
            labels[vertex, _NEW] = labels[vertex, _VANISHING] = labels[vertex, _OUTSIDE] = ABSENT
    for new in range(count):
        for vertex in change.cells[new]:
            labels[vertex, _NEW] = max(labels[vertex, _NEW], change.labels[new])
    for cell in ball:
        where, here = _VANISHING if _is_among(cell, cavity) else _OUTSIDE, corner_of(mesh.cells[cell], apex)
        for corner in range(4):
            vertex = mesh.cells[cell, corner]
            labels[vertex, where] = max(labels[vertex, where], mesh.labels[cell])
            store(change.spoke_bends[vertex, 0], load(mesh.bends[cell, here, corner]))
            store(change.spoke_bends[vertex, 1], load(mesh.bends[cell, corner, here]))


@helper
def _bend_spokes(mesh: Mesh, entities: Entities, change: Change, count: int, apex: int, tiny: float) -> bool:
    """Fill in the bends of the new spokes. Returns whether the mesh stays a manifold: the link condition."""
    for new in range(count):
        for vertex in change.cells[new]:
            label, vanishing, outside = change.spoke_labels[vertex]
            if vertex < 0 or vertex == apex or label <= ABSENT:
                continue
            change.spoke_labels[vertex, _NEW] = ABSENT
            if outside > ABSENT and vanishing == ABSENT or min(label, outside) > INSIDE >= vanishing:
                return False
            before = max(vanishing, outside)
            if label <= before and label < entities.face_count:
                continue
            near, far = _edge_bends(entities, label, load(mesh.points[apex]), load(mesh.points[vertex]))
            bends = change.spoke_bends[vertex]
            if before < entities.face_count:
                store(bends[0], near)
                store(bends[1], far)
                change.spoke_labels[vertex, _NEW] = _BENT if outside > ABSENT else ABSENT
            elif max(distance(near, load(bends[0])), distance(far, load(bends[1]))) > tiny:
                return False  # two edges share a segment only where they coincide
    return True


@helper
def _widen(mesh: Mesh, change: Change, size: int, count: int, apex: int) -> tuple[int, int, float]:
    """Take in the cells round each old edge that now bends. Returns the new sizes, and what those cost."""
    inner, cost = change.cavity[:size], 0.0
    for cell in mesh.balls[apex, : mesh.degrees[apex]]:
        bends = False
        for vertex in mesh.cells[cell]:
            bends |= change.spoke_labels[vertex, _NEW] == _BENT
        if bends and not _is_among(cell, inner):
            _copy_cell(mesh, change, cell, count, apex, apex)
            change.cavity[size] = cell
            size, count, cost = size + 1, count + 1, cost + mesh.costs[cell]
    return size, count, cost


@helper
def _cell_cost(
    mesh: Mesh, entities: Entities, cell: Array, label: int, bends: Array, prices: Prices
) -> float:
    if label == INSIDE:
        return tetrahedron_cost(mesh.points, mesh.cusps, cell, bends, prices)
    return boundary_cost(entities, label, mesh.points, cell, bends, prices)


@helper
def _is_cheaper(
    mesh: Mesh, entities: Entities, change: Change, count: int, budget: float, ceiling: float, prices: Prices
) -> bool:
    """Bend and price the new cells. The tetrahedra come first, as they need no projection."""
    for inside in (True, False):
        for new in range(count):
            if (change.labels[new] == INSIDE) != inside:
                continue
            cell, bends, apex = change.cells[new], change.bends[new], change.apexes[new]
            _copy_bends(mesh.bends[change.sources[new]], bends)
            for corner in range(4):
                if corner != apex and cell[corner] >= 0:
                    store(bends[apex, corner], load(change.spoke_bends[cell[corner], 0]))
                    store(bends[corner, apex], load(change.spoke_bends[cell[corner], 1]))
            change.costs[new] = _cell_cost(mesh, entities, cell, change.labels[new], bends, prices)
            budget -= change.costs[new]
            if not budget > 0 or change.costs[new] > ceiling:
                return False
    return True


@helper
def _copy_bends(source: Array, target: Array) -> None:
    for i in range(4):
        for j in range(4):
            store(target[i, j], load(source[i, j]))


@helper
def _has_room(mesh: Mesh, change: Change, count: int) -> bool:
    for new in range(count):
        for vertex in change.cells[new]:
            if vertex >= 0 and mesh.degrees[vertex] + count > mesh.balls.shape[1]:
                return False
    return mesh.counts[0] + 1 < len(mesh.points) and mesh.counts[1] + count <= len(mesh.cells)


@helper
def _enter(mesh: Mesh, cell: int) -> None:
    for vertex in mesh.cells[cell]:
        if vertex >= 0:
            mesh.balls[vertex, mesh.degrees[vertex]] = cell
            mesh.degrees[vertex] += 1


@helper
def _remove(mesh: Mesh, cell: int) -> None:
    mesh.labels[cell] = ABSENT
    for vertex in mesh.cells[cell]:
        if vertex >= 0:
            mesh.touched[vertex] = True
            mesh.degrees[vertex] -= 1
            for place in range(mesh.degrees[vertex]):
                if mesh.balls[vertex, place] == cell:
                    mesh.balls[vertex, place] = mesh.balls[vertex, mesh.degrees[vertex]]


@helper
def _replace(mesh: Mesh, change: Change, cavity: Array, count: int, apex: int) -> None:
    """Put the new cells in the cavity's place, with this vertex as their apex."""
    for cell in cavity:
        _remove(mesh, cell)
    for new in range(count):
        cell = cavity[new] if new < len(cavity) else mesh.counts[1]
        mesh.counts[1] += new >= len(cavity)
        for corner in range(4):
            mesh.cells[cell, corner] = apex if corner == change.apexes[new] else change.cells[new, corner]
        mesh.labels[cell], mesh.costs[cell] = change.labels[new], change.costs[new]
        _copy_bends(change.bends[new], mesh.bends[cell])
        _enter(mesh, cell)
    mesh.touched[apex] = True


@helper
def _new_vertex(mesh: Mesh, entities: Entities, a: int, b: int, label: int, step: Vector) -> int:
    """A vertex in the first spare row: a `step` from `a` or from the middle of an edge, then projected."""
    vertex, other = mesh.counts[0], a if b < 0 else b
    point = plus_times(plus_times(step, 0.5, load(mesh.points[a])), 0.5, load(mesh.points[other]))
    store(mesh.points[vertex], point if label == INSIDE else project(entities, label, point, _EXACTLY)[0])
    mesh.lies_on[vertex], mesh.degrees[vertex] = label, 0
    on_edge = label >= entities.face_count
    mesh.cusps[vertex] = mesh.cusps[a] and mesh.cusps[other] and on_edge
    mesh.merged[vertex] = mesh.merged[a] and mesh.merged[other] and on_edge
    return vertex


@kernel_without_allocation
def try_changes(
    mesh: Mesh, entities: Entities, change: Change, wanted: Array, steps: Array, prices: Prices
) -> None:
    """Make those of the `wanted` (n, 3) changes that pay, in order.

    A row is a vertex, the other end of an edge or -1, and the apex. If that is -1, the apex is a new point
    one of the `steps` (n, 3) away.
    """
    for row in range(len(wanted)):
        a, b, apex = wanted[row]
        size, cost, label = _gather(mesh, change, a, b)
        cavity, is_new, merges = change.cavity[:size], apex < 0, False
        if not size or is_new and label == CORNER:
            continue
        tiny = prices.tiny * _least_share(mesh, entities, cavity)
        if is_new:
            apex = _new_vertex(mesh, entities, a, b, label, load(steps[row]))
        elif not _shares_a_cell(mesh, cavity, apex, label, label):
            merges = b < 0 and _may_merge(mesh, entities, cavity, a, apex, tiny)
            if not merges:
                continue
        on_several_edges = merges or mesh.merged[a] and b < 0
        if on_several_edges and not _stays_on_entities(mesh, entities, cavity, apex, tiny):
            continue
        collapses = b < 0 and not is_new
        budget = (cost - _LEAST_SHARE * max(cost - size, 0)) * prices.leeway - _LEAST_GAIN
        budget += prices.bonus if collapses else 0.0
        count = _join(mesh, change, cavity, a, b, apex, budget, prices.aim)
        if count < 0:
            continue
        _label_spokes(mesh, change, cavity, count, apex)
        if not _bend_spokes(mesh, entities, change, count, apex, tiny):
            continue
        size, count, cost = _widen(mesh, change, size, count, apex)
        cavity, budget = change.cavity[:size], budget + cost
        ceiling = prices.ceiling if collapses else np.inf
        if not _is_cheaper(mesh, entities, change, count, budget, ceiling, prices):
            continue
        if not _has_room(mesh, change, count):
            continue
        if is_new and b < 0:
            store(mesh.points[a], load(mesh.points[apex]))
            apex = a
        elif is_new:
            mesh.counts[0] += 1
        elif on_several_edges:
            mesh.merged[apex] = True
            mesh.cusps[apex] |= mesh.cusps[a]
        _replace(mesh, change, cavity, count, apex)


@kernel_without_allocation
def price_cells(mesh: Mesh, entities: Entities, prices: Prices) -> None:
    """Fill in the costs, the balls and the degrees."""
    for vertex in range(len(mesh.degrees)):
        mesh.degrees[vertex] = 0
    for cell in range(mesh.counts[1]):
        corners, label = mesh.cells[cell], mesh.labels[cell]
        if label != ABSENT:
            mesh.costs[cell] = _cell_cost(mesh, entities, corners, label, mesh.bends[cell], prices)
            _enter(mesh, cell)


@kernel_without_allocation
def bend_edges(entities: Entities, labels: Array, ends: Array, bends: Array) -> None:
    """Fill in the `bends` (n, 2, 3) of edges with these `ends` (n, 2, 3) on the entities `labels`."""
    for row in range(len(ends)):
        near, far = _edge_bends(entities, labels[row], load(ends[row, 0]), load(ends[row, 1]))
        store(bends[row, 0], near)
        store(bends[row, 1], far)
