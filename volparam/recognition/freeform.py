"""A bicubic spline for a free-form piece, by least squares with knots where the error is.

The vertices and the edges lie on the true surface, so they count fully. Points spread over the triangles
count little, and keep the spline from swinging where vertices are few.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from volparam.geometry.triangles import Triangles
from volparam.recognition.flattening import Chart
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, lengths
from volparam.spline.knots import KnotVector
from volparam.spline.measure import project
from volparam.spline.tensor import Spline


@dataclass(frozen=True)
class FreeformSettings:
    # Shares of the diagonal. A spline aims at the first distance from the vertices, and may have the second.
    aim: float = 1e-4
    allowed: float = 8e-4
    # It aims no nearer than this share of how far the triangles seem to sag.
    of_sag: float = 0.2
    # The weights of a point on an edge and on a triangle, beside that of a vertex, and that of bending.
    on_edge: float = 2.0
    on_triangle: float = 0.004
    bending: float = 1e-5
    # So many points are spread over the triangles, and at most about so many vertices are fitted.
    spread: int = 1500
    most_vertices: int = 6000
    # A net has at most so many control points, and no more than the vertices unless it is under this size.
    most_points: int = 2500
    small_net: int = 150
    # Fitting ends after so many rounds, or after so many that leave more than this share of the error.
    rounds: int = 9
    patience: int = 2
    progress: float = 0.65
    # A chart is of no use if it shrinks this share of the area to under that share of its due.
    crowded_area: float = 0.05
    crowding: float = 0.01


FREEFORM = FreeformSettings()


def _within(params: Array, periodic: bool) -> Array:
    return np.c_[params[:, 0] % 1 if periodic else params[:, 0], params[:, 1]].clip(0, 1)


class Freeform(NamedTuple):
    """A `surface` whose normal points out of the solid, and its largest distance from the vertices.

    `traces` (n, 3) hold shares of each edge in its loops, in order, and roughly the parameters there.
    """

    surface: Spline
    periodic: bool
    error: float
    traces: Sequence[Array] = ()

    def distances(self, points: Array, params: Array) -> Array:
        """From `points` (n, 3), by a search from their `params` (n, 2) in the chart."""
        return project(self.surface, points, _within(params, self.periodic), 1e-3 * self.error)[1]


class Samples(NamedTuple):
    points: Array
    params: Array
    weights: Array


def _second_differences(basis: KnotVector) -> Array:
    slopes = np.diff(np.eye(basis.size), axis=0) / np.diff(basis.greville)[:, None]
    return np.diff(slopes, axis=0) * ((basis.greville[2:] - basis.greville[:-2]) / 2)[:, None]


def _ties(basis: KnotVector, chart: Chart) -> Array:
    """From the free control points of a row in u to all, so that it closes, and is C¹ if periodic."""
    ties = np.eye(basis.size)
    if chart.closed or chart.periodic:
        ties[-1] = ties[0]
    if chart.periodic:
        ties[-2] = ties[0] - (ties[1] - ties[0]) * basis.widths[-1] / basis.widths[0]
    return ties[:, ties.any(axis=0)]


def _least_squares(bases: list[KnotVector], samples: Samples, chart: Chart) -> Spline:
    from scipy.sparse import csr_array, eye_array, kron, vstack
    from scipy.sparse.linalg import splu

    first, second = bases
    indices, values, _ = Spline.polynomial(bases, np.zeros((first.size, second.size, 3))).design(
        samples.params
    )
    starts = np.arange(len(indices) + 1) * indices.shape[1]
    design = csr_array(
        (values.ravel(), indices.ravel(), starts), shape=(len(indices), first.size * second.size)
    )
    bending = vstack(
        [
            kron(csr_array(_second_differences(first)), eye_array(second.size)),
            kron(eye_array(first.size), csr_array(_second_differences(second))),
        ]
    )
    ties: Any = kron(csr_array(_ties(first, chart)), eye_array(second.size)).tocsr()
    weighted, middle = design.T.multiply(samples.weights).tocsr(), samples.points.mean(axis=0)
    matrix = ties.T @ (weighted @ design + FREEFORM.bending * bending.T @ bending) @ ties
    net = ties @ splu(matrix.tocsc(), "MMD_AT_PLUS_A").solve(ties.T @ (weighted @ (samples.points - middle)))
    return Spline.polynomial(bases, middle + net.reshape(first.size, second.size, 3))


def _refined(surface: Spline, params: Array) -> list[KnotVector]:
    """With the cells at these `params` (n, 2) halved, along each axis in which they bend noticeably."""
    cells, bends = [], []
    for axis, basis in enumerate(surface.bases):
        cells.append(cell := basis.cell_of(params[:, axis]))
        at = [basis.breaks[cell] + share * basis.widths[cell] for share in (0, 1 / 3, 2 / 3, 1)]
        points = np.array([surface.at(np.where(np.arange(2) == axis, x[:, None], params))[0] for x in at])
        bends.append(lengths(np.diff(points, 2, axis=0)).max(axis=0))
    wanted = np.array(bends) >= np.max(bends, axis=0) / 3
    return [basis.bisected(np.unique(cell[rows])) for basis, cell, rows in zip(surface.bases, cells, wanted)]


def _is_crowded(corners: Array, chart: Chart) -> bool:
    """A conformal map shrinks a limb exponentially with its length."""
    areas = lengths(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    charted = np.abs(np.linalg.det(chart.corners[:, 1:] - chart.corners[:, :1]))
    crowded = charted / charted.sum() < FREEFORM.crowding * areas / areas.sum()
    return not np.isfinite(charted).all() or areas[crowded].sum() > FREEFORM.crowded_area * areas.sum()


def _samples(corners: Array, chart: Chart, on_edges: tuple[Array, Array]) -> tuple[Samples, int]:
    """Those on the surface first, and how many those are."""
    vertices = np.unique(np.c_[corners.reshape(-1, 3), chart.corners.reshape(-1, 2)], axis=0)
    vertices = vertices[:: 1 + len(vertices) // FREEFORM.most_vertices]
    loose = Triangles(corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3))
    spread = loose.spread(FREEFORM.spread, np.c_[loose.points, chart.corners.reshape(-1, 2)])[0]
    parts = [vertices, np.c_[on_edges], spread]
    weights = np.repeat([1.0, FREEFORM.on_edge, FREEFORM.on_triangle], list(map(len, parts)))
    points, params = np.hsplit(np.concatenate(parts), [3])
    return Samples(points, _within(params, chart.periodic), weights), len(points) - len(spread)


def fitted_freeform(
    corners: Array, chart: Chart, on_edges: tuple[Array, Array], size: float, sag: float
) -> Freeform | None:
    """For triangles (m, 3, 3) that `sag` about so far, in a mesh of this `size`.

    `on_edges` are points (n, 3) and their parameters.
    """
    aim = float(np.clip(FREEFORM.of_sag * sag, FREEFORM.aim * size, FREEFORM.allowed * size / 2))
    if _is_crowded(corners, chart):
        return None
    samples, exact = _samples(corners, chart, on_edges)
    most = min(max(exact, FREEFORM.small_net), FREEFORM.most_points)
    around = KnotVector.uniform(3, 11 if chart.closed or chart.periodic else 4)
    bases, best, idle = [around, KnotVector.clamped(3)], None, 0
    for _ in range(FREEFORM.rounds):
        tick("fitting free-form faces")
        surface = _least_squares(bases, samples, chart)
        errors = project(surface, samples.points[:exact], samples.params[:exact], aim / 100)[1]
        found = Freeform(surface, chart.periodic, float(errors.max()))
        # A coil is not followed at all until it has enough knots.
        idle += bool(best and FREEFORM.progress * best.error < found.error < 100 * FREEFORM.allowed * size)
        best = found if not best or found.error < best.error else best
        if found.error <= aim or idle > FREEFORM.patience:
            break
        bases = _refined(surface, samples.params[:exact][errors > max(aim, found.error / 5)])
        if bases[0].size * bases[1].size > most:
            break
    return best if best and best.error <= FREEFORM.allowed * size else None
