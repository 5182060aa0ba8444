"""Untangling and smoothing cells whose nodes slide on the solid's faces and edges.

The energy is that of `optimize/untangling.py`, measured against boxes whose proportions follow the cells'
own from round to round. So it asks for right angles, and not for cubes. L-BFGS lowers it in the tangent
planes, and each trial step is projected back onto the solid.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from volparam.geometry.links import Links
from volparam.layouts.labelled.cells import NO_FACE, ON_SIDES, PINNED, Cells
from volparam.layouts.labelled.kernels.distortion import distortion
from volparam.layouts.labelled.skin import LEGS, Skin
from volparam.layouts.tetrahedra.geometry import CUSP_ANGLE
from volparam.optimize.descent import direction_of
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths


@dataclass
class SmoothingSettings:
    # ε in each round. Folds are soft at first, so that they do not hold up the rest.
    epsilons: tuple[float, ...] = (0.3, 0.15, 0.07)
    local: tuple[float, ...] = (0.03, 0.02, 0.01, 0.01)
    untanglings: tuple = ((0.15, 2), (0.5, 3), (0.3, 2))
    untangling_rounds: int = 7
    most_folds: int = 400
    sound: float = 0.03
    bending: tuple[float, float] = (5.0, 60.0)
    boost: float = 2.0
    rings: int = 2
    local_work: int = 20000
    local_steps: int = 100
    steps_a_round: int = 25
    remembered_steps: int = 8
    # It ends once every scaled Jacobian is this high, after at least so many rounds.
    good: float = 0.25
    least_rounds: int = 3
    # A box is this much nearer to a cube than its cell, as a power of the proportions.
    toward_cube: float = 0.02
    # A cell counts 1, and this much more for each mean cell's volume that it has.
    by_volume: float = 0.5
    # In the preconditioner, how much a face holds a node along its normal, and how much any node is held.
    held: float = 30.0
    damping: float = 1e-3
    taper: float = 0.6
    verbose: bool = False


SMOOTHING = SmoothingSettings()


class _State(NamedTuple):
    """`points` (m, 3) on the solid, and there the normals of faces or tangents of edges, as `ways`."""

    points: Array
    ways: Array
    energy: float
    gradient: Array
    stiffness: Array
    angles: Array


def _box_sizes(nets: Array) -> Array:
    """The ideal lengths (n, 27, 3) of the tangents: between those of their own lines and their cell's."""
    nets, sizes = nets.reshape(-1, 3, 3, 3, 3), np.empty((len(nets), 3, 3, 3, 3))
    for axis in (1, 2, 3):
        lines = lengths(np.diff(nets, axis=axis)).sum(axis=axis, keepdims=True) + 1e-12
        means = lines.mean(axis=(1, 2, 3), keepdims=True)
        sizes[..., axis - 1] = means * (lines / means) ** SMOOTHING.taper
    cubes = sizes.prod(axis=-1, keepdims=True) ** (1 / 3)
    return (sizes * (cubes / sizes) ** SMOOTHING.toward_cube).reshape(-1, 27, 3)


def _normals_on_sides(cells: Cells, rows: Array) -> tuple[Array, Array]:
    """The `sides` and `normals` of these cells, as the kernel takes them. Each points up its axis."""
    owners, sides = np.nonzero(cells.faces[rows] != NO_FACE)
    places, normals = np.full((len(rows), 6), -1), np.zeros((len(owners), 27, 3))
    places[owners, sides], nodes = np.arange(len(owners)), ON_SIDES[sides].reshape(-1, 9)
    points = cells.points[cells.nodes[rows[owners, None], nodes]]
    # A node may be at a pole.
    points += 1e-3 * (points[:, 4:5] - points)
    outward = cells.outward_normals(rows[owners], sides, points)
    normals[np.arange(len(owners))[:, None], nodes] = outward * (2 * (sides % 2) - 1)[:, None, None]
    return places, normals


