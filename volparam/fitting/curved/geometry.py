"""A solid as the curved mesh sees it: centred, with a diagonal of 1, and with its cusps known.

Faces and edges are both called entities. Faces come first, and keep their indices.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volparam.fitting.curved.kernels.projection_kernels import Entities, project_each
from volparam.geometry.frames import axis_through
from volparam.runtime.threads import parallel_map
from volparam.shapes.solid.brep import CadFace, Solid
from volparam.shapes.solid.corners import CUSP_ANGLE, corners_at_vertices
from volparam.shapes.solid.features import Features
from volparam.shapes.solid.pinches import opened, pinches_of
from volparam.shapes.solid.tips import Tip, with_tips
from volparam.shapes.solid.virtual_topology import smooth_edges, tangents_along
from volparam.spline.arrays import Array, batches, box_of, extent, lengths, unit
from volparam.spline.knots import KnotVector
from volparam.spline.sampling import dense_params
from volparam.spline.tensor import Spline

# The edges at a cusp move by this share of what their faces allow, and leave the rest to the fit.
_AT_A_CUSP = 0.4
# Where along an edge the angle between its faces is probed.
_SHARES = np.linspace(0.001, 0.999, 7)
# A search starts from the nearest of about so many points of a face or an edge.
_SEEDS_A_FACE, _SEEDS_AN_EDGE = 300, 24
# Where one folds back, its other side is looked for within so many spacings of those seeds.
_SPACINGS = 2.0
_MOST_CORNER_SEEDS, _POINTS_A_CYLINDER = 1000, 24
_PRECISION, _POINTS_A_THREAD = 1e-8, 4000
# The ends of a spline that comes round are within this share of its size.
_NEARLY_CLOSED = 0.2


def _is_closed(spline: Spline, axis: int) -> bool:
    """Or nearly so, as a split ring is. A search may then start on the wrong side of the slit."""
    if axis >= spline.dimension:
        return False
    first, last = (spline.points.take(end, axis) for end in (0, -1))
    return bool(lengths(first - last).max() < _NEARLY_CLOSED * extent(spline.points))


def _seed_params(face: CadFace) -> Array:
    """A sculpted face may pass close by itself. Its triangles crowd there, so their corners are seeds too."""
    if face.kind != "spline surface" or len(face.params) < _SEEDS_A_FACE:
        return face.seed_params(_SEEDS_A_FACE if face.normal is None else 1)
    return face.seed_params(_SEEDS_A_FACE, face.params[:: 1 + len(face.params) // _MOST_CORNER_SEEDS])


def _seeds(spline: Spline, params: Array) -> Array:
    seeds = np.zeros((len(params), 5))
    seeds[:, :3], seeds[:, 3 : 3 + spline.dimension] = spline.at(params)[0], params
    return seeds


def _fold(solid: Solid, entity: int, params: Array) -> tuple[Array, float]:
    """The normals or tangents (n, 3) at its seeds, and how far a search looks for its other side."""
    if entity >= len(solid.faces):
        points, tangents = solid.edges[entity - len(solid.faces)].curve.at(params)
        return unit(tangents.reshape(-1, 3)), _SPACINGS * lengths(np.diff(points, axis=0)).max()
    if (face := solid.faces[entity]).folds_back:
        return face.frames(params)[1], _SPACINGS * np.sqrt(face.area / _SEEDS_A_FACE)
    return np.zeros((len(params), 3)), 0.0


def _packed(
    solid: Solid, splines: list[Spline], params: list[Array], cylinders: Array, shares: Array
) -> Entities:
    """`splines` are the solid's entities in the geometry's frame, and `params` the seeds of each."""
    normals = [face.normal for face in solid.faces]
    directions, reaches = zip(*(_fold(solid, entity, seeds) for entity, seeds in enumerate(params)))
    bases = [basis for spline in splines for basis in (*spline.bases, KnotVector.clamped(0))[:2]]
    knots = np.cumsum([0, *(len(basis.knots) for basis in bases)])
    cells = np.cumsum([0, *(basis.cells for basis in bases)])
    degrees = [basis.degree for basis in bases]
    is_line = [spline.shape == (2,) for spline in splines[len(normals) :]]
    sizes = [(0, 0), *((spline.weights.size, len(seeds)) for spline, seeds in zip(splines, params))]
    return Entities(
        face_count=len(normals),
        flat=np.array([normal is not None for normal in normals] + is_line),
        normals=np.array([np.zeros(3) if normal is None else normal for normal in normals]),
        cylinders=cylinders,
        axes=np.stack([degrees, knots[:-1], knots[1:], cells[:-1], cells[1:]], axis=1).reshape(-1, 2, 5),
        closed=np.array([[_is_closed(spline, axis) for axis in (0, 1)] for spline in splines]),
        starts=np.cumsum(sizes, axis=0),
        knots=np.concatenate([basis.knots for basis in bases]),
        breaks=np.concatenate([basis.breaks[:-1] for basis in bases]),
        firsts=np.concatenate([basis.first_functions for basis in bases]),
        nets=np.concatenate([spline.homogeneous.reshape(-1, 4) for spline in splines]),
        seeds=np.concatenate(list(map(_seeds, splines, params))),
        directions=np.concatenate(directions),
        reaches=np.array(reaches) / solid.diagonal,
        shares=shares,
        tables=np.empty((2, 2, max(degrees) + 1)),
        frame=np.empty((3, 4)),
    )


@dataclass(frozen=True, eq=False)
class Geometry:
    """A `solid`, each of whose entities is to be followed within its one of the `shares` of the tolerance."""

    solid: Solid
    shares: Array
    tips: Sequence[Tip] = ()

    @classmethod
    def within(cls, features: Features, strictness: Array | float = 1.0) -> "Geometry":
        """Each face is followed within its `strictness` (faces,) times what its size allows."""
        if not features.length:
            return cls(features.solid, np.ones(len(features.solid.faces) + len(features.solid.edges)))
        shares = strictness * features.allowed / features.length
        return cls(features.solid, np.r_[shares, features.at_edges(shares)])

    def stricter(self, strictness: Array) -> "Geometry":
        """With the share of each face times its `strictness` (faces,), and that of its edges too."""
        of_edges = Features(self.solid, 0.0).at_edges(strictness)
        return replace(self, shares=self.shares * np.r_[strictness, of_edges])

    def _reaches(self, tolerance: float) -> Array:
        return _AT_A_CUSP * tolerance * self.shares[: self.face_count]

    def _with_edges_moved(self, solid: Solid) -> "Geometry":
        """For a `solid` with the same faces. Its edges that have moved, or are new, have less room left."""
        old, of_faces = self.solid.edges, self.shares[: self.face_count]
        shares = np.r_[self.shares, of_faces[solid.beside[len(old) :]].min(axis=1)]
        has_moved = [edge is not before for edge, before in itertools.zip_longest(solid.edges, old)]
        shares[self.face_count :] *= 1 - _AT_A_CUSP * np.array(has_moved)
        return Geometry(solid, shares)

    def with_pinches_opened(self, tolerance: float) -> "Geometry":
        """The `tolerance` is a length."""
        return self._with_edges_moved(opened(self.solid, pinches_of(self.solid, self._reaches(tolerance))))

    def with_tips(self, tolerance: float) -> "Geometry":
        """With `tips` for its cusps. The `tolerance` is a length."""
        solid, tips = with_tips(self.solid, self._reaches(tolerance))
        return replace(self._with_edges_moved(solid), tips=tips)

    @cached_property
    def _centre(self) -> Array:
        return box_of(self.solid.surface.points).mean(axis=0)

    def scaled(self, points: Array) -> Array:
        return (points - self._centre) / self.solid.diagonal

    def in_space(self, points: Array) -> Array:
        return points * self.solid.diagonal + self._centre

    @property
    def face_count(self) -> int:
        return len(self.solid.faces)

    def _cylinder(self, face: CadFace) -> Array:
        """Its row in `Entities`. Most curved faces are cylinders, which need no search."""
        if face.kind == "cylinder" and face.normal is None:
            points, normals = face.frames(face.spread(_POINTS_A_CYLINDER))
            centre, axis, _ = axis_through(points := self.scaled(points), normals)
            radii = ((points - centre) * normals).sum(axis=1)
            if lengths(np.cross(points - centre - radii.mean() * normals, axis)).max() < _PRECISION:
                return np.r_[centre, axis, radii.mean()]
        return np.zeros(7)

    @cached_property
    def entities(self) -> Entities:
        faces, edges = self.solid.faces, self.solid.edges
        splines = [face.surface for face in faces] + [edge.curve for edge in edges]
        params = [_seed_params(face) for face in faces]
        params += [dense_params(edge.curve.bases[0], _SEEDS_AN_EDGE, 1)[:, None] for edge in edges]
        scaled = [spline.with_points(self.scaled(spline.points)) for spline in splines]
        cylinders = np.array([self._cylinder(face) for face in faces])
        return _packed(self.solid, scaled, params, cylinders, self.shares)

    def project(self, labels: Array, points: Array) -> tuple[Array, Array]:
        """The feet (n, 3) of the `points` on these entities, and the unit normals or tangents there."""
        found = np.empty((len(points), 2, 3))
        labels, points = np.array(labels, dtype=np.int64), np.array(points, order="C")

        def fill(rows: slice) -> None:
            own = self.entities._replace(tables=self.entities.tables.copy(), frame=self.entities.frame.copy())
            project_each(own, labels[rows], points[rows], _PRECISION, found[rows])

        parallel_map(fill, batches(len(points), _POINTS_A_THREAD))
        return found[:, 0], unit(found[:, 1])

    @cached_property
    def smooth(self) -> Array:
        """A mask of the edges at which the faces meet smoothly."""
        return smooth_edges(self.solid)

    @cached_property
    def knife_edges(self) -> Array:
        """A mask of the edges at which the solid is, in some place, as thin as a cusp."""
        solid, cosines = self.solid, []
        for edge, users in enumerate(solid.users):
            points = np.tile(self.scaled(solid.edges[edge].path(_SHARES)), (len(users), 1))
            normals = self.project(np.repeat([face for face, _ in users], len(_SHARES)), points)[1]
            signs = np.array([1 if use.forward else -1 for _, use in users])[:, None, None]
            # The ways from the edge into each of its faces.
            ways = signs * unit(np.cross(normals.reshape(len(users), -1, 3), tangents_along(solid, edge)))
            cosines.append(max((a * b).sum(axis=1).max() for a, b in itertools.combinations(ways, 2)))
        return np.array(cosines) > np.cos(CUSP_ANGLE)

    @cached_property
    def cusp_vertices(self) -> Array:
        """The solid's vertices at which two edges of a face leave the same way."""
        at_vertices = corners_at_vertices(self.solid).items()
        found = [vertex for vertex, corners in at_vertices if any(corner.is_cusp for corner in corners)]
        return np.array(sorted(found), dtype=int)
