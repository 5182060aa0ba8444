"""Distances, nearest points and sizes of splines."""

from collections.abc import Sequence

import numpy as np

from volparam.spline.arrays import Array, lengths, mesh
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


def dense_params(basis: KnotVector, at_least: int, per_cell: int = 1) -> Array:
    """At least `at_least` steps in all and `per_cell` in each cell, the knots among them."""
    return basis.subdivisions(max(per_cell, -(-at_least // basis.cells)))


def diagonal(splines: Sequence[Spline]) -> float:
    """The diagonal of the box around the shapes themselves, not their control points."""
    samples = [s.grid([dense_params(basis, 32, 2) for basis in s.bases]).reshape(-1, 3) for s in splines]
    return float(np.linalg.norm(np.ptp(np.concatenate(samples), axis=0)))


def enclosed_volume(volume: Spline) -> float:
    """∫ det J, from the faces alone. Negative for a left-handed map."""
    total = 0.0
    for number, face in enumerate(volume.sides()):
        axis, end = divmod(number, 2)
        rules = [b.quadrature(max(2 * b.degree, -(-40 // b.cells))) for b in face.bases]
        params, weights = zip(*rules)
        face = face.with_points(face.points - volume.points[0, 0, 0])
        tangents = face.grid_tangents(params)
        flux = np.einsum("ijk,ijk->ij", face.grid(params), np.cross(tangents[..., 0, :], tangents[..., 1, :]))
        total += (-1) ** (axis + end + 1) * weights[0] @ flux @ weights[1] / 3
    return float(total)


def params_at_length(curve: Spline, shares: Array) -> Array:
    """The parameters at which the curve has run these shares of its length."""
    params, run = length_table(curve)
    return np.interp(shares, run, params)


def length_table(curve: Spline) -> tuple[Array, Array]:
    """Parameters, and the share of the length run at each. A collapsed curve runs evenly."""
    params = dense_params(curve.bases[0], 512, 8)
    run = np.r_[0, lengths(np.diff(curve.grid([params]), axis=0)).cumsum()]
    collapsed = run[-1] <= 1e-13 * np.abs(curve.points).max()
    return params, params if collapsed else run / run[-1]


def project(spline: Spline, targets: Array, start: Array | None = None) -> tuple[Array, Array]:
    """Parameters (n, d) of the points nearest to `targets` (n, 3), and the distances (n,).

    The search is local, from `start` or the nearest of a grid of samples. It only ever moves
    closer, so a distance may be too large but never too small.
    """
    if start is None:
        seeds = [dense_params(basis, 256 if spline.dimension == 1 else 48, 2) for basis in spline.bases]
        samples = spline.grid(seeds).reshape(-1, 3) - targets[0]
        batches = np.array_split(targets - targets[0], 1 + len(targets) * len(samples) // 4_000_000)
        nearest = [((samples**2).sum(axis=1) - 2 * batch @ samples.T).argmin(axis=1) for batch in batches]
        start = mesh(seeds)[np.concatenate(nearest)]
    params, step_size = start.astype(float), np.ones((len(targets), 1))
    points, tangents = spline.at(params)
    for _ in range(20):
        normal_matrix = tangents @ tangents.swapaxes(1, 2)
        damping = 1e-12 * np.trace(normal_matrix, axis1=1, axis2=2) + 1e-300
        normal_matrix += damping[:, None, None] * np.eye(spline.dimension)
        step = np.linalg.solve(normal_matrix, tangents @ (targets - points)[..., None])[..., 0]
        trial = np.clip(params + step_size * step, 0, 1)
        if np.abs(trial - params).max() < 1e-13:
            break
        trial_points, trial_tangents = spline.at(trial)
        closer = lengths(trial_points - targets) < lengths(points - targets)
        params[closer], points[closer], tangents[closer] = (
            trial[closer],
            trial_points[closer],
            trial_tangents[closer],
        )
        step_size = np.where(closer[:, None], 1.0, step_size / 4)
    return params, lengths(points - targets)


def parametric_distance(first: Spline, second: Spline) -> float:
    """The largest distance between the two at equal parameters: dense samples, then a closer look."""
    if first.same_as(second):
        return 0.0
    params = [
        np.union1d(*(dense_params(basis, 32, basis.degree + 1) for basis in pair))
        for pair in zip(first.bases, second.bases)
    ]
    largest = 0.0
    for _ in range(4):
        distances = lengths(first.grid(params) - second.grid(params))
        largest = max(largest, float(distances.max()))
        if largest <= 1e-12 * np.ptp(first.points):
            break
        worst = np.unravel_index(distances.argmax(), distances.shape)
        params = [
            np.linspace(x[max(int(i) - 1, 0)], x[min(int(i) + 1, len(x) - 1)], 17)
            for x, i in zip(params, worst)
        ]
    return largest


def matching_params(source: Spline, target: Spline, params: Array) -> tuple[Array, Array]:
    """Where `target` passes the points that `source` has at `params`, and how far off it is."""
    start = params_at_length(target, np.interp(params, *length_table(source)))
    found, distances = project(target, source.grid([params]), start[:, None])
    return found[:, 0], distances


def curve_distance(first: Spline, second: Spline) -> float:
    """The largest distance between two curves that run the same way, at whatever speeds."""
    pairs = ((first, second), (second, first))
    ends = lengths(first.points[[0, -1]] - second.points[[0, -1]]).max()
    return float(
        max(ends, *(matching_params(a, b, dense_params(a.bases[0], 64, 6))[1].max() for a, b in pairs))
    )


def best_plane(points: Array) -> tuple[Array, float]:
    """A frame (3, 3) whose last row is normal to the best plane, and how far `points` stray from it."""
    offsets = points.reshape(-1, 3) - points.reshape(-1, 3).mean(axis=0)
    frame = np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]
    return frame, float(np.abs(offsets @ frame[2]).max())


def occupied_span(shares: Array) -> tuple[float, float]:
    """The start in [0, 1) and the length of the shortest stretch of a closed loop that holds all `shares`."""
    ordered = np.sort(shares % 1)
    gaps = np.diff(ordered, append=ordered[0] + 1)
    widest = int(gaps.argmax())
    return float(ordered[(widest + 1) % len(ordered)]), float(1 - gaps[widest])
