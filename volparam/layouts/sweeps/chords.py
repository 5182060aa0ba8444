"""O-grids along chords, for blocks that the boundary leaves flat.

A chord is a row of blocks that meet end to end. Each of its blocks can become a core and four blocks round
that, and the row still conforms to its neighbours. That splits each edge along the row in two, so it cures an
edge of 180°, and a corner of 180° where the row ends on a face.
"""

import itertools
from dataclasses import replace

import numpy as np

from volparam.geometry.paths import MIDDLE, along_spline, length_of, straight
from volparam.layouts.blocks.snapping import direction, on_faces, rings
from volparam.layouts.blocks.wireframe import Wireframe
from volparam.patches.topology import layer
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, lengths
from volparam.spline.blend import coons_grid
from volparam.spline.curves import parabola

_FLAT = np.radians(165)
# The core's corners lie this far in from the section's, in the parameter of its shorter side.
_INSET = 0.27
# A block may be flat in several directions, and each round cures one.
_ROUNDS = 3
_RING = ((0, 0), (1, 0), (1, 1), (0, 1))
# One chord's O-grid may spare another's, so a count ahead must pass a limit by this factor.
_SURELY = 1.2


def _flat_places(virtual: VirtualTopology, wireframe: Wireframe) -> list[tuple[int, int]]:
    """The blocks that the boundary leaves flat, each with the axis along which a chord would cure it."""
    found, normals = [], {}
    for (block, side), ring in rings(wireframe):
        faces = virtual.with_face(wireframe.side_faces[block, side])
        for k, normal in enumerate(virtual.solid.heights(faces, wireframe.points[ring])[1]):
            normals[block, side, ring[k]] = normal
            first, second = (direction(wireframe, ring[k], ring[other]) for other in (k - 1, k - 3))
            found += [(block, side // 2)] if first @ second < np.cos(_FLAT) else []
    for (block, side, corner), normal in normals.items():
        for other in range(side):
            if (block, other, corner) in normals and normal @ normals[block, other, corner] > -np.cos(_FLAT):
                found.append((block, 3 - side // 2 - other // 2))
    return found


class _Chords:
    """Those of the blocks with these `corners` (n, 2, 2, 2)."""

    def __init__(self, corners: Array) -> None:
        self._corners, self._sides = corners, dict[frozenset[int], list[tuple[int, int]]]()
        for side in range(6):
            squares = corners.take(side % 2, 1 + side // 2).reshape(-1, 4).tolist()
            for block, square in enumerate(squares):
                self._sides.setdefault(frozenset(square), []).append((block, side // 2))

    def through(self, block: int, axis: int) -> list[tuple[int, int]]:
        """The chord's blocks, and the axis along which it passes through each."""
        chord = [(block, axis)]
        for block, axis in chord:
            for side in (2 * axis, 2 * axis + 1):
                beyond = self._sides[frozenset(layer(self._corners[block], side).flat)]
                chord += [each for each in beyond if each not in chord]
        return chord


class _Inserter:
    """Adds the cores of one chord to the `points` and `curves` of a wireframe."""

    def __init__(self, virtual: VirtualTopology, wireframe: Wireframe, tolerance: float) -> None:
        self._virtual, self._tolerance, self._old = virtual, tolerance, wireframe
        self.points, self.curves = list(wireframe.points), dict(wireframe.curves)
        self._cores: dict[frozenset[int], dict[int, int]] = {}

    def _inner_corners(self, square: Array) -> Array:
        (a, d), (b, c) = square.tolist()
        curves = [self._old.curve(*ends) for ends in ((a, b), (b, c), (d, c), (a, d))]
        sizes = np.array([length_of(along_spline(curve)) for curve in curves]).reshape(2, 2).mean(axis=0)
        u, v = (np.array([0, inset, 1 - inset, 1]) for inset in _INSET * np.sqrt(sizes.min() / sizes))
        return coons_grid([curve.grid([x]) for curve, x in zip(curves, (u, v, u, v))], u, v)[1:3, 1:3]

    def _draw_on(self, face: int, ring: list[int], inner: dict[int, int]) -> None:
        """Add the curves from each corner of a `ring` to its `inner` one, and those round the inner ones."""
        core, group = [inner[corner] for corner in ring], int(self._virtual.group[face])
        for a, b in [*zip(ring, core), *zip(core, core[1:] + core[:1])]:
            line = straight(self.points[a], self.points[b])
            self.curves[a, b] = on_faces(self._virtual, group, line, self._tolerance)

    def core(self, square: Array, face: int | None) -> Array:
        """The corners (2, 2) of the core in the section with this `square`, which may lie on a `face`."""
        if (key := frozenset(square.flat)) not in self._cores:
            inner = self._inner_corners(square).reshape(4, 3)
            if face is not None:
                inner = self._virtual.solid.onto(self._virtual.with_face(face), inner)
            self._cores[key] = dict(zip(square.ravel().tolist(), itertools.count(len(self.points))))
            self.points += list(inner)
            if face is not None:
                self._draw_on(face, [square[index] for index in _RING], self._cores[key])
        return np.vectorize(self._cores[key].get)(square)

    def bend_rails(self, block: Array, core: Array) -> None:
        """The core's edges along the chord bend as the block's do. Both are (2, 2, 2), the chord last."""
        for index in _RING:
            rail = self._old.curve(*block[index].tolist())
            start, end = (self.points[number] for number in core[index])
            sag = rail.grid([MIDDLE])[0] - rail.points[[0, -1]].mean(axis=0)
            scale = lengths(end - start) / lengths(rail.points[-1] - rail.points[0])
            if lengths(sag) > self._tolerance:
                middle = (start + end) / 2 + scale * sag
                self.curves[tuple(core[index].tolist())] = parabola(start, middle, end)


def _with_o_grid(
    virtual: VirtualTopology, old: Wireframe, chord: list[tuple[int, int]], tolerance: float
) -> Wireframe:
    inserter = _Inserter(virtual, old, tolerance)
    corners, side_faces = list(old.corners), dict(old.side_faces)
    for block, axis in chord:
        order = [*(other for other in range(3) if other != axis), axis]
        outer = old.corners[block].transpose(order)
        faces = [side_faces.pop((block, 2 * each + end), None) for each in order for end in (0, 1)]
        squares = [inserter.core(outer[..., end], faces[4 + end]) for end in (0, 1)]
        corners[block] = core = np.stack(squares, axis=-1)
        inserter.bend_rails(outer, core)
        new_faces = {(block, 4): faces[4], (block, 5): faces[5]}
        for side in range(4):
            added = len(corners)
            new_faces |= {(added, 1): faces[side], (added, 4): faces[4], (added, 5): faces[5]}
            corners.append(np.stack([layer(core, side), layer(outer, side)]))
        side_faces |= {end: face for end, face in new_faces.items() if face is not None}
    points = np.array(inserter.points)
    return replace(
        old, corners=np.array(corners), points=points, curves=inserter.curves, side_faces=side_faces
    )


def with_o_grids(
    virtual: VirtualTopology, wireframe: Wireframe, tolerance: float, most: int
) -> Wireframe | None:
    """None if that would take more than `most` blocks.

    Every outer side of the wireframe must have its face. A chord that crosses itself is left as it is.
    """
    for _ in range(_ROUNDS):
        if not (places := _flat_places(virtual, wireframe)):
            break
        changed: set[int] = set()
        chords = itertools.starmap(_Chords(wireframe.corners).through, dict(places).items())
        gridded = {block for chord in chords if len(dict(chord)) == len(chord) for block, _ in chord}
        # Each gains four blocks. Counting them takes far less time than drawing them.
        if len(wireframe.corners) + 4 * len(gridded) > _SURELY * most:
            return None
        for block, axis in dict.fromkeys(places):
            if block not in changed:
                chord = _Chords(wireframe.corners).through(block, axis)
                blocks = {each for each, _ in chord}
                if len(blocks) == len(chord):
                    wireframe, changed = _with_o_grid(virtual, wireframe, chord, tolerance), changed | blocks
                if len(wireframe.corners) > most:
                    return None
        if not changed:
            break
    return wireframe
