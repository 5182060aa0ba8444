"""Seeded assemblies with partial contacts, pins, inserts and instances, and the volumes of their bodies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Cut
from scipy.spatial.transform import Rotation

from sample_inputs import modelled as cad
from sample_inputs.assembled import Instance, solids_of
from volparam.cad.shapes import volume_of

Rng = np.random.Generator
Family = Callable[[Rng], list[Instance]]


def _plate(rng: Rng) -> tuple[float, float, float]:
    return rng.uniform(40, 70), rng.uniform(24, 40), rng.uniform(4, 10)


def stack(rng: Rng) -> list[Instance]:
    """Blocks and discs on each other. They overhang, and are turned about the vertical."""
    instances, level = [], 0.0
    for number in range(rng.integers(2, 5)):
        width, depth, height = *rng.uniform(8, 20, 2), rng.uniform(2, 8)
        block = cad.box((-width, -depth, 0), (width, depth, height))
        part = block if rng.random() < 0.7 else cad.cylinder((0, 0, 0), width, (0, 0, height))
        turn = Rotation.from_euler("z", rng.choice([0, rng.uniform(0.3, 1.2)])).as_matrix()
        instances.append(Instance(f"layer_{number}", part, (*rng.uniform(-5, 5, 2), level), turn))
        level += height
    return instances


def pins(rng: Rng) -> list[Instance]:
    """Instances of one pin, with or without a head, in holes that go through or are blind."""
    (length, width, height), radius, count = _plate(rng), rng.uniform(1.5, 3), rng.integers(2, 5)
    floor = rng.choice([0, 0.4 * height])
    places = [(length * (k + 0.5) / count, width * rng.uniform(0.3, 0.7), floor) for k in range(count)]
    pin = cad.cylinder((0, 0, 0), radius, (0, 0, height - floor + rng.uniform(2, 10)))
    if rng.random() < 0.5:
        pin = cad.fused(pin, cad.cylinder((0, 0, height - floor), 1.5 * radius, (0, 0, 1.5)))
    plate = cad.cut(
        cad.box((0, 0, 0), (length, width, height)),
        *(cad.cylinder(place, radius, (0, 0, 50)) for place in places),
    )
    turns = Rotation.from_euler("z", rng.uniform(0, 6, (count, 1))).as_matrix()
    return [
        Instance("plate", plate),
        *(Instance(f"pin_{k}", pin, *each) for k, each in enumerate(zip(places, turns))),
    ]


def cross_pins(rng: Rng) -> list[Instance]:
    """A block with a pin from above and one from the side, so that no axis serves all."""
    length, width, _ = _plate(rng)
    height, radius = rng.uniform(14, 22), rng.uniform(2, 4)
    upright = cad.cylinder(
        (0.25 * length, width / 2, rng.choice([0, 0.3 * height])), radius, (0, 0, height + 6)
    )
    level = cad.cylinder((0.7 * length, -5, height / 2), radius, (0, rng.uniform(0.5, 1.5) * width + 5, 0))
    block = cad.cut(cad.box((0, 0, 0), (length, width, height)), upright, level)
    return [Instance("block", block), Instance("upright", upright), Instance("level", level)]


def coaxial(rng: Rng) -> list[Instance]:
    """A shaft in sleeves of other lengths. Its end may be a cone or a ball."""
    radii, length = np.cumsum(rng.uniform(2, 5, rng.integers(2, 5))), rng.uniform(25, 50)
    shaft = cad.cylinder((0, 0, 0), radii[0], (0, 0, length))
    tip = (
        cad.cone((0, 0, length), (radii[0], radii[0] / 2), (0, 0, 4)),
        cad.ball((0, 0, length + radii[0]), 1.5 * radii[0]),
    )
    instances = [Instance("shaft", cad.fused(shaft, tip[rng.integers(2)]))]
    for number, (inner, outer) in enumerate(zip(radii, radii[1:])):
        low, high = length * rng.uniform(0, 0.3), length * rng.uniform(0.5, 0.8)
        bore = cad.cylinder((0, 0, 0), inner, (0, 0, length))
        sleeve = cad.cut(cad.cylinder((0, 0, low), outer, (0, 0, high - low)), bore)
        instances.append(
            Instance(f"sleeve_{number}", sleeve, turn=Rotation.from_euler("z", rng.uniform(0, 6)).as_matrix())
        )
    return instances


def _insert(rng: Rng, centre: cad.Points, size: float) -> cad.Shape:
    low, way = np.subtract(centre, (0, 0, size)), (0, 0, 2 * size)
    choices = [
        cad.ball(centre, size),
        cad.box(np.subtract(centre, size), np.add(centre, size)),
        cad.cone(low, (0.5 * size, size), way),
        cad.cylinder(np.subtract(centre, (0, size, 0)), 0.8 * size, (0, 2 * size, 0)),
    ]
    return choices[rng.integers(len(choices))]


def inserts(rng: Rng) -> list[Instance]:
    """Balls, cubes, cones and rods in pockets of their shape: buried, or partly out of the block."""
    length, width, _ = _plate(rng)
    height, count = rng.uniform(16, 24), rng.integers(1, 3)
    centres = [
        (length * (k + 0.5) / count, width / 2, height * rng.choice([0.5, 0.93])) for k in range(count)
    ]
    parts = [_insert(rng, centre, rng.uniform(3, 5.5)) for centre in centres]
    block = cad.cut(cad.box((0, 0, 0), (length, width, height)), *parts)
    return [Instance("block", block), *(Instance(f"insert_{k}", part) for k, part in enumerate(parts))]


def overlapping(rng: Rng) -> list[Instance]:
    """Inserts and a screw that were drawn without their holes."""
    length, width, _ = _plate(rng)
    height = rng.uniform(14, 20)
    screw = cad.fused(cad.cylinder((0, 0, -8), 2, (0, 0, 12)), cad.cylinder((0, 0, 3), 4, (0, 0, 3)))
    return [
        Instance("block", cad.box((0, 0, 0), (length, width, height))),
        Instance("cover", cad.box((0, 0, height), (length / 2, width, height + 3))),
        Instance("screw", screw, (length / 4, width * rng.uniform(0.3, 0.7), height)),
        Instance(
            "insert",
            _insert(rng, (0.75 * length, width / 2, height * rng.uniform(0.4, 1)), rng.uniform(3, 5)),
        ),
    ]


def brackets(rng: Rng) -> list[Instance]:
    """Two instances of a subassembly, an angle with a rib, that stand on a base and may overhang it."""
    (length, width, height), wall, reach = _plate(rng), rng.uniform(1.5, 3), rng.uniform(10, 15)
    corners = [(0, 0, 0), (reach, 0, 0), (reach, 0, wall), (wall, 0, wall), (wall, 0, reach), (0, 0, reach)]
    rib = cad.prism(
        cad.polygon([(wall, 4, wall), (0.8 * reach, 4, wall), (wall, 4, 0.8 * reach)]), (0, wall, 0)
    )
    bracket = [Instance("angle", cad.prism(cad.polygon(corners), (0, 11, 0))), Instance("rib", rib)]
    return [
        Instance("base", cad.box((0, 0, 0), (length, width, height))),
        Instance("left", bracket, (rng.uniform(-3, 3), rng.uniform(-3, 8), height)),
        Instance("right", bracket, (length, width - 2, height), np.diag([-1.0, -1.0, 1.0])),
    ]


def saddles(rng: Rng) -> list[Instance]:
    """Pads that lie on part of a pipe's curved wall."""
    radius, length = rng.uniform(8, 14), rng.uniform(30, 50)
    outside = cad.cylinder((0, 0, 0), radius, (0, 0, length))
    pipe = cad.cut(outside, cad.cylinder((0, 0, 0), 0.75 * radius, (0, 0, length)))
    half = rng.uniform(0.25, 0.5) * radius
    blanks = (
        cad.box((0, -half, 10), (radius + 4, half, 20)),
        cad.cylinder((0, 0, 15), half, (radius + 5, 0, 0)),
    )
    pad = cad.cut(blanks[rng.integers(2)], outside)
    turns = Rotation.from_euler("z", rng.uniform(0, 1) + np.array([[0], [rng.uniform(2, 4)]])).as_matrix()
    return [
        Instance("pipe", pipe),
        *(Instance(f"pad_{k}", pad, (0, 0, 4 * k), turn) for k, turn in enumerate(turns)),
    ]


