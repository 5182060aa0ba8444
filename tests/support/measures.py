import numpy as np
from scipy.interpolate import NdBSpline
from scipy.spatial import KDTree


def scipy_points(spline, params):
    """Points by SciPy's evaluator."""
    lifted = np.concatenate([spline.points, np.ones((*spline.shape, 1))], axis=-1) * spline.weights[..., None]
    values = NdBSpline(tuple(basis.knots.copy() for basis in spline.bases), lifted, spline.degrees)(params)
    return values[..., :3] / values[..., 3:]


def scipy_jacobians(spline, params, step=1e-6):
    """(n, dimension, 3) by central differences of SciPy's evaluator."""
    steps = step * np.eye(spline.dimension)
    return np.stack(
        [scipy_points(spline, params + h) - scipy_points(spline, params - h) for h in steps], axis=1
    ) / (2 * step)


def random_params(count=40, dimension=3, seed=0):
    return np.random.default_rng(seed).uniform(0.001, 0.999, (count, dimension))


def face_error(volume, faces):
    """The largest distance from a face to its side of the volume at equal parameters, over the diagonal."""
    line = np.linspace(0, 1, 23)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    sides = np.array(
        [scipy_points(volume, np.insert(grid, axis, end, axis=-1)) for axis in range(3) for end in (0, 1)]
    )
    worst = 0.0
    for face in faces:
        points = scipy_points(face, grid)
        turns = [turn[::a, ::b] for turn in (points, points.swapaxes(0, 1)) for a in (1, -1) for b in (1, -1)]
        worst = max(
            worst, min(np.linalg.norm(sides - turn, axis=-1).max(axis=(1, 2)).min() for turn in turns)
        )
    return worst / np.linalg.norm(np.ptp(sides.reshape(-1, 3), axis=0))


def touching_sides(patches, gap=1e-10):
    """The pairs of (patch, side) with the same points at the same parameters up to a turn, by SciPy."""
    line = np.linspace(0, 1, 6) ** 1.3
    line = np.union1d(line, 1 - line)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    sides = {
        (number, side): scipy_points(patch, np.insert(grid, side // 2, side % 2, axis=-1))
        for number, patch in enumerate(patches)
        for side in range(6)
    }
    ends, centres = list(sides), [points.mean(axis=(0, 1)) for points in sides.values()]
    return {
        frozenset((ends[first], ends[second]))
        for first, second in KDTree(centres).query_pairs(gap, p=np.inf)
        if any(
            np.abs(sides[ends[first]] - turn[::a, ::b]).max() < gap
            for turn in (sides[ends[second]], sides[ends[second]].swapaxes(0, 1))
            for a in (1, -1)
            for b in (1, -1)
        )
    }
