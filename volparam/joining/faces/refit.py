"""Refitting a face whose neighbours run along its edges at other speeds.

The change of parameter that each edge needs is blended across the face. The new surface interpolates the old
one at the changed Greville sites, so it has the same shape in other parameters.
"""

import numpy as np

from volparam.joining.faces.sides import Placement, with_edges
from volparam.spline.arrays import Array, mesh, side_index
from volparam.spline.blend import blend_values
from volparam.spline.measure import matching_params, project
from volparam.spline.tensor import Spline

_CHECKS_PER_CELL = 4


def _old_params(face: Spline, edges: dict[int, Spline], params: list[Array]) -> Array:
    """Where on `face` each point of the new grid lies, (*counts, 2). Free edges keep their speed."""
    old = mesh(params).reshape(len(params[0]), len(params[1]), 2)
    for number, edge in edges.items():
        across, end = divmod(number, 2)
        runs = params[1 - across]
        shift = np.maximum.accumulate(matching_params(edge, face.side(across, end), runs)[0]) - runs
        change = np.outer(params[across] if end else 1 - params[across], shift)
        old[..., 1 - across] += change.T if across else change
    return np.clip(old, 0, 1)


def _weights_meeting(face: Spline, edges: dict[int, Spline]) -> Array:
    """The face's weights, changed smoothly so as to equal those of `edges`."""
    sites = [basis.greville for basis in face.bases]
    change = np.zeros(face.shape)
    for number, edge in edges.items():
        index = side_index(*divmod(number, 2))
        change[index] = np.log(edge.weights / face.weights[index])
    for number in set(range(4)) - set(edges):
        row = change[side_index(*divmod(number, 2))]
        row[:] = np.interp(sites[1 - number // 2], [0, 1], row[[0, -1]])
    return face.weights * np.exp(blend_values(change, sites))


def refit(face: Spline, edges: dict[int, Spline], allowed: float) -> Placement:
    """A surface in the face's bases that has `edges` and follows it, ideally within the length `allowed`.

    `edges` are keyed as in `Spline.sides`.
    """
    sites = [basis.greville for basis in face.bases]
    targets = face.at(_old_params(face, edges, sites).reshape(-1, 2))[0].reshape(face.points.shape)
    surface = with_edges(
        Spline(face.bases, face.points, _weights_meeting(face, edges)).through(targets), edges
    )

    def distances(params: list[Array]) -> Array:
        start = _old_params(face, edges, params)
        return project(face, surface.grid(params).reshape(-1, 3), start.reshape(-1, 2))[1].reshape(
            start.shape[:2]
        )

    checks = [
        basis.subdivisions(max(_CHECKS_PER_CELL, basis.degree + 1, 24 // basis.cells)) for basis in face.bases
    ]
    deviation = float(distances(checks).max())
    if deviation <= allowed:
        return Placement(surface, deviation, refitted=True)
    # The fit is exact at the sites, so an error along a line of sites is that direction's own.
    by_axis = [distances([checks[0], sites[1]]).max(axis=1), distances([sites[0], checks[1]]).max(axis=0)]
    limit = min(allowed, max(errors.max() for errors in by_axis)) / 3
    coarse = [np.unique(b.cell_of(x[errors >= limit])) for b, x, errors in zip(face.bases, checks, by_axis)]
    return Placement(surface, deviation, refitted=True, coarse_cells=coarse)
