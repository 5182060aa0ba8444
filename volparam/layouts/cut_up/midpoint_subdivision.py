"""Midpoint subdivision: a block for each corner of a simple cell, which reaches to the cell's centre.

The blocks of neighbouring cells agree, as both split their common facet at its centre. A box or a prism is
left whole along any direction in which no neighbour needs it split.
"""

import itertools
from functools import partial

import numpy as np

from volparam.geometry.connectivity import halved_sides
from volparam.geometry.paths import MIDDLE, along_spline, mapped, part
from volparam.layouts.blocks.wireframe import Wireframe
from volparam.layouts.cut_up.cells import Cells
from volparam.layouts.cut_up.facets import hub_of
from volparam.patches.topology import layer
from volparam.spline.arrays import Array
from volparam.spline.curves import fitted_curve, parabola
from volparam.spline.tensor import Spline

# A corner of a block: a node, or the middle of a chain, facet or cell, by its dimension and its number.
Spot = tuple[int, int]

_LONGEST_TURN = np.radians(100)


def _halved_chains(cells: Cells) -> set[int]:
    numbers = {chain: k for k, chain in enumerate(cells.chains)}
    loops = [[numbers[chain] for chain, _ in facet.loops[0]] for facet in cells.facets]
    seeds = [numbers[number] for number, chain in cells.chains.items() if chain.turning > _LONGEST_TURN]
    seeds += [numbers[chain] for chain in cells.chains if cells.is_bent(chain)]
    for facets in cells.cells:
        counts = sorted(len(loops[facet]) for facet in facets if len(loops[facet]) != 4)
        if counts and counts != [len(facets) - 2] * 2:  # neither a box nor a prism
            seeds += [chain for facet in facets for chain in loops[facet]]
    return set(itertools.compress(cells.chains, halved_sides(len(numbers), loops, seeds)))


def _cell_blocks(cells: Cells, cell: int, halved: set[int]) -> list[tuple[list[Spot], list[int]]]:
    """Each block's eight corners, and the facets that its sides may lie on, u=0, u=1, v=0 and so on."""
    sides, nodes = cells.chains_of(cell), cells.nodes_of(cell)
    around = {node: {facet for chain, _ in links for facet in sides[chain]} for node, links in nodes.items()}

    def chain_off(node: int, facet: int) -> int:
        """A direction at a node is known by the one facet there that it leaves."""
        return next(chain for chain, _ in nodes[node] if facet not in sides[chain])

    def corner(node: int, facets: list[int], steps: tuple[int, ...]) -> tuple[Spot, list[int]]:
        facets, halfway = list(facets), []
        for axis in np.flatnonzero(steps).tolist():
            if (chain := chain_off(node, facets[axis])) in halved:
                halfway.append(axis)
                continue
            node = sum(cells.chains[chain].ends) - node
            (facets[axis],) = around[node] - set(sides[chain])
        if len(halfway) == 1:
            return (1, chain_off(node, facets[halfway[0]])), facets
        if len(halfway) == 2:
            return (2, facets[3 - sum(halfway)]), facets
        return ((3, cell) if halfway else (0, node)), facets

    blocks: dict[frozenset[Spot], tuple[list[Spot], list[int]]] = {}
    for node, at_node in around.items():
        corners, facets = zip(
            *(corner(node, sorted(at_node), steps) for steps in itertools.product((0, 1), repeat=3))
        )
        blocks.setdefault(
            frozenset(corners), (list(corners), np.transpose([facets[0], facets[-1]]).ravel().tolist())
        )
    return list(blocks.values())


class _Geometry:
    """Where the spots are, and the curves between them."""

    def __init__(self, cells: Cells, error: float) -> None:
        self.cells, self.error = cells, error
        self.hubs = [hub_of(cells, facet) for facet in cells.facets]

    def point(self, spot: Spot) -> Array:
        cells, (dimension, number) = self.cells, spot
        if dimension < 2:
            return cells.chains[number].path(MIDDLE)[0] if dimension else cells.solid.vertices[number]
        if dimension == 2:
            return self.hubs[number].centre
        return np.mean([self.hubs[facet].centre for facet in cells.cells[number]], axis=0)

    def curve(self, cell: int, start: Spot, end: Spot) -> Spline | None:
        """From the lower spot to the higher. None is a straight line."""
        cells, ends = self.cells, (self.point(start), self.point(end))
        if start[0] == 0:
            links = cells.nodes_of(cell)[start[1]]
            reaching = (
                link[0] == end[1] if end[0] else end[1] in cells.chains[link[0]].ends for link in links
            )
            link = next(itertools.compress(links, reaching))
            return fitted_curve(part(cells.path(link), 0, 0.5 if end[0] else 1), self.error)
        if start[0] == 2:
            return None
        sides = cells.chains_of(cell)
        number = end[1] if end[0] == 2 else (set(sides[start[1]]) & set(sides[end[1]])).pop()
        facet, hub = cells.facets[number], self.hubs[number]
        middle = (
            hub.spokes[[chain for chain, _ in facet.loops[0]].index(start[1])] if end[0] == 2 else hub.centre
        )
        curve = parabola(ends[0], middle, ends[1])
        if cells.normal(facet) is not None:
            return curve
        return fitted_curve(mapped(along_spline(curve), partial(cells.solid.onto, facet.faces)), self.error)


def midpoint_subdivision(cells: Cells, error: float) -> Wireframe:
    """The blocks of simple `cells`, with curves that follow the solid within the length `error`."""
    halved, geometry = _halved_chains(cells), _Geometry(cells, error)
    numbers: dict[Spot, int] = {}
    blocks, curves, side_faces, materials = list[Array](), {}, {}, []
    for cell in range(len(cells.cells)):
        for spots, facets in _cell_blocks(cells, cell, halved):
            corners = [numbers.setdefault(spot, len(numbers)) for spot in spots]
            for a, b in itertools.combinations(range(8), 2):
                a, b = sorted((a, b), key=spots.__getitem__)
                if (a ^ b).bit_count() == 1 and (corners[a], corners[b]) not in curves:
                    curves[corners[a], corners[b]] = geometry.curve(cell, spots[a], spots[b])
            dimensions = np.reshape([dimension for dimension, _ in spots], (2, 2, 2))
            for side, facet in enumerate(facets):
                on_facet = side % 2 == 0 or layer(dimensions, side).min() == 0
                if on_facet and cells.facets[facet].number:
                    side_faces[len(blocks), side] = cells.facets[facet].number - 1
            blocks.append(np.reshape(corners, (2, 2, 2)))
            materials.append(cells.solid.material_of(cell))
    points = np.array([geometry.point(spot) for spot in numbers])
    bent = {ends: curve for ends, curve in curves.items() if curve}
    return Wireframe("cut up", np.array(blocks), points, bent, side_faces, materials=np.array(materials))
