"""One change of a mesh: a collapse, a swap, a split, a move or a bend, all by the cavity operator.

The cells round a vertex or an edge are taken out, and their hull is joined to one point, the apex (Loseille
and Menier, "Serial and parallel mesh modification through a unique cavity-based primitive"). A spoke is an
edge from the apex. The change is kept if the new cells cost less than the old, and are not too long.
"""

from typing import NamedTuple

import numpy as np

from volparam.elements.tetrahedra.kernels.cells import (
    SOUND,
    Cells,
    Rules,
    Vertices,
    assess,
    cost_of,
    straight_det,
)
from volparam.elements.tetrahedra.kernels.projection import project
from volparam.elements.tetrahedra.quadratic import EDGE_OF, EDGES
from volparam.geometry.cell_kernels import ABSENT, CORNER, INSIDE, corner_of
from volparam.geometry.vector_kernels import (
    ZERO,
    Vector,
    cross,
    distance,
    load,
    minus,
    plus_times,
    store,
    times,
)
from volparam.runtime.jit import helper, kernel_without_allocation
from volparam.spline.arrays import Array

NONE = -1
# No cavity has more cells than this.
MOST_CELLS = 500
# A change must save this share of a tetrahedron's cost, or rounding could undo it again.
_LEAST_GAIN = 0.02
# The columns of `Mesh.spokes`: a spoke's label in the new cells, in the old ones that vanish, and outside.
_NEW, _VANISHING, _OUTSIDE = range(3)


class Mesh(NamedTuple):
    """Vertices and cells, of which `counts` (2,) are in use. New cells are drafted in the rows after those.

    The cells round a vertex are a linked list, from its entry in `heads` through `links` (n, 4).
    A change marks the vertices that it `touched`. `cavity`, `spokes` (m, 3) and `spoke_bulges` (m, 3) are
    work space, the last two by the vertex at which a spoke ends.
    """

    counts: Array
    vertices: Vertices
    cells: Cells
    heads: Array
    links: Array
    touched: Array
    cavity: Array
    spokes: Array
    spoke_bulges: Array


class Terms(NamedTuple):
    """A change may multiply the cost by `leeway`. It makes no excess, unless it `may_exceed` the old one.

    A split or move that `follows` the old cells bends its spokes as they were bent, and so can hardly fold.
    Where cells are folded already, it may leave so many `more_folds`. Unless it `projects` its new nodes
    onto the entities, a split that follows keeps the very shape of the old cells. A bend may `lift` an edge
    off a curved entity by this share of the height of the narrowest triangle at it.
    """

    leeway: float = 1.0
    may_exceed: bool = True
    follows: bool = False
    more_folds: int = 0
    projects: bool = True
    lift: float = 0.0


@helper
def next_cell(mesh: Mesh, cell: int, vertex: int) -> int:
    return mesh.links[cell, corner_of(mesh.cells.corners[cell], vertex)]


@helper
def _link(mesh: Mesh, cell: int) -> None:
    for corner, vertex in enumerate(mesh.cells.corners[cell]):
        if vertex >= 0:
            mesh.links[cell, corner], mesh.heads[vertex] = mesh.heads[vertex], cell


@helper
def _unlink(mesh: Mesh, cell: int) -> None:
    mesh.cells.labels[cell] = ABSENT
    for corner, vertex in enumerate(mesh.cells.corners[cell]):
        if vertex < 0:
            break
        mesh.touched[vertex], before = True, mesh.heads[vertex]
        if before == cell:
            mesh.heads[vertex] = mesh.links[cell, corner]
            continue
        while next_cell(mesh, before, vertex) != cell:
            before = next_cell(mesh, before, vertex)
        mesh.links[before, corner_of(mesh.cells.corners[before], vertex)] = mesh.links[cell, corner]


@helper
def _is_in_cavity(corners: Array, a: int, b: int) -> bool:
    return corner_of(corners, a) >= 0 and (b == NONE or corner_of(corners, b) >= 0)


@helper
def _gather(mesh: Mesh, a: int, b: int) -> tuple[Array, int]:
    """The cavity round a vertex or an edge, and its cell of the highest label. One too large is empty."""
    size, cell = 0, mesh.heads[a]
    highest = NONE
    while cell != NONE and size < MOST_CELLS:
        if _is_in_cavity(mesh.cells.corners[cell], a, b):
            mesh.cavity[size], size = cell, size + 1
            if highest == NONE or mesh.cells.labels[cell] > mesh.cells.labels[highest]:
                highest = cell
        cell = next_cell(mesh, cell, a)
    return mesh.cavity[: size if cell == NONE else 0], highest


