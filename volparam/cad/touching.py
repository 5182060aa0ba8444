"""Sorting loose faces into the bodies that they bound, where bodies touch.

Sewing pairs each edge with one other. Where bodies touch, four or more edges coincide and it pairs them at
random. So faces are first sorted into sets that close by themselves and hold no two faces that coincide.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve
from OCP.GCPnts import GCPnts_TangentialDeflection
from OCP.TopAbs import TopAbs_EDGE
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS

from volparam.cad.shapes import Shape, footprints_of
from volparam.geometry.connectivity import joined_by
from volparam.spline.arrays import Array, lengths

# The share of an edge at which it is marked. It is no simple fraction, where another face may have a vertex.
_MARK = 0.382
# In radians, between the segments that stand in for an edge.
_POLYLINE_ANGLE = 0.5


def _edges_of(face: Shape) -> Iterator[Any]:
    """The curve of each edge that has a length. A seam comes twice."""
    explorer = TopExp_Explorer(face, TopAbs_EDGE)
    while explorer.More():
        if not BRep_Tool.Degenerated_s(edge := TopoDS.Edge(explorer.Current())):
            yield BRepAdaptor_Curve(edge)
        explorer.Next()


def _polyline(curve: Any, deflection: float) -> Array:
    places = GCPnts_TangentialDeflection(curve, _POLYLINE_ANGLE, deflection)
    return np.array([places.Value(number + 1).Coord() for number in range(places.NbPoints())])


def _distances(points: Array, polyline: Array) -> Array:
    """From each point (n, 3) to the polyline (m, 3)."""
    offsets, steps = points[:, None] - polyline[:-1], np.diff(polyline, axis=0)
    along = (offsets * steps).sum(axis=-1) / np.maximum(lengths(steps) ** 2, np.finfo(float).tiny)
    return lengths(offsets - np.clip(along, 0, 1)[..., None] * steps).min(axis=1)


def _borders(faces: Sequence[Shape], reach: float) -> list[set[int]]:
    """One point marks each edge. For each face, the numbers of the marks on its border, seams aside.

    Faces that share a stretch of border thus share marks, however each of them divides it into edges.
    """
    curves = [(number, curve) for number, face in enumerate(faces) for curve in _edges_of(face)]
    middles = [
        curve.Value((1 - _MARK) * curve.FirstParameter() + _MARK * curve.LastParameter())
        for _, curve in curves
    ]
    marks = np.reshape([point.Coord() for point in middles], (-1, 3))
    borders: list[set[int]] = [set() for _ in faces]
    for number, curve in curves:
        polyline = _polyline(curve, reach / 4)
        in_box = (marks >= polyline.min(axis=0) - reach) & (marks <= polyline.max(axis=0) + reach)
        near = np.flatnonzero(in_box.all(axis=1))
        borders[number] ^= set(near[_distances(marks[near], polyline) <= reach].tolist())
    return borders


def _originals(borders: Sequence[set[int]], footprints: Array, reach: float) -> list[int]:
    """For each face, the first that coincides with it. Where two bodies touch, each has such a face."""
    with_border: dict[frozenset[int], list[int]] = {}
    originals = []
    for face, border in enumerate(borders):
        alike = with_border.setdefault(frozenset(border), [])
        alike.append(face)
        originals.append(alike[np.argmax(lengths(footprints[alike] - footprints[face]) <= reach)])
    return originals


def _closed_runs(borders: Sequence[set[int]], originals: list[int]) -> list[list[int]] | None:
    """Faces that follow one another and close, as files list them body by body."""
    runs: list[list[int]] = []
    uses: Counter[int] = Counter()
    for face, border in enumerate(borders):
        if not uses:
            runs.append([])
        runs[-1].append(face)
        uses.update(border)
        if any(uses[mark] > 2 for mark in border):
            return None
        if uses.total() == 2 * len(uses):
            uses.clear()
    doubled = any(len({originals[face] for face in run}) < len(run) for run in runs)
    return None if uses or doubled else runs


class _Sheet(NamedTuple):
    """Some `faces`, and the marks on the `rim` that they leave open."""

    faces: list[int]
    rim: set[int]


def _sheets(borders: Sequence[set[int]]) -> list[_Sheet]:
    """Faces joined across the edges that only two of them share. They end where bodies touch."""
    users: dict[int, list[int]] = {}
    for face, border in enumerate(borders):
        for mark in border:
            users.setdefault(mark, []).append(face)
    labels = joined_by(len(borders), [faces for faces in users.values() if len(faces) == 2])
    sheets = []
    for label in range(labels.max() + 1):
        faces = np.flatnonzero(labels == label).tolist()
        uses = Counter(mark for face in faces for mark in borders[face])
        sheets.append(_Sheet(faces, {mark for mark, count in uses.items() if count % 2}))
    return sheets


def _best_to_join(body: _Sheet, sheets: list[_Sheet], originals: list[int]) -> _Sheet | None:
    """The sheet that opens the least new rim, is the smallest, and closes the most."""
    held = {originals[face] for face in body.faces}
    meeting = [sheet for sheet in sheets if sheet.rim & body.rim]
    fresh = [sheet for sheet in meeting if held.isdisjoint(originals[face] for face in sheet.faces)]
    return min(
        fresh, key=lambda each: (len(each.rim - body.rim), len(each.faces), -len(each.rim)), default=None
    )


def _closed_unions(borders: Sequence[set[int]], originals: list[int]) -> list[list[int]] | None:
    """For faces in any order: the largest sheet that is left is closed with others, greedily."""
    sheets, bodies = sorted(_sheets(borders), key=lambda sheet: len(sheet.faces)), []
    while sheets:
        body = sheets.pop()
        while body.rim:
            if (joined := _best_to_join(body, sheets, originals)) is None:
                return None
            sheets.remove(joined)
            body = _Sheet(body.faces + joined.faces, body.rim ^ joined.rim)
        bodies.append(sorted(body.faces))
    return bodies


def faces_by_body(faces: Sequence[Shape], reach: float) -> list[list[int]]:
    """The sets of faces to sew one by one. It is all of them, unless bodies share edges within `reach`."""
    borders, together = _borders(faces, reach), [list(range(len(faces)))]
    if max(Counter(mark for border in borders for mark in border).values(), default=0) <= 2:
        return together
    originals = _originals(borders, footprints_of(faces), reach)
    return _closed_runs(borders, originals) or _closed_unions(borders, originals) or together
