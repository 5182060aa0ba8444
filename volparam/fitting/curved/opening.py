"""Raising the lowest scaled Jacobians by moving control points, those on the boundary too.

The stages hold the boundary, so they cannot open a cusp, at which the solid itself forces det J = 0. Here the
boundary may slide along its faces, and leave them by less than the tolerance. Gauss-Newton steps lower the
shortfall of the poor patches, under a logarithmic barrier on the distance of each probe from its entity.
Each step frees only the patches that are still poor, and is shortened just where it goes too far.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from volparam.fitting.curved.angles import doubted_patches, low_samples, lowest_angles, values_and_slopes
from volparam.fitting.curved.geometry import Geometry
from volparam.fitting.curved.probes import boundary_pieces, probes_moved_by
from volparam.patches.model import Model
from volparam.patches.space import Space, patch_of
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths, unit


@dataclass(frozen=True)
class Opening:
    # Samples are pushed toward the `goal`, in patches whose scaled Jacobian is not yet `fair`.
    goal: float = 0.105
    fair: float = 0.062
    # No step lifts every sample of a patch that is low all over. So a `flat` one may sink by a dip in a
    # step, and any other that is below fair by the `dip_share`. If a slight fold stays, all starts again with
    # the next of the `dips`.
    flat: float = 0.003
    dips: tuple[float, ...] = (0.03, 0.01, 0.001)
    dip_share: float = 0.2
    # A tight tolerance opens a cusp by far less than the goal, and then its samples hardly count more than
    # any others. So while a patch is still flat, all is done again with these levels at a smaller scale.
    scales: tuple[float, ...] = (1.0, 0.03, 0.001)
    # The steps end once so many of them, the `window`, have removed less than a share of the shortfall.
    most_steps: int = 36
    window: int = 5
    worthwhile: float = 0.15
    # A patch costs the square of its control points to solve for. A step takes the worst that fit in this.
    most_work: int = 400_000
    # The lowest samples of a patch decide its step, and more would only fill the matrix.
    samples_a_cell: int = 24
    # Against the squared shortfall: the weight of the barrier, and that of a leg's squared strain.
    barrier: float = 3e-6
    stiffness: float = 1e-4
    # Patches that stay poor need their nets bent more. So each step leaves this share of the stiffness.
    softening: float = 0.8
    softest: float = 3e-6
    # The barrier grows no further beyond this squared share of the limit.
    steepest: float = 0.95
    # In tolerances: how far a probe may be off, and how far off an edge between faces that meet smoothly.
    # Sliding such an edge changes no shape, and only shifts the border between two boundary ids.
    room: float = 0.88
    room_to_slide: float = 2.5
    # What is left of the step at a control point after each round of shortening.
    shares: tuple[float, ...] = (0.5, 0.25, 0.1, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


OPENING = Opening()


def _incidence(space: Space) -> Any:
    """A sparse matrix (patches, points) with a 1 for each patch's control points."""
    rows = np.concatenate([stack.patches.repeat(stack.numbers[0].size) for stack in space.stacks])
    columns = np.concatenate([stack.numbers.ravel() for stack in space.stacks])
    return sparse.csc_array((np.ones(len(rows)), (rows, columns)), (space.count, space.size))


def _along(matrix: Any, vectors: Array) -> Any:
    """The sparse matrix (n, 3 m) that applies one (n, m) to points, and then each row's vector (n, 3)."""
    values = matrix.data[:, None] * vectors.repeat(np.diff(matrix.indptr), axis=0)
    columns, shape = 3 * matrix.indices[:, None] + np.arange(3), (len(vectors), 3 * matrix.shape[1])
    return sparse.csr_array((values.ravel(), columns.ravel(), 3 * matrix.indptr), shape)


