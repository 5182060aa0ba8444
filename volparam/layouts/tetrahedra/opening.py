"""Raising the lowest scaled Jacobians by moving control points, those on the boundary too.

The stages hold the boundary, so they cannot open a cusp, at which the solid itself forces det J = 0. Here the
boundary may slide along its faces, and leave them by less than the tolerance. Gauss-Newton steps lower the
shortfall of the worst patches, under a logarithmic barrier on the distance of each probe from its entity.
Where a step goes too far, it is shortened for the control points there alone.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from volparam.layouts.tetrahedra.angles import low_samples, values_and_slopes
from volparam.layouts.tetrahedra.geometry import Geometry
from volparam.layouts.tetrahedra.hexahedra import Hexahedra
from volparam.layouts.tetrahedra.kernels.cavity import CORNER
from volparam.layouts.tetrahedra.probes import probes_moved_by
from volparam.patches.model import Model
from volparam.patches.space import Space, patch_of
from volparam.runtime.monitor import counting, tick
from volparam.spline.arrays import Array, lengths, unit

# Samples are pushed toward this scaled Jacobian, in patches that have one below that.
_GOAL, _FAIR = 0.09, 0.06
# Each of so many passes takes the worst patches, up to this many, through so many steps.
_PASSES, _MOST_PATCHES, _STEPS = 6, 120, 6
# No step lifts every sample of a patch that is low all over. So a flat one may sink by this much in a step,
# and any other that is below fair by that share.
_FLAT, _DIP, _DIP_SHARE = 0.003, 0.03, 0.2
# A tight tolerance opens a cusp by far less than the goal, and then its samples hardly count more than any
# others. So while a patch is still flat, the passes are run again with all these levels at a smaller scale.
_SCALES = (1.0, 0.03, 0.001)
# A patch costs the square of its control points to solve for. Few of those that have knots fit in this.
_MOST_WORK = 600_000
# Another pass follows one that removes this share of the shortfall.
_WORTHWHILE = 0.15
# Against the squared shortfall: the weight of the barrier, and that of a leg's squared strain.
_BARRIER, _STIFFNESS = 1e-5, 2e-3
# The barrier grows no further beyond this squared share of the limit.
_STEEPEST = 0.95
# In tolerances: how far a probe may be off, and how far off an edge between faces that meet smoothly.
# Sliding such an edge changes no shape, and only shifts the border between two boundary ids.
_ROOM, _ROOM_TO_SLIDE = 0.88, 2.5
# What is left of the step at a control point after each round of shortening.
_SHARES = (0.5, 0.25, 0.1, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def _incidence(space: Space) -> Any:
    """A sparse matrix (patches, points) with a 1 for each patch's control points."""
    rows = np.concatenate([stack.patches.repeat(stack.numbers[0].size) for stack in space.stacks])
    columns = np.concatenate([stack.numbers.ravel() for stack in space.stacks])
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (space.count, space.size))


def _along(matrix: Any, vectors: Array) -> Any:
    """The sparse matrix (n, 3 m) that applies one (n, m) to points, and then each row's vector (n, 3)."""
    entries = sparse.coo_array(matrix)
    values, columns = entries.data[:, None] * vectors[entries.row], 3 * entries.col[:, None] + np.arange(3)
    shape = len(vectors), 3 * entries.shape[1]
    return sparse.csr_array((values.ravel(), (entries.row.repeat(3), columns.ravel())), shape)