@helper
def _bulge(cells: Cells, cell: int, a: int, b: int) -> Vector:
    return load(
        cells.bulges[cell, EDGE_OF[corner_of(cells.corners[cell], a), corner_of(cells.corners[cell], b)]]
    )


@helper
def _new_vertex(mesh: Mesh, rules: Rules, a: int, b: int, highest: int, step: Vector, projects: bool) -> int:
    """In the first spare row: a `step` from `a`, or the middle of an edge, put on what that lies on."""
    points, sizes, lies_on = mesh.vertices
    vertex, other, label = mesh.counts[0], a if b == NONE else b, mesh.cells.labels[highest]
    offset = step if b == NONE else _bulge(mesh.cells, highest, a, b)
    point = plus_times(plus_times(offset, 0.5, load(points[a])), 0.5, load(points[other]))
    if projects and label != INSIDE:
        point = project(rules.facets, mesh.cells.homes[highest], point)[0]
    store(points[vertex], point)
    sizes[vertex], lies_on[vertex], mesh.heads[vertex] = (sizes[a] + sizes[other]) / 2, label, NONE
    return vertex


@helper
def _reaches(cells: Cells, cavity: Array, label: int, apex: int) -> bool:
    """Whether the apex is on a cell with this label, so that the cavity's face or curve stays in place."""
    found = False
    for cell in cavity:
        found |= cells.labels[cell] == label and corner_of(cells.corners[cell], apex) >= 0
    return found


@helper
def _copy(cells: Cells, source: int, target: int) -> None:
    cells.labels[target], cells.homes[target] = cells.labels[source], cells.homes[source]
    cells.quality[target], cells.excess[target] = cells.quality[source], cells.excess[source]
    cells.culprits[target] = cells.culprits[source]
    for corner in range(4):
        cells.corners[target, corner] = cells.corners[source, corner]
    for edge in range(6):
        store(cells.bulges[target, edge], load(cells.bulges[source, edge]))


@helper
def _draft(mesh: Mesh, cavity: Array, a: int, b: int, apex: int, may_be_bent: bool) -> int:
    """Join the hull to the apex, and return the end of the new cells.

    Unless they `may_be_bent` into shape, it is NONE at the first whose corners are inside out.
    """
    cells, end = mesh.cells, mesh.counts[1]
    for cell in cavity:
        for replaced in (a, b):
            if replaced == apex or replaced != NONE and corner_of(cells.corners[cell], apex) == NONE:
                _copy(cells, cell, end)
                cells.corners[end, corner_of(cells.corners[cell], replaced)] = apex
                is_straight = cells.labels[cell] == INSIDE and not may_be_bent
                if is_straight and straight_det(mesh.vertices.points, cells.corners[end]) <= 0:
                    return NONE
                end += 1
    return end


@helper
def _find_spokes(mesh: Mesh, end: int, a: int, b: int, apex: int) -> None:
    """Fill in the labels of the new cells' spokes, and the bulges of those that exist already."""
    cells, spokes = mesh.cells, mesh.spokes
    for new in range(mesh.counts[1], end):
        for vertex in cells.corners[new]:
            spokes[vertex, _NEW] = spokes[vertex, _VANISHING] = spokes[vertex, _OUTSIDE] = ABSENT
            store(mesh.spoke_bulges[vertex], ZERO)
    for new in range(mesh.counts[1], end):
        for vertex in cells.corners[new]:
            spokes[vertex, _NEW] = max(spokes[vertex, _NEW], cells.labels[new])
    cell = mesh.heads[apex]
    while cell != NONE:
        column = _VANISHING if _is_in_cavity(cells.corners[cell], a, b) else _OUTSIDE
        for vertex in cells.corners[cell]:
            if vertex >= 0:
                spokes[vertex, column] = max(spokes[vertex, column], cells.labels[cell])
                store(mesh.spoke_bulges[vertex], _bulge(cells, cell, apex, vertex))
        cell = next_cell(mesh, cell, apex)


@helper
def _follow(mesh: Mesh, cavity: Array, a: int, b: int) -> None:
    """Give the spokes from a new apex the bulges that they have within the old cells."""
    cells = mesh.cells
    for cell in cavity:
        for vertex in cells.corners[cell]:
            if vertex < 0:
                break
            bulge = _bulge(cells, cell, a, vertex)
            if b != NONE and vertex in (a, b):
                bulge = times(0.25, _bulge(cells, cell, a, b))
            elif b != NONE:
                both = plus_times(bulge, 1.0, _bulge(cells, cell, b, vertex))
                bulge = plus_times(times(0.5, both), -0.25, _bulge(cells, cell, a, b))
            store(mesh.spoke_bulges[vertex], bulge)


