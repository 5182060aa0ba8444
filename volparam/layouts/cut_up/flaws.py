"""What keeps the cells of a cut-up solid from being simple, and the planes that might mend it.

A simple cell has corners of three edges, and facets that are polygons without holes. On the boundary, no
two facets or edges may meet at 180° or more. A cut may meet anything at 180°, as the stages can bend it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from volparam.geometry.frames import axis_through
from volparam.geometry.paths import velocities
from volparam.layouts.cut_up.bending import FLAT, add_bends, corners_of, worst_sine
from volparam.layouts.cut_up.cells import Cells, Chain, Facet
from volparam.layouts.cut_up.facets import hub_of
from volparam.spline.arrays import Array, lengths, unit
from volparam.spline.measure import best_plane

Plane = tuple[Array, Array]  # a point and a unit normal


@dataclass(frozen=True)
class FlawSettings:
    # A facet's corner is flat from this angle on, a cut is concave from that, and a wedge sharp below that.
    flat_corner: float = np.radians(176)
    concave: float = np.radians(186)
    sharp: float = np.radians(15)
    # A chain must be cut if it turns by over half a circle. One that turns by under `straight` is a line.
    most_turning: float = np.radians(185)
    straight: float = 1e-4
    # Directions are parallel, or square, within this sine.
    parallel: float = 1e-4
    # Chains under this share of the diagonal make slivers.
    short: float = 0.01
    # The costs of a cut that is left flat, of a sliver or sharp wedge, and of a block.
    # An edge's flaw costs about 1.
    flat_cut_cost: float = 0.03
    sliver_cost: float = 0.08
    block_cost: float = 0.004
    # The quads of a facet must have at least this share of the sine of its sharpest corner.
    sound: float = 0.05
    # A plane in line with a face of the part promises this much more.
    in_line: float = 1.3


FLAWS = FlawSettings()
# A direction along which no two normals of a real part reach equally far.
_ASKEW = np.array([0.81, 0.53, 0.25])


@dataclass(frozen=True)
class Flaw:
    """It is mended by a plane that holds its `points` (n, 3), or if it is `spread`, that passes among them.

    `planes` are worth trying, and so are those that hold any of the `lines` (a point and a direction).
    It is `paddable` if it is only too wide an angle between two of the solid's faces.
    """

    weight: float
    numbers: list[int]
    points: Array
    spread: bool = False
    planes: list[Plane] = field(default_factory=list)
    lines: list[Plane] = field(default_factory=list)
    paddable: bool = False

    def is_met_by(self, normals: Array, levels: Array, near: float) -> Array:
        """A mask of the planes, with these `normals` (n, 3) and `levels` (n,) along them, that mend it."""
        heights = self.points @ normals.T - levels
        low, high = heights.min(axis=0), heights.max(axis=0)
        if self.spread:
            return np.minimum(high, -low) > 0.25 * (high - low) + near
        return np.maximum(high, -low) < near


def _edge_flaw(cells: Cells, chain: Chain, normals: Array, numbers: list[int]) -> Flaw:
    points, (left, right) = chain.samples, normals[:, normals.shape[1] // 2]
    weight = 0.3 + chain.length / cells.solid.diagonal
    if chain.turning > FLAWS.straight:
        frame, straying = best_plane(points)
        return Flaw(
            weight, numbers, points, planes=[(points[0], frame[2])] if straying < cells.solid.near else []
        )
    along = chain.directions[0]
    ways = [np.cross(along, left + right), *([left, right] if left @ right < 0.99 else [])]
    return Flaw(
        weight, numbers, points, False, [(points[0], unit(way)) for way in ways], [(points[0], along)]
    )


def _axis_of(cells: Cells, facet: Facet) -> list[Plane]:
    """The line that all normals of a round facet meet, if there is one."""
    face = max((cells.solid.faces[index] for index in facet.faces), key=lambda face: face.area)
    if face.normal is not None:
        return []
    if (key := ("axis", id(face))) not in cells.known:
        point, direction, error = axis_through(*face.frames(face.spread(40)))
        cells.known[key] = [(point, direction)] if error < 3 * cells.solid.near else []
    return cells.known[key]


def _across(chain: Chain) -> list[Plane]:
    """The planes that cut a chain squarely, in its middle and else at its quarters."""
    shares = np.array([0.5] if chain.ends else [0.0, 0.25])
    return list(zip(chain.path(shares), unit(velocities(chain.path, shares))))


def _chain_flaws(cells: Cells, cell: int) -> Iterator[Flaw | float]:
    for number, facets in cells.chains_of(cell).items():
        chain, numbers = cells.chains[number], [cells.facets[facet].number for facet in facets]
        wedges = [cells.wedge(cell, use.edge) for use in chain.uses]
        angles = np.concatenate([angles for angles, _ in wedges])
        if angles.max() > (FLAT if all(numbers) else FLAWS.concave) or len(facets) != 2:
            flaw = _edge_flaw(cells, chain, wedges[0][1], numbers)
            yield replace(flaw, paddable=all(numbers) and len(facets) == 2)
        elif angles.max() > FLAT:
            yield FLAWS.flat_cut_cost
        yield FLAWS.sliver_cost * (
            max(np.log(FLAWS.short * cells.solid.diagonal / chain.length), 0)
            + max(FLAWS.sharp / max(angles.min(), 0.01) - 1, 0)
        )
        if chain.turning > FLAWS.most_turning or len(set(chain.ends)) < 2:
            lines = [line for facet in facets for line in _axis_of(cells, cells.facets[facet])]
            yield Flaw(0.3 + chain.turning / (2 * np.pi), numbers, chain.samples, True, _across(chain), lines)


def _node_flaws(cells: Cells, cell: int) -> Iterator[Flaw | float]:
    sides = cells.chains_of(cell)
    for node, links in cells.nodes_of(cell).items():
        yield FLAWS.block_cost
        if len(links) != 3:
            point, ways = cells.solid.vertices[node], [cells.direction(link) for link in links]
            beside = [set(sides[chain]) for chain, _ in links]
            apart = [
                (a, b) for a, b in itertools.combinations(range(len(links)), 2) if not beside[a] & beside[b]
            ]
            normals = [np.cross(ways[a], ways[b]) for a, b in apart] if len(links) > 3 else ways[:1]
            numbers = [cells.facets[facet].number for chain, _ in links for facet in sides[chain]]
            planes = [(point, unit(normal)) for normal in normals if lengths(normal) > 0.05]
            yield Flaw(
                1.0 * abs(len(links) - 3), numbers, point[None], False, planes, [(point, way) for way in ways]
            )


def _facet_flaws(cells: Cells, facet: Facet) -> Iterator[Flaw | float]:
    chains = [cells.chains[chain] for loop in facet.loops for chain, _ in loop]
    points = np.concatenate([cells.solid.faces[face].triangles.points for face in facet.faces])
    if len(facet.loops) == 1 and len(chains) > 2:
        if not facet.number:
            return
        corners = corners_of(cells, facet)
        if flat := [corner.links[0] for corner in corners if corner.angle > FLAWS.flat_corner]:
            for link in flat:
                point = cells.solid.vertices[cells.start(link)]
                yield Flaw(0.2, [facet.number], point[None], False, [(point, cells.direction(link))])
            return
        if (sine := hub_of(cells, facet).sine) > FLAWS.sound * worst_sine(cells, facet):
            yield FLAWS.sliver_cost * max(np.sin(FLAWS.sharp) / sine - 1, 0) ** 0.5
            return
    curved = sorted(
        (chain for chain in chains if chain.turning > FLAWS.straight), key=lambda chain: -chain.turning
    )
    to_cut = curved[:3] or sorted(chains, key=lambda chain: -chain.length)[:2]
    planes = [plane for chain in to_cut for plane in _across(chain)]
    weight = 0.25 * max(len(facet.loops), 1)
    yield Flaw(weight, [facet.number], points, True, planes, _axis_of(cells, facet))


def flaws_of(cells: Cells) -> tuple[list[Flaw], float]:
    """The flaws that bends do not mend, and a cost that adds lesser faults to their weights."""
    add_bends(cells)
    found: list[Flaw | float] = []
    for cell, facets in enumerate(cells.cells):
        of_cell = [*_chain_flaws(cells, cell), *_node_flaws(cells, cell)]
        euler = len(cells.nodes_of(cell)) - len(cells.chains_of(cell)) + len(facets)
        if euler != 2 and not any(isinstance(each, Flaw) for each in of_cell):
            points = np.concatenate(
                [cells.solid.faces[face].triangles.points for face, _ in cells.solid.cells[cell]]
            )
            planes = [(points.mean(axis=0), normal) for normal in best_plane(points)[0]]
            of_cell.append(Flaw(0.5, [cells.facets[facet].number for facet in facets], points, True, planes))
        found += of_cell
    for facet in cells.facets:
        found += _facet_flaws(cells, facet)
    flaws = [each for each in found if isinstance(each, Flaw)]
    return flaws, sum(each.weight if isinstance(each, Flaw) else each for each in found)


def _through_two(lines: list[Plane], diagonal: float) -> Array:
    """The planes (n, 2, 3) that hold two parallel `lines`."""
    points, ways = (np.array([line[k] for line in lines]).reshape(-1, 3) for k in (0, 1))
    first, second = np.nonzero(np.triu(np.abs(ways @ ways.T) > 1 - FLAWS.parallel**2 / 2, 1))
    normals = np.cross(ways[first], points[second] - points[first])
    apart = lengths(normals) > FLAWS.short * diagonal
    return np.stack([points[first], unit(normals)], axis=1)[apart]


def planes_for(cells: Cells, flaws: list[Flaw]) -> list[Plane]:
    """The planes worth trying, first those that meet the most flaws, then those in line with the part."""
    solid = cells.solid
    ways = np.array([face.normal for face in solid.faces if face.normal is not None]).reshape(-1, 3)
    ways = ways[np.sort(np.unique(np.abs(ways @ _ASKEW).round(5), return_index=True)[1])]
    planes = [plane for flaw in flaws for plane in flaw.planes]
    lines = [line for flaw in flaws for line in flaw.lines]
    for point, along in lines:
        planes += [(point, way) for way in ways[np.abs(ways @ along) < FLAWS.parallel]]
    points, normals = np.r_[np.reshape(planes, (-1, 2, 3)), _through_two(lines, solid.diagonal)].swapaxes(
        0, 1
    )
    keys = np.c_[normals, ((points - solid.vertices[0]) * normals).sum(axis=1) / solid.diagonal]
    keys = (keys * np.sign(normals @ _ASKEW)[:, None]).round(4) + 0.0
    distinct = np.sort(np.unique(keys, axis=0, return_index=True)[1])
    distinct = distinct[normals[distinct].any(axis=1)]  # a degenerate flaw may give no normal
    points, normals = points[distinct], normals[distinct]
    levels, promise = (points * normals).sum(axis=1), np.zeros(len(points))
    for flaw in flaws:
        promise += flaw.weight * flaw.is_met_by(normals, levels, solid.near)
    promise[np.abs(normals @ ways.T).max(axis=1, initial=0) > 1 - FLAWS.parallel] *= FLAWS.in_line
    order = np.argsort(-promise, kind="stable")
    return list(zip(points[order], normals[order]))