def sloppy(rng: Rng) -> list[Instance]:
    """A post and a pin that miss their places, either way, by up to 60% of the default tolerance."""
    (length, width, height), radius = _plate(rng), rng.uniform(2, 4)
    lift, play = 6e-5 * np.hypot(length, width) * rng.uniform(-1, 1, 2)
    centre = (0.75 * length, width / 2, 0)
    plate = cad.cut(cad.box((0, 0, 0), (length, width, height)), cad.cylinder(centre, radius, (0, 0, height)))
    return [
        Instance("plate", plate),
        Instance("post", cad.box((0, 0, 0), (10, 12, 15)), (rng.choice([0, 5]), 5, height + lift)),
        Instance("pin", cad.cylinder(centre, radius + play, (0, 0, height + 8))),
    ]


def loose(rng: Rng) -> list[Instance]:
    """Bonded plates with a roller and a ball that only rest on them, and a block that touches an edge."""
    (length, width, height), radius = _plate(rng), rng.uniform(3, 5)
    return [
        Instance("plate", cad.box((0, 0, 0), (length, width, height))),
        Instance("liner", cad.box((5, 0, -2), (length, width, 0))),
        Instance("roller", cad.cylinder((10, 3, height + radius), radius, (0, 15, 0))),
        Instance("ball", cad.ball((length - 10, width / 2, height + radius), radius)),
        Instance("corner", cad.box((length, 2, height), (length + 6, 12, height + 6))),
    ]


