"""Seeded solids with random Booleans, rounds and chamfers. Few of them can be cut into blocks."""

import itertools
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from OCP.BRepAlgoAPI import BRepAlgoAPI_Check
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepFilletAPI import BRepFilletAPI_MakeChamfer, BRepFilletAPI_MakeFillet
from OCP.BRepPrimAPI import BRepPrimAPI_MakeCone, BRepPrimAPI_MakeSphere, BRepPrimAPI_MakeTorus
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_EDGE, TopAbs_SOLID
from OCP.TopoDS import TopoDS
from scipy.spatial.transform import Rotation

from benchmarks.drawn_solids import Rng, extrusion, loft, shaft, stepped, turned
from sample_inputs import modelled as cad
from sample_inputs.modelled import Shape
from volparam.cad.shapes import box_of, diagonal_of, parts, volume_of
from volparam.runtime.children import ChildError, call_in_child

_TRIES = 12
# Open CASCADE draws one in a few seconds, unless it hangs.
_PATIENCE_SECONDS = 60


def _block(rng: Rng) -> Shape:
    size = rng.uniform(0.3, 1, 3)
    return cad.box(-size, size)


def _tool(rng: Rng) -> Shape:
    """A primitive at the origin, for a part with a diagonal of about 3."""
    radius, length = rng.uniform(0.1, 0.4), rng.uniform(0.4, 2)
    kind = rng.choice(["cylinder", "box", "sphere", "cone", "torus"], p=[0.45, 0.3, 0.1, 0.1, 0.05])
    if kind == "cylinder":
        return cad.cylinder((0, 0, -length), radius, (0, 0, 2 * length))
    if kind == "box":
        size = np.array([radius, rng.uniform(0.1, 0.6), length])
        return cad.box(-size, size)
    if kind == "sphere":
        return BRepPrimAPI_MakeSphere(1.5 * radius).Shape()
    if kind == "cone":
        return BRepPrimAPI_MakeCone(1.5 * radius, rng.choice([0, 0.6 * radius]), length).Shape()
    return BRepPrimAPI_MakeTorus(2 * radius, rng.uniform(0.3, 0.8) * radius).Shape()


def _with_boolean(shape: Shape, rng: Rng) -> Shape:
    """The tool lies along an axis, or one time in three at any angle."""
    slanted = rng.random() < 1 / 3
    turn = Rotation.random(None, rng).as_matrix() if slanted else np.roll(np.eye(3), rng.integers(3), axis=0)
    tool, (low, high) = _tool(rng), box_of(shape)
    tool = cad.placed(tool, turn * diagonal_of(shape) / 3, rng.uniform(low, high, 3))
    return (cad.cut if rng.random() < 0.6 else cad.fused)(shape, tool)


def _with_broken_edges(shape: Shape, rng: Rng) -> Shape:
    maker = (BRepFilletAPI_MakeFillet if rng.random() < 0.6 else BRepFilletAPI_MakeChamfer)(shape)
    edges, size = parts(shape, TopAbs_EDGE), rng.uniform(0.008, 0.04) * diagonal_of(shape)
    for edge in rng.permutation(len(edges))[: rng.integers(1, 5)]:
        maker.Add(size, TopoDS.Edge(edges[edge]))
    return maker.Shape()


def _is_sound(shape: Shape) -> bool:
    """One valid solid whose faces do not pass through each other."""
    return len(parts(shape, TopAbs_SOLID)) == 1 and BRepAlgoAPI_Check(shape).IsValid()


def featured(seed: int, attempt: int = 1, rng: Rng | None = None) -> tuple[str, Shape]:
    """The name of a base shape, and that shape after one to four Booleans and one or two edge treatments."""
    rng = rng or np.random.default_rng([seed, attempt])
    base = (_block, extrusion, shaft, _block, stepped, loft)[seed % 6]
    while not _is_sound(shape := base(rng)):
        pass
    steps = [_with_boolean] * rng.integers(1, 5) + [_with_broken_edges] * rng.integers(1, 3)
    for step in rng.permutation(len(steps)):
        for _ in range(_TRIES):
            with suppress(Exception):  # Open CASCADE has many ways to refuse a round
                changed = steps[step](shape, rng)
                if _is_sound(changed) and 1e-6 < abs(volume_of(changed) / volume_of(shape) - 1) < 0.9:
                    shape = changed
                    break
    scale = 10 ** rng.uniform(0.5, 2.3)
    return base.__name__.lstrip("_"), turned(shape, rng, scale, 3 * scale)


def text_if_valid(seed: int, attempt: int) -> tuple[str, str] | None:
    """The name and the STEP text of `featured`, unless Open CASCADE finds a fault in what it reads back."""
    family, shape = featured(seed, attempt)
    text, reader = cad.step_text(shape), STEPControl_Reader()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "part.step")).write_text(text, encoding="ascii")
        reader.ReadFile(str(path))
    reader.TransferRoots()
    return (family, text) if BRepCheck_Analyzer(reader.OneShape()).IsValid() else None


def featured_text(seed: int) -> tuple[str, str]:
    """As `text_if_valid`, in a child process. If Open CASCADE crashes or hangs, another solid is drawn."""
    attempts, found = itertools.count(1), None
    while not found:
        with suppress(ChildError):
            arguments = seed, next(attempts)
            found = call_in_child(f"{__name__}.text_if_valid", arguments, _PATIENCE_SECONDS, lambda _: None)
    return found
