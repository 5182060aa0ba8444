"""Seeded solids in two sizes, which differ in one dimension."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from OCP.BRepFilletAPI import BRepFilletAPI_MakeChamfer, BRepFilletAPI_MakeFillet
from OCP.BRepPrimAPI import BRepPrimAPI_MakeCone, BRepPrimAPI_MakeSphere
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE
from OCP.TopoDS import TopoDS
from scipy.spatial.transform import Rotation

from benchmarks.drawn_solids import turned
from benchmarks.featured_solids import featured
from sample_inputs import modelled as cad
from sample_inputs.modelled import Shape
from volparam.cad.shapes import box_of, parts, volume_of
from volparam.spline.arrays import Array

Sizes = Mapping[str, float]

# A dimension is drawn within this share of its usual value, and then changed by up to that share.
_DRAWN, _CHANGED = 0.12, 0.1
# So many numbers of a featured solid are tried, for one that changes its volume by at least this share.
_TRIES, _LEAST_CHANGE = 12, 1e-7


def _broken(shape: Shape, size: float, where: Callable[[Array], bool], rounded: bool = True) -> Shape:
    """With a round or a chamfer on each edge whose box (2, 3) is chosen."""
    maker = (BRepFilletAPI_MakeFillet if rounded else BRepFilletAPI_MakeChamfer)(shape)
    for edge in parts(shape, TopAbs_EDGE):
        if where(np.array(box_of(edge))):
            maker.Add(size, TopoDS.Edge(edge))
    return maker.Shape()


def _drilled(shape: Shape, start: tuple[float, ...], radius: float, way: tuple[float, ...]) -> Shape:
    return cad.cut(shape, cad.cylinder(start, radius, way))


def plate(s: Sizes) -> Shape:
    shape = cad.box((0, 0, 0), (s["length"], s["width"], s["thickness"]))
    shape = _drilled(shape, (s["hole at"], 19, -1), s["hole"], (0, 0, 30))
    return _drilled(shape, (58, 16, -1), s["small hole"], (0, 0, 30))


def angle(s: Sizes) -> Shape:
    wall, width = s["wall"], s["width"]
    block = cad.box((0, 0, 0), (s["length"], width, s["height"]))
    shape = cad.cut(block, cad.box((wall, -1, wall), (200, 200, 200)))
    shape = _broken(shape, s["round"], lambda box: bool(np.abs(box[:, [0, 2]] - wall).max() < 0.1))
    return _drilled(shape, (38, width / 2, -1), s["hole"], (0, 0, 30))


def flange(s: Sizes) -> Shape:
    shape = cad.fused(
        cad.cylinder((0, 0, 0), s["rim"], (0, 0, s["thickness"])),
        cad.cylinder((0, 0, 0), s["hub"], (0, 0, s["height"])),
    )
    shape = _drilled(shape, (0, 0, -1), s["bore"], (0, 0, 99))
    for x, y in s["bolt circle"] * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) / np.sqrt(2):
        shape = _drilled(shape, (x, y, -1), s["bolt"], (0, 0, 30))
    return shape


def shaft(s: Sizes) -> Shape:
    step = s["shoulder"]
    shape = cad.fused(
        cad.cylinder((0, 0, 0), s["radius"], (0, 0, step)),
        cad.cylinder((0, 0, 0), s["journal"], (0, 0, s["length"])),
    )
    return _broken(
        shape,
        s["round"],
        lambda box: bool(abs(box[:, 2] - step).max() < 0.1 and box[1, 0] < s["journal"] + 0.5),
    )


def pocket(s: Sizes) -> Shape:
    block = cad.box((0, 0, 0), (s["length"], s["width"], s["height"]))
    tool = cad.box((8, 7, s["floor"]), (s["pocket"], 26, 99))
    return cad.cut(block, _broken(tool, s["round"], lambda box: bool(np.ptp(box[:, 2]) > 1)))


def cross_holes(s: Sizes) -> Shape:
    block = cad.box((0, 0, 0), (s["length"], s["width"], s["height"]))
    shape = _drilled(block, (-1, 15, 14), s["bore"], (99, 0, 0))
    return _drilled(shape, (s["port at"], 16, 14), s["port"], (0, 0, 99))


def rounded_block(s: Sizes) -> Shape:
    block = cad.box((0, 0, 0), (s["length"], s["width"], s["height"]))
    shape = _broken(block, s["round"], lambda box: bool(box[1, 2] > 1))
    return _drilled(shape, (s["hole at"], -1, 9), s["hole"], (0, 99, 0))


def pinned_shaft(s: Sizes) -> Shape:
    shape = cad.cylinder((0, 0, 0), s["radius"], (0, 0, s["length"]))
    shape = _broken(shape, s["chamfer"], lambda box: bool(box[0, 2] > 1), rounded=False)
    shape = cad.cut(shape, cad.box((-50, s["flat"], -1), (50, 50, 14)))
    return _drilled(shape, (0, -50, s["pin at"]), s["pin"], (0, 99, 0))


def dimpled_block(s: Sizes) -> Shape:
    block = cad.box((0, 0, 0), (s["length"], s["width"], 20))
    ball = cad.placed(BRepPrimAPI_MakeSphere(s["ball"]).Shape(), np.eye(3), (s["ball at"], 15, 23))
    way = Rotation.from_euler("y", s["slant"], degrees=True).apply((0, 0, 99))
    return _drilled(cad.cut(block, ball), (*(np.array([33, 14, 0]) - 0.1 * way),), s["hole"], (*way,))


def nozzle(s: Sizes) -> Shape:
    body = BRepPrimAPI_MakeCone(s["base"], s["top"], s["height"]).Shape()
    shape = cad.fused(body, cad.cylinder((0, 0, s["branch at"]), s["branch"], (0, s["reach"], 0)))
    return _drilled(shape, (0, 0, -1), s["bore"], (0, 0, 99))


# Each family's usual dimensions, which leave room for any draw and any change.
FAMILIES: dict[Callable[[Sizes], Shape], dict[str, float]] = {
    plate: {"length": 90, "width": 42, "thickness": 6, "hole at": 24, "hole": 8, "small hole": 3},
    cross_holes: {"length": 50, "width": 34, "height": 32, "bore": 7, "port at": 22, "port": 3.2},
    angle: {"length": 64, "width": 30, "height": 40, "wall": 6, "round": 5, "hole": 4},
    rounded_block: {"length": 50, "width": 30, "height": 26, "round": 4, "hole at": 22, "hole": 4},
    flange: {"rim": 52, "thickness": 8, "hub": 17, "height": 26, "bore": 9, "bolt circle": 31, "bolt": 3},
    pinned_shaft: {"radius": 12, "length": 60, "chamfer": 1.5, "flat": 7, "pin at": 30, "pin": 3},
    shaft: {"radius": 17, "journal": 9, "shoulder": 24, "length": 60, "round": 2},
    dimpled_block: {"length": 64, "width": 34, "ball": 8, "ball at": 14, "slant": 20, "hole": 3},
    pocket: {"length": 62, "width": 40, "height": 20, "floor": 7, "pocket": 38, "round": 4},
    nozzle: {"base": 20, "top": 12, "height": 48, "branch": 5, "branch at": 20, "reach": 30, "bore": 6},
}


class Pair(NamedTuple):
    """Two solids of a `family`, between which a `dimension` has changed by this `share`."""

    family: str
    dimension: str
    share: float
    before: Shape
    after: Shape


def changed(seed: int) -> Pair:
    """Both lie askew in space alike."""
    family, rng = list(FAMILIES)[seed % len(FAMILIES)], np.random.default_rng(seed)
    sizes = {name: size * rng.uniform(1 - _DRAWN, 1 + _DRAWN) for name, size in FAMILIES[family].items()}
    dimension, share = str(rng.choice(list(sizes))), rng.choice([-1, 1]) * rng.uniform(0.3, 1) * _CHANGED
    shapes = family(sizes), family(sizes | {dimension: sizes[dimension] * (1 + share)})
    before, after = (turned(shape, np.random.default_rng(seed), 1.0, 100.0) for shape in shapes)
    return Pair(family.__name__, dimension, share, before, after)


class _OneDrawScaled(np.random.Generator):
    """The generator of a featured solid, in which the first value of one uniform `draw` has a `factor`."""

    def __init__(self, seed: int, draw: int = 0, factor: float = 1.0) -> None:
        super().__init__(np.random.PCG64([seed, 1]))
        self.draws, self._draw, self._factor = 0, draw, factor

    def uniform(self, *arguments: Any, **keywords: Any) -> Any:
        self.draws += 1
        values = np.array(super().uniform(*arguments, **keywords))
        values.flat[0] *= self._factor if self.draws == self._draw else 1.0
        return values[()]


def changed_featured(seed: int) -> Pair | None:
    """A featured solid with one random number changed. None if each try changes its faces, or nothing."""
    plain, rng = _OneDrawScaled(seed), np.random.default_rng(seed)
    family, before = featured(seed, rng=plain)
    for _ in range(_TRIES):
        draw, share = (
            int(rng.integers(1, plain.draws - 1)),
            rng.choice([-1, 1]) * rng.uniform(0.3, 1) * _CHANGED,
        )
        after = featured(seed, rng=(scaled := _OneDrawScaled(seed, draw, 1 + share)))[1]
        counts = [
            [len(parts(shape, kind)) for kind in (TopAbs_FACE, TopAbs_EDGE)] for shape in (before, after)
        ]
        is_alike = scaled.draws == plain.draws and counts[0] == counts[1]
        if is_alike and _LEAST_CHANGE < abs(volume_of(before) / volume_of(after) - 1) < 2 * _CHANGED:
            return Pair(family, f"number {draw}", share, before, after)
    return None