class _Whole:
    """What all steps on one model share. The solid's vertices are `pinned`, and some patches `doubted`."""

    def __init__(
        self,
        geometry: Geometry,
        on_edges: Array,
        pinned: Array,
        doubted: Array,
        space: Space,
        tolerance: float,
    ) -> None:
        self.geometry, self.space, self.incidence = geometry, space, _incidence(space)
        self.pieces = list(boundary_pieces(on_edges, space))
        slides = np.r_[np.zeros(geometry.face_count, dtype=bool), geometry.smooth]
        self.limits = tolerance * geometry.shares * np.where(slides, OPENING.room_to_slide, OPENING.room)
        self.pinned, self.doubted = pinned, doubted

    def points_of_the_worst(self, lowest: Array) -> Array:
        """A mask of the control points of as many poor patches as one step can take."""
        worst = np.argsort(lowest, kind="stable")[: (lowest < OPENING.fair).sum()]
        nets = [self.space.numbers[patch] for patch in worst]
        chosen = np.zeros(self.space.size, dtype=bool)
        for net in nets[: np.searchsorted(np.cumsum([net.size**2 for net in nets]), OPENING.most_work)]:
            chosen[net] = True
        return chosen & ~self.pinned


class _Step:
    """One step of the control points that are `free` (a mask). Scaled Jacobians are in units of `scale`."""

    def __init__(self, whole: _Whole, free: Array, scale: float, dip: float) -> None:
        self._dip = dip
        self._geometry, self._space, self._scale = whole.geometry, whole.space, scale
        self._free, self._doubted = np.flatnonzero(free), whole.doubted
        self._incidence = whole.incidence[:, self._free].tocsr()
        self._patches = np.flatnonzero(np.diff(self._incidence.indptr))
        self._probes, self._labels = probes_moved_by(whole.pieces, free)
        self._probes_by_free, self._limits = self._probes[:, self._free], whole.limits[self._labels]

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
        squares = np.minimum(lengths(offsets[rows]) ** 2, OPENING.steepest)
        slopes = OPENING.barrier / (1 - squares)
        roots = np.sqrt(OPENING.barrier * (1 + squares)) / (1 - squares)
        matrix = _along(self._probes_by_free[rows], held * (roots / self._limits[rows])[:, None])
        return matrix, (offsets[rows] * held).sum(axis=1) * slopes / roots

    def _shortfall_terms(self, model: Model, places: Array) -> tuple[Any, Array]:
        """The lowest samples count most, and a patch gains little weight by having many."""
        values, slopes = (each / self._scale for each in values_and_slopes(model, places))
        crowding = np.bincount(patch_of(places))[patch_of(places)]
        weights = np.clip(1 - values / OPENING.goal, 0, 1) / crowding**0.25
        by_free = slopes[:, (3 * self._free[:, None] + np.arange(3)).ravel()]
        return sparse.diags_array(weights) @ by_free, weights * (values - OPENING.goal)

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
        return sparse.kron(strains.T @ strains, sparse.eye_array(3))

    def _floors(self, lowest: Array) -> Array:
        """How low each patch may sink: to its lowest neighbour, but not from sound to folded."""
        pattern, at_points = self._incidence[self._patches], np.full(len(self._free), OPENING.goal)
        np.minimum.at(at_points, pattern.indices, lowest[self._patches].repeat(np.diff(pattern.indptr)))
        floors = np.zeros(self._space.count)
        floors[self._patches] = np.minimum.reduceat(at_points[pattern.indices], pattern.indptr[:-1])
        kept = np.maximum(floors, 0) * np.where(lowest < OPENING.fair, 1 - OPENING.dip_share, 1) - 1e-9
        return np.where(lowest > OPENING.flat, kept, floors - self._dip)

    def _shortened(
        self, model: Model, step: Array, lowest: Array, allowed: Array
    ) -> tuple[Model, Array] | None:
        """As much of the step as keeps patches above their floors, and the probes' offsets `allowed`."""
        shares, changed = np.ones(len(self._free)), np.ones(len(self._free), dtype=bool)
        floors, lowest = self._floors(lowest), lowest.copy()
        for share in OPENING.shares:
            points = model.points.copy()
            points[self._free] += shares[:, None] * step
            patches = np.flatnonzero(self._incidence @ changed)
            probes = np.flatnonzero(self._probes_by_free @ changed)
            lowest[patches] = (
                lowest_angles(moved := model.with_points(points), patches, self._doubted)[patches]
                / self._scale
            )
            sunk = patches[lowest[patches] < floors[patches]]
            strayed = probes[lengths(self._offsets(points, probes)[0]) > allowed[probes]]
            at_fault = self._incidence[sunk].sum(axis=0) + self._probes_by_free[strayed].sum(axis=0) > 0
            if not (changed := at_fault & (shares > share)).any():
                return moved, lowest
            shares[changed] = share
        return None

    def taken(self, model: Model, lowest: Array, stiffness: float) -> tuple[Model, Array] | None:
        """The model after the step, and each patch's `lowest` scaled Jacobian then."""
        low = self._patches[lowest[self._patches] < OPENING.goal]
        places = low_samples(model, low, self._doubted, OPENING.goal * self._scale, OPENING.samples_a_cell)
        offsets, directions = self._offsets(model.points)
        terms = self._shortfall_terms(model, places), self._barrier_terms(offsets, directions)
        matrix = sparse.vstack([rows for rows, _ in terms], "csr")
        residuals = np.concatenate([values for _, values in terms])
        normal = sparse.csc_array(matrix.T @ matrix + stiffness * self._stiffness(model))
        factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        step = -factors.solve(matrix.T @ residuals).reshape(-1, 3)
        return self._shortened(model, step, lowest, np.maximum(lengths(offsets), 1) + 1e-6)


