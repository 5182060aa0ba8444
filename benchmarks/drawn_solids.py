"""Seeded solids of the kinds that engineers draw. Each is about 1 across before it is placed."""

from collections.abc import Callable

import numpy as np
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepFilletAPI import BRepFilletAPI_MakeChamfer, BRepFilletAPI_MakeFillet
from OCP.BRepOffsetAPI import BRepOffsetAPI_MakePipe
from OCP.BRepPrimAPI import BRepPrimAPI_MakeSphere
from OCP.TopAbs import TopAbs_EDGE, TopAbs_SOLID
from OCP.TopoDS import TopoDS
from scipy.spatial.transform import Rotation

from sample_inputs import modelled as cad
from sample_inputs.modelled import Shape
from volparam.cad.shapes import parts
from volparam.spline.arrays import Array

Rng = np.random.Generator


def _star(rng: Rng, count: int | np.integer, least: float) -> Array:
    """Corners (count, 2) round the origin, at radii from `least` to 1."""
    angles = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    return rng.uniform(least, 1, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]


def _rounded(rng: Rng, corners: Array, share: float) -> Shape:
    """A polygon with this share of its corners filleted."""
    runs = []
    for before, corner, after in zip(np.roll(corners, 1, axis=0), corners, np.roll(corners, -1, axis=0)):
        ways = np.array([before - corner, after - corner])
        reach = rng.uniform(0.15, 0.4) * np.linalg.norm(ways, axis=1).min()
        ways /= np.linalg.norm(ways, axis=1, keepdims=True)
        half = np.arccos(ways[0] @ ways[1]) / 2
        middle = corner + ways.sum(axis=0) * reach * (1 - np.sin(half)) / (2 * np.cos(half) ** 2)
        fillet = [corner + reach * ways[0], middle, corner + reach * ways[1]]
        runs.append(fillet if rng.random() < share and half < 1.4 else [corner])
    edges = []
    for run, following in zip(runs, [*runs[1:], runs[0]]):
        edges += [cad.edge(*run)] if len(run) > 1 else []
        edges.append(cad.edge(run[-1], following[0]))
    return cad.wire(*edges)


def _section(rng: Rng) -> Shape:
    if rng.random() < 0.25:
        return cad.wire(cad.edge(*_star(rng, rng.integers(5, 9), 0.65), closed=True))
    return _rounded(rng, _star(rng, rng.integers(3, 10), 0.55), rng.choice([0, 0.5, 1]))


def _small_outline(rng: Rng, centre: Array, size: float) -> Shape:
    if rng.random() < 0.6:
        return cad.circle(centre, size)
    corners = centre[:2] + size * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * rng.uniform(0.45, 0.7, 2)
    return cad.placed(_rounded(rng, corners, rng.choice([0, 1])), np.eye(3), (0, 0, centre[2]))


def extrusion(rng: Rng) -> Shape:
    way = np.r_[rng.uniform(-0.3, 0.3, 2) * (rng.random() < 0.3), 1] * rng.uniform(0.1, 2)
    holes = [cad.prism(_small_outline(rng, np.zeros(3), rng.uniform(0.08, 0.18)), way)]
    return cad.cut(cad.prism(_section(rng), way), *holes[: rng.integers(2)])


def loft(rng: Rng) -> Shape:
    corners, outlines, round_one = _star(rng, rng.integers(3, 8), 0.75), [], rng.random() < 0.3
    for level in range(rng.integers(2, 5)):
        turn = Rotation.from_rotvec([*rng.uniform(-0.1, 0.1, 2), level * rng.uniform(0, 0.25)]).as_matrix()
        outline = cad.circle((0, 0), 1) if round_one else cad.polygon(corners * rng.uniform(0.8, 1.2, 2))
        outlines.append(
            cad.placed(outline, turn * rng.uniform(0.6, 1.1), [*rng.uniform(-0.2, 0.2, 2), level])
        )
    return cad.loft(*outlines)


def pipe(rng: Rng) -> Shape:
    radius, sweep = rng.uniform(2.5, 5), rng.uniform(0.5, 2.5)
    arc = [(radius * (1 - np.cos(angle)), 0, radius * np.sin(angle)) for angle in np.linspace(0, sweep, 3)]
    if rng.random() < 0.5:
        spine = cad.wire(cad.edge((0, 0, -rng.uniform(1, 4)), arc[0]), cad.edge(*arc))
    else:
        spine = cad.wire(
            cad.edge(*np.c_[np.r_[[[0, 0]], rng.uniform(-0.7, 0.7, (3, 2))], 3.0 * np.arange(4)])
        )
    section = cad.face(cad.circle((0, 0), 1) if rng.random() < 0.5 else _section(rng))
    if rng.random() < 0.5:
        section = cad.cut(section, cad.face(cad.circle((0, 0), rng.uniform(0.1, 0.2))))
    return BRepOffsetAPI_MakePipe(spine, section).Shape()


def ring(rng: Rng) -> Shape:
    section = cad.placed(_section(rng), np.eye(3), (rng.uniform(1.5, 4), 0, 0))
    return cad.revolution(section, 2 * np.pi if rng.random() < 0.5 else rng.uniform(0.5, 5))


