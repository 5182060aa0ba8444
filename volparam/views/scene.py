"""What a picture shows, as plain arrays that any plotting library can draw."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from volparam.frontends.base import FrontEnd
from volparam.geometry.triangles import Triangles
from volparam.kernels.lattice import Lattice, unweighted
from volparam.patches.model import Model
from volparam.patches.space import in_patch
from volparam.pipeline.inspection import Inspection
from volparam.runtime.wording import face_list
from volparam.spline.arrays import Array, lengths, mesh
from volparam.spline.knots import KnotVector
from volparam.validity.quality import sample_fields
from volparam.views.cells import Cells, cells_of, faces_of

FIELD_TITLES = {
    "kappa": "κ",
    "orthogonality": "orthogonality",
    "distance": "distance / diagonal",
    "aspect": "aspect ratio",
}
_INSIDE_FIELDS = ("kappa", "orthogonality")
FACE_COLOURS = ("#e8b04a", "#d9794f", "#6fa8c9", "#4f7fb0", "#8fbf88", "#b596c4")
PATCH_COLOURS = (*FACE_COLOURS, "#d98fa8", "#5fb3a1", "#c9c26a", "#a9866a", "#8d93d6")
# By material.
ELEMENT_COLOURS = ("#9cc3dc", *FACE_COLOURS[:2], *PATCH_COLOURS[4:])
# A plain face of a solid, and one that is in the way.
_SOLID_COLOURS = ("#b8c4cf", "#f0866a")
_MOST_MARKS, _MARKS_A_FACE = 400, 3
# The farthest point from a mesh or solid is marked from this share of the tolerance on.
_NEAR_TOLERANCE = 0.8


class Histogram(NamedTuple):
    """The `shares` in per cent of bins with these `centres`, and what it and its two axes are called."""

    centres: Array
    shares: Array
    title: str
    across: str
    up: str


@dataclass(frozen=True)
class Scene:
    """A lattice of `points` (nu, nv, nw, 3) at `params`, and its `fields`; a boundary has none.

    Knot lines are at the indices `knots`. `marks` holds points (n, 3) by what is wrong there.
    Several patches have `cells` in place of the lattice, and `points` (n, 3) are then theirs.
    """

    title: str
    params: list[Array]
    knots: list[Array]
    points: Array
    fields: dict[str, Array]
    marks: dict[str, Array]
    histogram: Histogram | None
    cells: Cells | None = None
    palette: tuple[str, ...] = PATCH_COLOURS

    def colour_range(self, field: str) -> tuple[float, float]:
        """A range that a few extreme samples do not flatten."""
        if field == "orthogonality":
            return 0.0, 1.0
        if field == "distance":
            return 0.0, max(float(self.fields[field].max()), 1e-9)
        if field == "aspect":
            return 1.0, max(float(np.percentile(self.fields[field], 95)), 2.0)
        finite = self.fields[field][np.isfinite(self.fields[field])]
        percentile = 99 if finite.size == self.fields[field].size else 90
        return 3.0, max(float(np.percentile(finite, percentile)) if len(finite) else 0.0, 3.5)


def _lattice(basis: KnotVector, steps: int) -> tuple[Array, Array]:
    per_cell = max(round(steps / basis.cells), 1)
    stride = max(basis.cells // steps, 1)
    params = np.unique(np.r_[basis.subdivisions(per_cell)[::stride], 1.0])
    return params, np.flatnonzero(np.isin(params, basis.breaks))


def _marks(found: Inspection, is_volume: bool) -> dict[str, Array]:
    mapping, places = found.boundary.mapping, {}
    if is_volume and not mapping.certificate.valid:
        places["fold" if mapping.certificate.fold else "unproved"] = mapping.certificate.unproved.params
    forced = {"det J < 0 forced": mapping.survey.negative(), "det J = 0 forced": mapping.survey.singular()}
    for name, listed in forced.items():
        if listed and mapping.survey.size > 0:
            boxes = [[np.unique(np.linspace(a, b, 12)) for a, b in zip(p.start, p.end)] for p in listed]
            places[name] = np.concatenate([in_patch(p.patch, mesh(box)) for p, box in zip(listed, boxes)])
    if found.boundary.crossing and not found.boundary.contacts:
        places["faces cross"] = np.array([found.boundary.crossing.places[0].params])
    marks = {
        name: mapping.model.at(params[:: 1 + len(params) // _MOST_MARKS])[0]
        for name, params in places.items()
    }
    for kind in dict.fromkeys(contact.kind for contact in found.boundary.contacts):
        marks[kind] = np.array([contact.point for contact in found.boundary.contacts if contact.kind == kind])
    if (fit := found.boundary.fit) and fit.distance.largest > _NEAR_TOLERANCE * fit.tolerance:
        marks["farthest"] = np.array([fit.distance.point])
    return marks


def _with_distance(scene: Scene, model: Model, target: FrontEnd, turn: int) -> Scene:
    """With the distance from a mesh or solid as a field, which is 0 off the boundary."""
    outer = np.ones(scene.points.shape[:-1], dtype=bool)
    if cells := scene.cells:
        outer = np.isin(np.arange(len(outer)), cells.quads[cells.outer])
    else:
        outer[1:-1, 1:-1, 1:-1] = False
    distances, points = np.zeros(outer.shape), np.roll(scene.points[outer], -turn, axis=-1)
    distances[outer] = target.distance_field(model, points)
    return replace(scene, fields=scene.fields | {"distance": distances})


def _distortion(scaled: Model) -> Histogram:
    """Of log₂ (det J / volume) on an even grid. The end bins take the tails."""
    count = max(round(48 / np.cbrt(scaled.space.count)), 3)
    lattice = Lattice(scaled, unweighted(lambda _: (np.arange(count) + 0.5) / count))
    det = np.concatenate(lattice.map_det(scaled.points, lambda _, det: det.ravel()))
    logs = np.log2(det[det > 0])
    reach = max(1.0, float(np.percentile(np.abs(logs), 99.9))) if len(logs) else 1.0
    counts, edges = np.histogram(np.clip(logs, -reach, reach), np.linspace(-reach, reach, 42))
    folded = 100 * (1 - len(logs) / len(det))
    title = "volume distortion" + f" ({folded:.2g}% folded)" * (folded > 0)
    labels = title, "log₂ (det J / volume)", "% of the parameter cube"
    return Histogram((edges[1:] + edges[:-1]) / 2, 100 * counts / len(det), *labels)


def _sampled(title: str, found: Inspection, steps: int, turn: int) -> Scene:
    mapping, is_volume = found.boundary.mapping, found.report["kind"] == "volume"
    scaled, shown = mapping.scaled(), _INSIDE_FIELDS if is_volume else ()
    marks = {name: np.roll(points, turn, axis=-1) for name, points in _marks(found, is_volume).items()}
    distortion = _distortion(scaled) if is_volume else None
    if mapping.model.space.count > 1:
        cells = cells_of(mapping.model, scaled, 2 * steps // 3, turn)
        fields = {name: cells.fields[name] for name in shown}
        return Scene(title, [], [], cells.points, fields, marks, distortion, cells)
    params, knots = map(list, zip(*(_lattice(basis, steps) for basis in mapping.volume.bases)))
    sampled, points = sample_fields(scaled, 0, params), np.roll(mapping.volume.grid(params), turn, axis=-1)
    return Scene(
        title, params, knots, points, {name: getattr(sampled, name) for name in shown}, marks, distortion
    )


def build_scene(title: str, found: Inspection, steps: int, up: str, target: FrontEnd | None = None) -> Scene:
    """Sample with about `steps` steps a direction, turning the model so that its axis `up` is z."""
    turn = 2 - "xyz".index(up)
    scene = _sampled(title, found, steps, turn)
    if target and found.report["kind"] == "volume":
        return _with_distance(scene, found.boundary.mapping.model, target, turn)
    return scene


def blocked_scene(title: str, faces: list[Triangles], marked: list[int], up: str) -> Scene:
    """The `faces` of a shape without a layout. The `marked` ones count from 1."""
    turn = 2 - "xyz".index(up)
    cells = faces_of(faces, [int(number + 1 in marked) for number in range(len(faces))], turn)
    marks = {}
    if spots := [faces[number - 1].spread(_MARKS_A_FACE)[0] for number in marked]:
        marks[f"in the way: {face_list(marked)}"] = np.roll(np.concatenate(spots), turn, axis=-1)
    return Scene(title, [], [], cells.points, {}, marks, None, cells, _SOLID_COLOURS)


def longest_axis(points: Array) -> int:
    """The parameter along which a lattice (nu, nv, nw, 3) is longest."""
    return int(np.argmax([lengths(np.diff(points, axis=axis)).sum(axis=axis).mean() for axis in range(3)]))