def _raised(whole: _Whole, model: Model, lowest: Array, scale: float, dip: float) -> tuple[Model, Array]:
    """The model whose worst patch was best. `lowest` has each patch's scaled Jacobian."""
    best, lowest, shortfalls = (model, lowest), lowest / scale, list[float]()
    for step in range(OPENING.most_steps):
        tick("improving the worst angles")
        shortfalls.append((np.maximum(OPENING.fair - lowest, 0) ** 2).sum())
        # The first steps may leave a patch in its dip.
        earlier = shortfalls[OPENING.window : -OPENING.window]
        if earlier and min(shortfalls[-OPENING.window :]) > (1 - OPENING.worthwhile) * min(earlier):
            break
        free = whole.points_of_the_worst(lowest)
        stiffness = max(OPENING.stiffness * OPENING.softening**step, OPENING.softest)
        if not (moved := free.any() and _Step(whole, free, scale, dip).taken(model, lowest, stiffness)):
            break
        model, lowest = moved
        if lowest.min() * scale >= best[1].min():
            best = model, lowest * scale
    return best


def _raised_at_each_scale(whole: _Whole, model: Model, lowest: Array, dip: float) -> tuple[Model, float]:
    for scale in OPENING.scales:
        model, lowest = _raised(whole, model, lowest, scale, dip)
        # A deep fold is no cusp, and is left to the stages.
        if not -OPENING.fair * scale < lowest.min() < OPENING.flat * scale:
            break
    return model, float(lowest.min())


def with_angles_raised(
    geometry: Geometry, on_edges: Array, pinned: Array, model: Model, tolerance: float, closely: bool = False
) -> Model:
    """In the geometry's frame. `on_edges` and the mask of `pinned` control points are as in `CurvedCells`.

    Large patches that taper need to be looked at `closely`.
    """
    doubted = doubted_patches(model) if closely else np.zeros(model.space.count, dtype=bool)
    whole = _Whole(geometry, on_edges, pinned, doubted, model.space, tolerance)
    lowest = lowest_angles(model, np.arange(model.space.count), whole.doubted)
    found = []
    for dip in OPENING.dips:
        found.append(_raised_at_each_scale(whole, model, lowest, dip))
        if not -OPENING.dips[0] < found[-1][1] < 0:
            break
    return max(found, key=lambda each: each[1])[0]