@helper
def _bend_spokes(mesh: Mesh, rules: Rules, end: int, apex: int, projects: bool) -> bool:
    """Put the new spokes on their faces and curves. Returns whether the mesh stays a manifold.

    A spoke that exists already must be an edge of the cells that vanish (the link condition), and keeps its
    entity, since cells outside have it too.
    """
    cells, points = mesh.cells, mesh.vertices.points
    for new in range(mesh.counts[1], end):
        for vertex in cells.corners[new]:
            label, vanishing, outside = mesh.spokes[vertex]
            if vertex < 0 or vertex == apex or label != cells.labels[new]:
                continue
            mesh.spokes[vertex, _NEW] = ABSENT
            if outside > ABSENT:
                if vanishing == ABSENT or label > vanishing or label >= rules.facets.face_count:
                    return False
            elif projects and label > max(vanishing, INSIDE):
                middle = times(0.5, plus_times(load(points[apex]), 1.0, load(points[vertex])))
                target = plus_times(middle, 1.0, load(mesh.spoke_bulges[vertex]))
                store(
                    mesh.spoke_bulges[vertex],
                    minus(project(rules.facets, cells.homes[new], target)[0], middle),
                )
    return True


@helper
def _least_height(mesh: Mesh, cavity: Array, a: int, b: int) -> float:
    """Of the triangles at an edge, over that edge."""
    points, least = mesh.vertices.points, np.inf
    start, end = load(points[a]), load(points[b])
    for cell in cavity:
        corners = mesh.cells.corners[cell]
        if corners[2] >= 0 and corners[3] < 0:
            third = load(points[corners[0] + corners[1] + corners[2] - a - b])
            least = min(least, distance(cross(minus(end, start), minus(third, start)), ZERO))
    return least / distance(start, end)


@helper
def _bend_edge(mesh: Mesh, rules: Rules, highest: int, a: int, b: int, step: Vector, lift: float) -> None:
    """Move an edge's middle by the step, but no further than `lift` off its entity."""
    bulge = plus_times(load(mesh.spoke_bulges[b]), 1.0, step)
    if mesh.cells.labels[highest] != INSIDE:
        points = mesh.vertices.points
        middle = plus_times(plus_times(bulge, 0.5, load(points[a])), 0.5, load(points[b]))
        foot = project(rules.facets, mesh.cells.homes[highest], middle)[0]
        if distance(foot, middle) > lift:
            bulge = plus_times(bulge, 1 - lift / distance(foot, middle), minus(foot, middle))
    store(mesh.spoke_bulges[b], bulge)


@helper
def _any_has(cells: Cells, rows: Array | range, a: int, b: int, c: int) -> bool:
    found = False
    for row in rows:
        found |= _is_in_cavity(cells.corners[row], a, b) and corner_of(cells.corners[row], c) >= 0
    return found


@helper
def _repeats_a_triangle(mesh: Mesh, cavity: Array, end: int, a: int, b: int, apex: int) -> bool:
    """The link condition for triangles: one in both new and outer cells must be on a vanishing one."""
    cells, cell = mesh.cells, mesh.heads[apex]
    while cell != NONE:
        for edge in range(0 if _is_in_cavity(cells.corners[cell], a, b) else 6):
            v, w = cells.corners[cell, EDGES[edge, 0]], cells.corners[cell, EDGES[edge, 1]]
            if min(v, w) < 0 or apex in (v, w):
                continue
            on_hull = min(mesh.spokes[v, _VANISHING], mesh.spokes[w, _VANISHING]) > ABSENT
            is_new = on_hull and not _any_has(cells, cavity, v, w, apex)
            if is_new and _any_has(cells, range(mesh.counts[1], end), v, w, apex):
                return True
        cell = next_cell(mesh, cell, apex)
    return False


@helper
def _totals(cells: Cells, cavity: Array) -> tuple[float, int, float]:
    """Its cost, its number of folded cells, and its highest excess or 1."""
    cost, folds, excess = 0.0, 0, 1.0
    for cell in cavity:
        cost += _cost(cells, cell)
        folds += cells.quality[cell] < SOUND
        excess = max(excess, cells.excess[cell])
    return cost, folds, excess


@helper
def _cost(cells: Cells, cell: int) -> float:
    return cost_of(cells.quality[cell]) if cells.labels[cell] == INSIDE or cells.quality[cell] <= 0 else 0.0


