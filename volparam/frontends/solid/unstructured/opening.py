"""Raising the lowest scaled Jacobians by moving control points, those on the boundary too.

The stages hold the boundary, so they cannot open a cusp, at which the solid itself forces det J = 0. Here the
boundary may slide along its faces, and leave them by less than the tolerance. Gauss-Newton steps lower the
shortfall of the worst patches, under a logarithmic barrier on the distance of each probe from its entity.
Where a step goes too far, it is shortened for the control points there alone.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from volparam.frontends.solid.unstructured.geometry import Geometry
from volparam.frontends.solid.unstructured.hexahedra import Hexahedra
from volparam.frontends.solid.unstructured.kernels.cavity import CORNER
from volparam.frontends.solid.unstructured.probes import boundary_pieces
from volparam.patches.model import Model
from volparam.patches.space import Space, patch_of
from volparam.runtime.monitor import counting
from volparam.spline.arrays import Array, along_each, cofactors_of, lengths, mesh, triple, unit

import os
P = dict(goal=0.09, most=150, passes=3, steps=8, barrier=1e-5, stiff=2e-3, slide=2.5, room=0.88)
P.update(eval(os.environ.get("Q", "{}")))
_GOAL = P["goal"]
_MOST_PATCHES, _PASSES, _STEPS = P["most"], P["passes"], P["steps"]
_BARRIER, _STIFFNESS = P["barrier"], P["stiff"]
_ROOM, _ROOM_TO_SLIDE = P["room"], P["slide"]
_SHARES = (0.5, 0.25, 0.1, 0.03, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
_SAMPLES_A_CELL = 4


def _low_samples(model: Model, patches: Array) -> tuple[Array, Array]:
    """Places (n, 4) in these patches where the scaled Jacobian is below the goal, and each patch's lowest."""
    space, places, lowest = model.space, [], np.ones(model.space.count)
    for stack, rows in space.by_stack(patches):
        params = [basis.subdivisions(_SAMPLES_A_CELL) for basis in stack.bases[0]]
        nets = model.points[stack.numbers[space.member_of[patches[rows]]]]
        tangents = [
            along_each([basis.matrix(x, int(k == axis)) for k, (basis, x) in enumerate(zip(stack.bases[0], params))], nets, 1)
            for axis in range(3)
        ]
        values = triple(unit(np.stack(tangents, axis=-2))).reshape(len(rows), -1)
        lowest[patches[rows]] = values.min(axis=1)
        members, samples = np.nonzero(values < _GOAL)
        places.append(np.c_[mesh(params)[samples], patches[rows][members]])
    return np.concatenate(places), lowest


def _incidence(space: Space) -> Any:
    """A sparse matrix (patches, points) with a 1 for each patch's control points."""
    rows = np.concatenate([stack.patches.repeat(stack.numbers[0].size) for stack in space.stacks])
    columns = np.concatenate([stack.numbers.ravel() for stack in space.stacks])
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (space.count, space.size))


def _by_coordinate(matrix: Any, vectors: Array) -> Any:
    """The sparse matrix (n, 3 m) that applies one (n, m) to points, and then each row's vector (n, 3)."""
    found = sparse.coo_array(matrix)
    values, columns = found.data[:, None] * vectors[found.row], 3 * found.col[:, None] + np.arange(3)
    return sparse.csr_array((values.ravel(), (found.row.repeat(3), columns.ravel())), (len(vectors), 3 * found.shape[1]))


class _Probes(NamedTuple):
    """A sparse `matrix` from control points to probes, their entities, and how far off these they may be."""

    matrix: Any
    labels: Array
    limits: Array