FAMILIES: tuple[Family, ...] = (
    stack,
    pins,
    cross_pins,
    coaxial,
    inserts,
    overlapping,
    brackets,
    saddles,
    sloppy,
    loose,
)


class Drawn(NamedTuple):
    """The `volumes` are those of its bodies once the smaller of two has what they share."""

    family: str
    instances: list[Instance]
    volumes: list[float]


def drawn(seed: int) -> Drawn:
    """Turned at random, and moved."""
    family, rng = FAMILIES[seed % len(FAMILIES)], np.random.default_rng(seed)
    solids, volumes = solids_of(instances := family(rng)), []
    for solid in solids:
        own = volume_of(solid)
        for other in solids if family is overlapping else ():
            solid = BRepAlgoAPI_Cut(solid, other).Shape() if volume_of(other) < own else solid
        volumes.append(volume_of(solid))
    whole = Instance("whole", instances, 100 * rng.normal(size=3), Rotation.random(None, rng).as_matrix())
    return Drawn(family.__name__, [whole], volumes)


def laminate(count: int) -> list[Instance]:
    """So many plies on each other."""
    ply = cad.box((0, 0, 0), (60, 30, 1))
    return [Instance(f"ply_{k}", ply, (0, 0, k)) for k in range(count)]


def _grid(count: int) -> list[tuple[float, float, float]]:
    columns = int(np.ceil(np.sqrt(count)))
    return [(12.0 * (k % columns), 12.0 * (k // columns), 0.0) for k in range(count)]


def pin_board(count: int) -> list[Instance]:
    """A board with pins, so many bodies in all."""
    places, pin = _grid(count - 1), cad.cylinder((0, 0, 0), 2.5, (0, 0, 14))
    board = cad.box((-8, -8, 0), np.max(places, axis=0) + (8, 8, 4))
    holes = [cad.cylinder(place, 2.5, (0, 0, 4)) for place in places]
    return [
        Instance("board", cad.cut(board, *holes)),
        *(Instance(f"pin_{k}", pin, place) for k, place in enumerate(places)),
    ]


def studded_board(count: int) -> list[Instance]:
    """A board with tilted studs in it, which no sweep follows. It needs --overlap."""
    places, stud = _grid(count - 1), cad.cylinder((0, 0, 2), 2, (2, 1, 7))
    board = cad.box((-8, -8, 0), np.max(places, axis=0) + (8, 8, 5))
    return [Instance("board", board), *(Instance(f"stud_{k}", stud, place) for k, place in enumerate(places))]


def washers(count: int) -> list[Instance]:
    """So many that do not touch."""
    washer = cad.cut(cad.cylinder((0, 0, 0), 5, (0, 0, 1)), cad.cylinder((0, 0, 0), 2, (0, 0, 1)))
    return [Instance(f"washer_{k}", washer, place) for k, place in enumerate(_grid(count))]


SERIES = (laminate, pin_board, studded_board, washers)
