"""What a picture shows, as plain arrays that any plotting library can draw."""

from dataclasses import dataclass

import numpy as np

from volparam.analysis.quality import sample_fields
from volparam.pipeline.inspection import Inspection
from volparam.spline.arrays import Array, lengths, mesh
from volparam.spline.knots import KnotVector

FIELD_TITLES = {"kappa": "κ", "orthogonality": "orthogonality"}
FACE_COLOURS = ("#e8b04a", "#d9794f", "#6fa8c9", "#4f7fb0", "#8fbf88", "#b596c4")
_MOST_MARKS = 400


@dataclass(frozen=True)
class Scene:
    """A lattice of `points` (nu, nv, nw, 3) at `params`, and its `fields`; a boundary has none.

    Knot lines are at the indices `knots`. `marks` holds points (n, 3) by what is wrong there, and
    `distortion` is log₂ of det J / volume on an even grid, NaN where folded.
    """

    title: str
    params: list[Array]
    knots: list[Array]
    points: Array
    fields: dict[str, Array]
    marks: dict[str, Array]
    distortion: Array

    def colour_range(self, field: str) -> tuple[float, float]:
        """A range that a few extreme samples do not flatten."""
        if field == "orthogonality":
            return 0.0, 1.0
        finite = self.fields[field][np.isfinite(self.fields[field])]
        return 3.0, max(
            float(np.percentile(finite, 99 if finite.size == self.fields[field].size else 90))
            if len(finite)
            else 0.0,
            3.5,
        )

    def histogram(self) -> tuple[Array, Array]:
        """Bin centres of `distortion`, and each bin's percentage of the cube. End bins take the tails."""
        finite = self.distortion[np.isfinite(self.distortion)]
        reach = max(1.0, float(np.percentile(np.abs(finite), 99.9))) if len(finite) else 1.0
        counts, edges = np.histogram(np.clip(finite, -reach, reach), np.linspace(-reach, reach, 42))
        return (edges[1:] + edges[:-1]) / 2, 100 * counts / len(self.distortion)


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
            places[name] = np.concatenate(
                [mesh([np.unique(np.linspace(a, b, 12)) for a, b in zip(p.start, p.end)]) for p in listed]
            )
    if found.boundary.crossing:
        places["faces cross"] = np.array([found.boundary.crossing.places[0].parameter])
    return {
        name: mapping.volume.at(params[:: 1 + len(params) // _MOST_MARKS])[0]
        for name, params in places.items()
    }


def build_scene(title: str, found: Inspection, steps: int, up: str) -> Scene:
    """Sample with about `steps` steps a direction, turning the model so that its axis `up` is z."""
    mapping, is_volume = found.boundary.mapping, found.report["kind"] == "volume"
    params, knots = map(list, zip(*(_lattice(basis, steps) for basis in mapping.volume.bases)))
    fields, distortion = {}, np.zeros(0)
    if is_volume:
        sampled = sample_fields(mapping, params)
        fields = {"kappa": sampled.kappa, "orthogonality": sampled.orthogonality}
        det = sample_fields(mapping, [(np.arange(48) + 0.5) / 48] * 3).det.ravel()
        distortion = np.log2(np.where(det > 0, det, np.nan))
    turn = 2 - "xyz".index(up)
    marks = {name: np.roll(points, turn, axis=-1) for name, points in _marks(found, is_volume).items()}
    return Scene(
        title, params, knots, np.roll(mapping.volume.grid(params), turn, axis=-1), fields, marks, distortion
    )


def longest_axis(points: Array) -> int:
    """The parameter along which a lattice (nu, nv, nw, 3) is longest."""
    return int(np.argmax([lengths(np.diff(points, axis=axis)).sum(axis=axis).mean() for axis in range(3)]))