class _Region:
    """The control points that are `free` (a mask), and all that they have a bearing on."""

    def __init__(self, geometry: Geometry, hexahedra: Hexahedra, space: Space, free: Array, tolerance: float) -> None:
        self._geometry, self._space, self._free = geometry, space, np.flatnonzero(free)
        self._incidence = _incidence(space)[:, self._free]
        self.patches = np.flatnonzero(self._incidence.sum(axis=1))
        matrices, labels = [sparse.csr_array((0, space.size))], [np.zeros(0, dtype=int)]
        for pieces in boundary_pieces(hexahedra, space):
            if len(numbers := pieces.flat_numbers[(moved := free[pieces.flat_numbers].any(axis=1))]):
                gather = sparse.csr_array((np.ones(numbers.size), (np.arange(numbers.size), numbers.ravel())), (numbers.size, space.size))
                matrices.append(sparse.kron(sparse.eye_array(len(numbers)), sparse.csr_array(pieces.matrix), "csr") @ gather)
                labels.append(pieces.labels[moved].repeat(len(pieces.matrix)))
        # An edge between faces that meet smoothly may slide a little further, as that changes no shape.
        slides = np.r_[np.zeros(geometry.face_count, dtype=bool), geometry.smooth][np.concatenate(labels)]
        limits = tolerance * np.where(slides, _ROOM_TO_SLIDE, _ROOM)
        self._probes = _Probes(sparse.vstack(matrices, "csr"), np.concatenate(labels), limits)
        self._moving = self._probes.matrix[:, self._free]

    def _offsets(self, points: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """From the entities to the probes, over their limits, and the normals or tangents there."""
        probes = self._probes.matrix[rows] @ points
        feet, directions = self._geometry.project(self._probes.labels[rows], probes)
        return (probes - feet) / self._probes.limits[rows, None], directions

    def _barrier_terms(self, offsets: Array, directions: Array) -> tuple[Any, Array]:
        """Rows and residuals for least squares. A face holds a probe in one direction, and an edge in two."""
        on_edge = self._probes.labels >= self._geometry.face_count
        first = np.where(on_edge[:, None], unit(np.cross(directions, np.eye(3)[abs(directions).argmin(axis=1)])), directions)
        rows = np.r_[np.arange(len(first)), np.flatnonzero(on_edge)]
        held = np.r_[first, np.cross(directions, first)[on_edge]]
        squares = np.minimum(lengths(offsets[rows]) ** 2, 0.95)
        slope, curvature = _BARRIER / (1 - squares), _BARRIER * (1 + squares) / (1 - squares) ** 2
        matrix = _by_coordinate(self._moving[rows], held * (np.sqrt(curvature) / self._probes.limits[rows])[:, None])
        return matrix, (offsets[rows] * held).sum(axis=1) * slope / np.sqrt(curvature)

    def _shortfall_terms(self, model: Model, places: Array) -> tuple[Any, Array]:
        """The scaled Jacobian's, weighted so that the lowest samples count most."""
        indices, _, derivatives = model.design(places)
        tangents = derivatives @ model.points[indices]
        speeds, units = lengths(tangents)[..., None], unit(tangents)
        values = triple(units)
        slopes = (cofactors_of(units) - values[:, None, None] * units) / np.maximum(speeds, 1e-12)
        weights = np.clip(1 - values / _GOAL, 0, 1) / np.sqrt(np.bincount(patch_of(places))[patch_of(places)]) ** 0.5
        entries = derivatives.swapaxes(1, 2) @ slopes * weights[:, None, None]
        rows, columns = np.arange(len(places)).repeat(entries[0].size), 3 * indices[..., None] + np.arange(3)
        matrix = sparse.csc_array((entries.ravel(), (rows, columns.ravel())), (len(places), model.points.size))
        matrix.eliminate_zeros()
        return matrix[:, (3 * self._free[:, None] + np.arange(3)).ravel()], weights * (values - _GOAL)

    def _stiffness(self, model: Model) -> Any:
        """Each leg of the control nets resists being changed, relative to its length."""
        legs = []
        for stack, rows in self._space.by_stack(self.patches):
            for axis in (1, 2, 3):
                nets = np.moveaxis(stack.numbers[self._space.member_of[self.patches[rows]]], axis, 0)
                legs.append(np.c_[nets[:-1].ravel(), nets[1:].ravel()])
        ends = np.concatenate(legs)
        scales = 1 / np.maximum(lengths(model.points[ends[:, 1]] - model.points[ends[:, 0]]), 1e-9)
        values, rows = np.outer(scales, [1, -1]).ravel(), np.arange(len(ends)).repeat(2)
        matrix = sparse.csc_array((values, (rows, ends.ravel())), (len(ends), self._space.size))[:, self._free]
        return _STIFFNESS * sparse.kron(matrix.T @ matrix, sparse.eye_array(3))

    def _shortened(self, model: Model, step: Array, lowest: Array, distances: Array) -> Model:
        """As much of the step as takes no probe past its limit, and no patch below its neighbours."""
        pattern = self._incidence[self.patches]
        at_points = np.ones(len(self._free))
        np.minimum.at(at_points, pattern.indices, lowest[self.patches].repeat(np.diff(pattern.indptr)))
        floors = np.zeros(self._space.count)
        floors[self.patches] = np.minimum.reduceat(at_points[pattern.indices], pattern.indptr[:-1])
        floors = np.minimum(np.minimum(floors, _GOAL), np.maximum(floors, 0) + np.where(lowest > 0, 0, floors)) - 1e-9
        shares, changed = np.ones(len(self._free)), np.ones(len(self._free))
        for share in _SHARES:
            points = model.points.copy()
            points[self._free] += shares[:, None] * step
            patches, probes = np.flatnonzero(self._incidence @ changed), np.flatnonzero(self._moving @ changed)
            sunk = _low_samples(model.with_points(points), patches)[1] < floors
            strayed = probes[lengths(self._offsets(points, probes)[0]) > np.maximum(distances[probes], 1) + 1e-6]
            changed = (sunk @ self._incidence + self._moving[strayed].sum(axis=0) > 0) & (shares > share)
            if not changed.any():
                return model.with_points(points)
            shares[changed] = np.minimum(shares[changed], share)
        return model

    def improved(self, model: Model) -> Model:
        stiffness = self._stiffness(model)
        for _ in range(_STEPS):
            places, lowest = _low_samples(model, self.patches)
            if not len(places):
                break
            offsets, directions = self._offsets(model.points)
            matrices, residuals = zip(self._shortfall_terms(model, places), self._barrier_terms(offsets, directions))
            matrix = sparse.vstack(matrices, "csr")
            normal = sparse.csc_array(matrix.T @ matrix + stiffness)
            factors = splu(normal, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            step = -factors.solve(matrix.T @ np.concatenate(residuals)).reshape(-1, 3)
            model = self._shortened(model, step, lowest, lengths(offsets))
        return model


def opened(geometry: Geometry, hexahedra: Hexahedra, model: Model, tolerance: float) -> Model:
    """In the geometry's frame. The solid's vertices stay where they are."""
    space, pinned = model.space, np.zeros(model.space.size, dtype=bool)
    for stack in space.stacks:
        pinned[stack.numbers[:, 0, 0, 0]] = hexahedra.mesh.lies_on[hexahedra.vertices[stack.patches, 0]] == CORNER
    for _ in counting("opening cusps, pass {} of at most {}", range(_PASSES)):
        lowest = _low_samples(model, np.arange(space.count))[1]
        worst = np.argsort(lowest, kind="stable")[:_MOST_PATCHES]
        worst = worst[lowest[worst] < 0.7 * _GOAL]
        if P.get("v"): print(len(worst), np.sort(lowest)[:8].round(3))
        if not len(worst):
            break
        free = np.zeros(space.size, dtype=bool)
        free[np.concatenate([space.numbers[patch] for patch in worst], axis=None)] = True
        model = _Region(geometry, hexahedra, space, free & ~pinned, tolerance).improved(model)
    return model