@helper
def _is_within(mesh: Mesh, rules: Rules, end: int, apex: int, cost: float, folds: int, excess: float) -> bool:
    """Assess the new cells. The tetrahedra come first, as they need no projection."""
    cells = mesh.cells
    for solid in (True, False):
        for new in range(mesh.counts[1], end):
            if (cells.labels[new] == INSIDE) != solid:
                continue
            here = corner_of(cells.corners[new], apex)
            for corner, vertex in enumerate(cells.corners[new]):
                if vertex >= 0 and corner != here:
                    store(cells.bulges[new, EDGE_OF[here, corner]], load(mesh.spoke_bulges[vertex]))
            assess(cells, new, mesh.vertices, rules)
            cost -= _cost(cells, new)
            folds -= not cells.quality[new] >= SOUND
            if not (cost > 0 and folds >= 0 and cells.excess[new] <= excess):
                return False
    return True


@helper
def _replace(mesh: Mesh, cavity: Array, end: int, apex: int, renamed: int) -> None:
    """Put the new cells in the cavity's rows, or as many as fit, with their apex `renamed`."""
    cells, first = mesh.cells, mesh.counts[1]
    for cell in cavity:
        _unlink(mesh, cell)
    mesh.counts[1] = max(end - len(cavity), first)
    for new in range(first, end):
        cell = cavity[end - 1 - new] if new >= mesh.counts[1] else new
        _copy(cells, new, cell)
        cells.corners[cell, corner_of(cells.corners[cell], apex)] = renamed
        _link(mesh, cell)
    mesh.touched[renamed] = True


@kernel_without_allocation
def try_changes(mesh: Mesh, rules: Rules, wanted: Array, steps: Array, terms: Terms) -> int:
    """Make those of the `wanted` (n, 3) changes that pay, in order. Returns how many rows there was room for.

    A row is a vertex, the other end of an edge or NONE, and the apex. If that is NONE, the apex is new: the
    middle of the edge, or the vertex moved by one of the `steps` (n, 3). If it is the vertex itself, the
    step bends the edge.
    """
    vertices = mesh.vertices
    for row in range(len(wanted)):
        if mesh.counts[0] + 2 > len(mesh.heads) or mesh.counts[1] + 2 * MOST_CELLS > len(mesh.links):
            return row
        a, b, apex = wanted[row]
        cavity, highest = _gather(mesh, a, b)
        if not len(cavity) or b == NONE and vertices.lies_on[a] == CORNER:
            continue
        is_new, is_split, is_bend = apex == NONE, apex == NONE and b != NONE, apex == a
        label = mesh.cells.labels[highest]
        if is_new:
            apex = _new_vertex(mesh, rules, a, b, highest, load(steps[row]), terms.projects)
        elif not _reaches(mesh.cells, cavity, label, apex):
            continue
        cost, folds, excess = _totals(mesh.cells, cavity)
        end = _draft(mesh, cavity, a, b, apex, is_bend or terms.follows or folds > 0)
        if end == NONE:
            continue
        _find_spokes(mesh, end, a, b, apex)
        if is_new and terms.follows:
            _follow(mesh, cavity, a, b)
        if is_bend:
            if label != INSIDE and rules.facets.flat[label] >= 0:
                continue
            lift = terms.lift * _least_height(mesh, cavity, a, b)
            _bend_edge(mesh, rules, highest, a, b, load(steps[row]), lift)
        elif not _bend_spokes(mesh, rules, end, apex, terms.projects):
            continue
        cost = terms.leeway * cost - _LEAST_GAIN
        folds += terms.more_folds if folds else 0
        excess = np.inf if is_split and terms.leeway > 1 else excess if terms.may_exceed else 1.0
        if not _is_within(mesh, rules, end, apex, cost, folds, excess):
            continue
        if _repeats_a_triangle(mesh, cavity, end, a, b, apex):
            continue
        moves = is_new and not is_split
        if moves:
            store(vertices.points[a], load(vertices.points[apex]))
        mesh.counts[0] += is_split
        _replace(mesh, cavity, end, apex, a if moves else apex)
    return len(wanted)


@kernel_without_allocation
def assess_and_link(mesh: Mesh, rules: Rules, stale: Array) -> None:
    """Link all cells, whose `heads` must be NONE, and assess those that are `stale` (a mask)."""
    for cell in range(mesh.counts[1]):
        _link(mesh, cell)
        if stale[cell]:
            assess(mesh.cells, cell, mesh.vertices, rules)