class _Round:
    """The energy for one `epsilon` of the cells round the points that are `free` (a mask).

    Their nodes count with these `weights` (n, 27), against boxes like the cells are now.
    """

    def __init__(self, cells: Cells, free: Array, weights: Array, epsilon: float) -> None:
        self.rows = np.flatnonzero(free[cells.nodes].any(axis=1))
        self.numbers, self._nodes = np.unique(cells.nodes[self.rows], return_inverse=True)
        self._geometry, self._epsilon, self._weights = cells.geometry, epsilon, weights[self.rows]
        entities = np.where(free, cells.entities, PINNED)[self.numbers]
        self._held, self._bound = entities == PINNED, np.flatnonzero(entities >= 0)
        self._labels = entities[self._bound]
        self._on_edge = (self._labels >= cells.geometry.face_count)[:, None]
        self._scales = 1 / _box_sizes(cells.points[cells.nodes[self.rows]])
        self._sides = _normals_on_sides(cells, self.rows)

    def _sliding(self, vectors: Array, ways: Array) -> Array:
        """The part of the `vectors` (m, 3) that leaves each point on its entity."""
        found, own = vectors.copy(), vectors[self._bound]
        along = ways * np.einsum("nc,nc->n", own, ways)[:, None]
        found[self._bound] = np.where(self._on_edge, along, own - along)
        found[self._held] = 0
        return found

    def state_at(self, points: Array) -> _State:
        points, gradient = points.copy(), np.empty(points.shape)
        points[self._bound], ways = self._geometry.project(self._labels, points[self._bound])
        stiffness, angles = np.empty((2, *self._weights.shape))
        arguments = self._nodes, self._scales, self._weights, *self._sides, self._epsilon, SMOOTHING.bending
        energy = distortion(points, *arguments, gradient, stiffness, angles)
        return _State(points, ways, energy, self._sliding(gradient, ways), stiffness, angles)

    def _preconditioner(self, state: _State, frame: Array) -> Callable[[Array], Array]:
        """A Laplacian for each axis of the polycube, in which a node is held if it cannot slide that way."""
        nodes, pairs, weights = self._nodes.reshape(-1, 3, 3, 3), [], []
        for axis in range(3):
            lines = np.moveaxis(nodes, 1 + axis, -1)
            springs = (state.stiffness * self._scales[..., axis] ** 2).reshape(nodes.shape)
            springs = np.moveaxis(springs, 1 + axis, -1) @ [[14.0, 4.0], [4.0, 4.0], [4.0, 14.0]]
            pairs.append(np.stack([lines[..., :-1], lines[..., 1:]], axis=-1).reshape(-1, 2))
            weights.append(springs.ravel())
        links = Links(np.concatenate(pairs), np.concatenate(weights))
        diagonal = np.bincount(links.pairs.ravel(), links.weights.repeat(2)) + 1e-9
        solvers = []
        for way in frame:
            free = self._sliding(np.tile(way, (len(diagonal), 1)), state.ways) @ way
            solvers.append(links.solver(diagonal * (SMOOTHING.damping + SMOOTHING.held * (1 - free) ** 8)))

        def inverse(forces: Array) -> Array:
            moves = np.stack([solve(forces @ way) for solve, way in zip(solvers, frame)], axis=1)
            return self._sliding(moves @ frame, state.ways)

        return inverse

    def descended(self, points: Array, frame: Array, steps: int) -> _State:
        state, history = self.state_at(points), deque[tuple[Array, Array, float]](maxlen=SMOOTHING.remembered_steps)
        inverse, scale = self._preconditioner(state, frame), 0.5
        for _ in range(steps):
            tick("smoothing the polycube")
            step = self._sliding(direction_of(state.gradient, history, inverse, scale), state.ways)
            scale *= 1.1
            for _ in range(12):
                trial = self.state_at(state.points + step)
                if trial.energy < state.energy + 1e-4 * np.vdot(step, state.gradient):
                    break
                step, scale = 0.35 * step, 0.6 * scale
            else:
                if not history:
                    break
                history.clear()
                continue
            step, change = trial.points - state.points, trial.gradient - state.gradient
            if (curvature := float(np.vdot(step, change))) > 0:
                history.append((step, change, curvature))
            state = trial
        return state


class _Smoothing:
    """The `cells` so far, with the scaled Jacobians at their nodes as `angles` (n, 27). Cusps count as 1."""

    def __init__(self, cells: Cells, frame: Array) -> None:
        self.cells, self._frame = replace(cells, points=cells.points.copy()), frame
        self._counted, self.angles = ~Skin(cells).at_cusps, np.ones(cells.nodes.shape)
        volumes = _box_sizes(cells.points[cells.nodes]).prod(axis=2).mean(axis=1, keepdims=True)
        self._weights = self._counted * (1 + SMOOTHING.by_volume * volumes / volumes.mean())

    @property
    def merit(self) -> tuple[int, float]:
        return -int((self.angles.min(axis=1) <= 0).sum()), float(self.angles.min())

    def _round(self, free: Array, weights: Array, epsilon: float, steps: int) -> None:
        work = _Round(self.cells, free, weights, epsilon)
        state = work.descended(self.cells.points[work.numbers], self._frame, steps)
        self.cells.points[work.numbers] = state.points
        self.angles[work.rows] = np.where(self._counted[work.rows], state.angles, 1)

    def everywhere(self, epsilons: Sequence[float]) -> None:
        for epsilon in epsilons:
            self._round(np.ones(len(self.cells.points), dtype=bool), self._weights, epsilon, SMOOTHING.steps_a_round)

    def where_below(self, level: float, epsilons: Sequence[float], rings: int) -> None:
        """Rounds on the cells within so many `rings` of a low angle, which weighs more each time.

        It ends on the best of them.
        """
        weights, nodes = self._weights, self.cells.nodes
        best = self.merit, self.cells.points.copy(), self.angles.copy()
        for epsilon in epsilons:
            if not (near := (self.angles < level).any(axis=1)).any():
                break
            weights = weights * SMOOTHING.boost ** np.clip(1 - self.angles / SMOOTHING.good, 0, 1)
            for _ in range(rings):
                free = np.bincount(nodes[near].ravel(), minlength=len(self.cells.points)) > 0
                near = free[nodes].any(axis=1)
            steps = np.clip(SMOOTHING.local_work // near.sum(), SMOOTHING.steps_a_round, SMOOTHING.local_steps)
            self._round(free, weights, epsilon, steps)
            if self.merit > best[0]:
                best = self.merit, self.cells.points.copy(), self.angles.copy()
        _, self.cells.points[:], self.angles = best


def smoothed(cells: Cells, frame: Array, again: bool = False) -> tuple[Cells, Array]:
    """The cells, and the lowest scaled Jacobian (n,) of each away from cusps."""
    smoothing = _Smoothing(cells, frame)
    smoothing.everywhere(SMOOTHING.epsilons[-1:] if again else SMOOTHING.epsilons)
    for first, rings in SMOOTHING.untanglings:
        folds = -smoothing.merit[0]
        if 0 < folds <= SMOOTHING.most_folds:
            smoothing.where_below(SMOOTHING.sound, np.geomspace(first, 0.003, SMOOTHING.untangling_rounds), rings)
        if SMOOTHING.verbose: print(folds, smoothing.merit)
    if smoothing.merit[0] == 0:
        smoothing.where_below(SMOOTHING.good, SMOOTHING.local, 2)
    return smoothing.cells, smoothing.angles.min(axis=1)