class _Region:
    """The control points that are `free` (a mask), and the patches and probes that they move.

    Scaled Jacobians are taken in units of `scale`.
    """

    def __init__(
        self, geometry: Geometry, hexahedra: Hexahedra, space: Space, free: Array, tolerance: float,
        scale: float,
    ) -> None:  # fmt: skip
        self._geometry, self._space, self._free, self._scale = geometry, space, np.flatnonzero(free), scale
        self._incidence = _incidence(space)[:, self._free]
        self._patches = np.flatnonzero(self._incidence.sum(axis=1))
        self._probes, self._labels = probes_moved_by(hexahedra, space, free)
        self._probes_by_free = self._probes[:, self._free]
        slides = np.r_[np.zeros(geometry.face_count, dtype=bool), geometry.smooth][self._labels]
        self._limits = tolerance * geometry.shares[self._labels] * np.where(slides, _ROOM_TO_SLIDE, _ROOM)

    def _offsets(self, points: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """From the entities to the probes, over their limits, and the normals or tangents there."""
        probes = self._probes[rows] @ points
        feet, directions = self._geometry.project(self._labels[rows], probes)
        return (probes - feet) / self._limits[rows, None], directions

    def _barrier_terms(self, offsets: Array, directions: Array) -> tuple[Any, Array]:
        """Rows and residuals for least squares. A face holds a probe in one direction, and an edge in two."""
        on_edge = self._labels >= self._geometry.face_count
        across = unit(np.cross(directions, np.eye(3)[abs(directions).argmin(axis=1)]))
        held = np.r_[np.where(on_edge[:, None], across, directions), np.cross(directions, across)[on_edge]]
        rows = np.r_[np.arange(len(offsets)), np.flatnonzero(on_edge)]
        squares = np.minimum(lengths(offsets[rows]) ** 2, _STEEPEST)
        slopes, roots = _BARRIER / (1 - squares), np.sqrt(_BARRIER * (1 + squares)) / (1 - squares)
        matrix = _along(self._probes_by_free[rows], held * (roots / self._limits[rows])[:, None])
        return matrix, (offsets[rows] * held).sum(axis=1) * slopes / roots

    def _shortfall_terms(self, model: Model, places: Array) -> tuple[Any, Array]:
        """The lowest samples count most, and a patch gains little weight by having many."""
        values, slopes = (each / self._scale for each in values_and_slopes(model, places))
        crowding = np.bincount(patch_of(places))[patch_of(places)]
        weights = np.clip(1 - values / _GOAL, 0, 1) / crowding**0.25
        by_free = slopes[:, (3 * self._free[:, None] + np.arange(3)).ravel()]
        return sparse.diags_array(weights) @ by_free, weights * (values - _GOAL)

    def _stiffness(self, model: Model) -> Any:
        """Each leg of the control nets resists being changed, relative to its length."""
        legs = []
        for stack, rows in self._space.by_stack(self._patches):
            for axis in (1, 2, 3):
                nets = np.moveaxis(stack.numbers[self._space.member_of[self._patches[rows]]], axis, 0)
                legs.append(np.c_[nets[:-1].ravel(), nets[1:].ravel()])
        ends = np.concatenate(legs)
        scales = 1 / np.maximum(lengths(model.points[ends[:, 1]] - model.points[ends[:, 0]]), 1e-9)
        entries = np.outer(scales, [1, -1]).ravel(), (np.arange(len(ends)).repeat(2), ends.ravel())
        strains = sparse.csc_array(entries, (len(ends), self._space.size))[:, self._free]
        return _STIFFNESS * sparse.kron(strains.T @ strains, sparse.eye_array(3))

    def _floors(self, lowest: Array) -> Array:
        """How low each patch may sink: to its lowest neighbour, but not from sound to folded."""
        pattern, at_points = self._incidence[self._patches], np.full(len(self._free), _GOAL)
        np.minimum.at(at_points, pattern.indices, lowest[self._patches].repeat(np.diff(pattern.indptr)))
        floors = np.zeros(self._space.count)
        floors[self._patches] = np.minimum.reduceat(at_points[pattern.indices], pattern.indptr[:-1])
        kept = np.maximum(floors, 0) * np.where(lowest < _FAIR, 1 - _DIP_SHARE, 1) - 1e-9
        return np.where(lowest > _FLAT, kept, floors - _DIP)

    def _shortened(self, model: Model, step: Array, floors: Array, allowed: Array) -> Model | None:
        """As much of the step as keeps patches above their `floors`, and probes' offsets `allowed`."""
        shares, changed = np.ones(len(self._free)), np.ones(len(self._free), dtype=bool)
        for share in _SHARES:
            points = model.points.copy()
            points[self._free] += shares[:, None] * step
            patches = np.flatnonzero(self._incidence @ changed)
            probes = np.flatnonzero(self._probes_by_free @ changed)
            sunk = low_samples(model.with_points(points), patches, -1.0)[1] < floors * self._scale
            strayed = probes[lengths(self._offsets(points, probes)[0]) > allowed[probes]]
            at_fault = sunk @ self._incidence + self._probes_by_free[strayed].sum(axis=0) > 0
            if not (changed := at_fault & (shares > share)).any():
                return model.with_points(points)
            shares[changed] = share
        return None

    def improved(self, model: Model) -> Model:
        stiffness = self._stiffness(model)
        for _ in range(_STEPS):
            tick("opening cusps")
            places, lowest = low_samples(model, self._patches, _GOAL * self._scale)
            lowest /= self._scale
            if lowest.min() > (_FAIR + _GOAL) / 2:
                break
            offsets, directions = self._offsets(model.points)
            terms = self._shortfall_terms(model, places), self._barrier_terms(offsets, directions)
            matrix = sparse.vstack([rows for rows, _ in terms], "csr")
            residuals = np.concatenate([values for _, values in terms])
            normal = sparse.csc_array(matrix.T @ matrix + stiffness)
            factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            step = -factors.solve(matrix.T @ residuals).reshape(-1, 3)
            moved = self._shortened(model, step, self._floors(lowest), np.maximum(lengths(offsets), 1) + 1e-6)
            if moved is None:
                break
            model = moved
        return model


def _lowest(model: Model) -> Array:
    return low_samples(model, np.arange(model.space.count), -1.0)[1]


def _shortfall(lowest: Array) -> float:
    return float((np.maximum(_FAIR - lowest, 0) ** 2).sum())


def _points_of_the_worst(space: Space, lowest: Array) -> Array:
    """A mask of the control points of as many poor patches as one pass can take."""
    worst = np.argsort(lowest, kind="stable")[:_MOST_PATCHES]
    nets = [space.numbers[patch] for patch in worst[lowest[worst] < _FAIR]]
    chosen = np.zeros(space.size, dtype=bool)
    for net in nets[: np.searchsorted(np.cumsum([net.size**2 for net in nets]), _MOST_WORK)]:
        chosen[net] = True
    return chosen


def _raised(geometry: Geometry, hexahedra: Hexahedra, model: Model, tolerance: float, scale: float) -> Model:
    space, at_corner = model.space, hexahedra.mesh.lies_on[hexahedra.vertices[:, 0]] == CORNER
    pinned = np.zeros(space.size, dtype=bool)
    for stack in space.stacks:
        pinned[stack.numbers[:, 0, 0, 0]] = at_corner[stack.patches]
    lowest = _lowest(model) / scale
    best, highest = model, lowest.min()
    for done in counting("pass {} of at most {}", range(_PASSES)):
        if not (free := _points_of_the_worst(space, lowest) & ~pinned).any():
            break
        model = _Region(geometry, hexahedra, space, free, tolerance, scale).improved(model)
        before, lowest = _shortfall(lowest), _lowest(model) / scale
        if lowest.min() >= min(highest, _FAIR):
            best, highest = model, lowest.min()
        # The first pass may leave a patch in its dip.
        if done and _shortfall(lowest) > (1 - _WORTHWHILE) * before:
            break
    return best


def opened(geometry: Geometry, hexahedra: Hexahedra, model: Model, tolerance: float) -> Model:
    """In the geometry's frame. The solid's vertices stay where they are."""
    for scale in _SCALES:
        model = _raised(geometry, hexahedra, model, tolerance, scale)
        # A deep fold is no cusp, and is left to the stages.
        if not -_FAIR * scale < _lowest(model).min() < _FLAT * scale:
            break
    return model