def shaft(rng: Rng) -> Shape:
    """Turned on a lathe: steps and tapers, perhaps with a bore or a domed end."""
    bore, height, corners = rng.choice([0, rng.uniform(0.1, 0.25)]), 0.0, []
    for _ in range(rng.integers(1, 5)):
        radius, length = rng.uniform(0.4, 1), rng.uniform(0.3, 1)
        corners += [(radius, height), (radius * rng.choice([1, 1, 0.85]), height + length)]
        height += length
    (radius, _), path = corners[-1], [(bore, 0), *corners]
    edges = list(map(cad.edge, path, path[1:]))
    if not bore and rng.random() < 0.4:
        top = (0.0, height + radius)
        edges.append(cad.edge(path[-1], (radius * 0.5**0.5, height + radius * 0.5**0.5), top))
    else:
        edges.append(cad.edge(path[-1], top := (bore, height)))
    return cad.revolution(cad.wire(*edges, cad.edge(top, path[0])))


def stepped(rng: Rng) -> Shape:
    """A plate with bosses, pockets and holes."""
    size, thickness = rng.uniform(1, 1.5, 2), rng.uniform(0.2, 0.6)
    plate = cad.prism(
        _rounded(rng, size * [[-1, -1], [1, -1], [1, 1], [-1, 1]], rng.choice([0, 1])), (0, 0, thickness)
    )
    for spot in rng.permutation([[-1, -1], [1, -1], [1, 1], [-1, 1]])[: rng.integers(1, 5)]:
        centre, radius = np.r_[spot * size * rng.uniform(0.4, 0.5, 2), thickness], rng.uniform(0.15, 0.3)
        outline, kind = _small_outline(rng, centre, radius), rng.integers(4)
        if kind < 2:
            plate = cad.fused(plate, cad.prism(outline, (0, 0, rng.uniform(0.2, 0.8))))
        else:
            plate = cad.cut(plate, cad.prism(outline, (0, 0, -thickness * rng.choice([0.5, 1]))))
        if kind % 2:
            plate = cad.cut(plate, cad.cylinder(centre - [0, 0, 2], 0.3 * radius, (0, 0, 4)))
    return plate


def trimmed_block(rng: Rng) -> Shape:
    """Still six faces, of which one to three were cut by a plane, a cylinder or a sphere."""
    size = rng.uniform(0.6, 1, 3)
    block = cad.box(-size, size)
    for axis in rng.permutation(3)[: rng.integers(1, 4)]:
        way = np.eye(3)[axis] + rng.uniform(-0.1, 0.1, 3)
        way /= np.linalg.norm(way)
        start, radius, across = 0.45 * size[axis] * way, rng.uniform(5, 9), np.cross(way, rng.normal(size=3))
        across *= 4 / np.linalg.norm(across)
        tools = [
            cad.cylinder(start, 9, 4 * way),
            cad.cylinder(start + radius * way - across, radius, 2 * across),
            cad.placed(
                BRepPrimAPI_MakeSphere(radius).Shape(),
                np.array([np.cross(way, across) / 4, way, -across / 4]).T * [1, 1, -1],
                start + radius * way,
            ),
        ]
        block = cad.cut(block, tools[rng.integers(3)])
    return block


def machined_block(rng: Rng) -> Shape:
    """Cut from several sides: a broken edge, a corner taken off, a step or a slot."""
    size = rng.uniform(0.6, 1, 3)
    block = cad.box(-size, size)
    if rng.random() < 0.6:
        breaker = (BRepFilletAPI_MakeFillet if rng.random() < 0.5 else BRepFilletAPI_MakeChamfer)(block)
        breaker.Add(rng.uniform(0.15, 0.3), TopoDS.Edge(parts(block, TopAbs_EDGE)[rng.integers(12)]))
        block = breaker.Shape()
    for axis in rng.permutation(3)[: rng.integers(1, 3)]:
        corner = rng.choice([-1, 1], 3) * size
        if (kind := rng.integers(3)) == 0:
            block = cad.cut(block, cad.cylinder(corner * rng.uniform(0.75, 0.85), 3, 2 * np.sign(corner)))
            continue
        low, high = corner - (reach := rng.uniform(0.4, 0.55, 3)), corner + reach
        low[axis], high[axis] = -2, 2
        if kind == 2:
            low[axis - 1], high[axis - 1] = rng.uniform(-0.2, -0.1), rng.uniform(0.1, 0.2)
        block = cad.cut(block, cad.box(low, high))
    return block


FAMILIES: list[Callable[[Rng], Shape]] = [
    extrusion,
    loft,
    pipe,
    ring,
    shaft,
    stepped,
    trimmed_block,
    machined_block,
]


def turned(shape: Shape, rng: Rng, scale: float, reach: float) -> Shape:
    """Turned at random, and moved by about `reach`."""
    return cad.placed(shape, scale * Rotation.random(None, rng).as_matrix(), reach * rng.normal(size=3))


def drawn(seed: int) -> tuple[str, Shape]:
    """A family's name, and one of its solids. Those that Open CASCADE finds unsound are drawn again."""
    family, rng = FAMILIES[seed % len(FAMILIES)], np.random.default_rng(seed)
    while True:
        scale = 10 ** rng.uniform(0.5, 2.3)
        shape = turned(family(rng), rng, scale, 3 * scale)
        if len(parts(shape, TopAbs_SOLID)) == 1 and BRepCheck_Analyzer(shape).IsValid():
            return family.__name__, shape
