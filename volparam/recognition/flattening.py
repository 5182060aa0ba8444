"""Parameters for the vertices of a free-form piece, by harmonic maps with cotangent weights.

A piece with four corners goes onto the unit square, a tube onto a strip that repeats in u, and any other
into the plane by a least squares conformal map (Lévy and others).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from volparam.geometry.connectivity import components
from volparam.geometry.paths import joints
from volparam.geometry.triangles import Triangles
from volparam.recognition.tessellation import Tessellation, following
from volparam.spline.arrays import Array, lengths

# A border has a corner where it turns by more than this.
_CORNER = np.radians(25)
# Needles would have weights without bound.
_HEAVIEST = 1e4
# A trimmed surface reaches beyond its piece by this share on each side.
_MARGIN = 0.04


class Chart(NamedTuple):
    """The parameters (m, 3, 2) of the `corners` of a piece's triangles.

    If it is `periodic`, u + 1 is the same place as u. If it is `closed`, the sides u = 0 and u = 1 meet in
    a crease.
    """

    corners: Array
    periodic: bool = False
    closed: bool = False


class _Sheet:
    """Some ascending `triangles` cut open along the `borders`, so that each side has vertices of its own."""

    def __init__(self, tessellation: Tessellation, triangles: Array, borders: Array) -> None:
        self.half_edges = (3 * triangles[:, None] + np.arange(3)).ravel()
        self.inner = np.flatnonzero(~borders[self.half_edges])
        self.twins = self.local(tessellation.twins[self.half_edges[self.inner]])
        self.starts = components(len(self.half_edges), self.inner, following(self.twins))
        self.ends = self.starts[following(np.arange(len(self.starts)))]
        points = np.zeros((self.starts.max() + 1, 3))
        points[self.starts] = tessellation.mesh.points[tessellation.mesh.edges.starts[self.half_edges]]
        self.mesh = Triangles(points, self.starts.reshape(-1, 3))

    def local(self, half_edges: Array) -> Array:
        return np.searchsorted(self.half_edges, half_edges)

    def differences(self) -> tuple[Any, Array]:
        """The sparse matrix of the change along each half-edge, and half the cotangent across from each."""
        from scipy.sparse import coo_array

        corners = self.mesh.points[self.mesh.faces]
        apexes = np.roll(corners, 1, axis=1)
        products = ((corners - apexes) * (np.roll(corners, -1, axis=1) - apexes)).sum(axis=2)
        floor = np.abs(products).max(axis=1) / _HEAVIEST
        weights = (products / np.maximum(4 * self.mesh.areas, floor)[:, None]).ravel()
        rows = np.tile(np.arange(len(weights)), 2)
        signs = np.repeat([-1.0, 1.0], len(weights))
        return coo_array((signs, (rows, np.r_[self.starts, self.ends]))).tocsr(), weights

    def harmonic(self, held: Array, values: Array, jumps: Array | None = None) -> Array:
        """At each vertex, given the `values` of the `held` ones. Half-edges may add `jumps` on their way."""
        differences, weights = self.differences()
        laplacian = differences.T @ differences.multiply(weights[:, None]).tocsr()
        loads = np.zeros((len(self.mesh.points), *values.shape[1:]))
        return _solved(
            laplacian, loads if jumps is None else -differences.T @ (weights * jumps), held, values
        )


def _solved(matrix: Any, loads: Array, held: Array, values: Array) -> Array:
    from scipy.sparse.linalg import splu

    found, free = np.zeros_like(loads), np.setdiff1d(np.arange(len(loads)), held)
    found[held] = values
    if len(free):
        rows = matrix.tocsr()[free]
        found[free] = splu(rows[:, free].tocsc()).solve(loads[free] - rows @ found)
    return found


def _on_square(tessellation: Tessellation, sheet: _Sheet, loop: Array, corners: Array) -> Chart:
    sides = np.split(np.roll(loop, -corners[0]), corners[1:] - corners[0])
    creases = [np.array_equal(tessellation.twins[sides[k]], sides[k + 2][::-1]) for k in range(2)]
    sides = [*sides[1:], sides[0]] if creases[0] else sides
    square, places = np.array([0, 1, 1 + 1j, 1j, 0]), []
    for side, start, end in zip(sides, square, square[1:]):
        places.append(start + (end - start) * joints(tessellation.spans[side])[:-1])
    rim = np.concatenate(places)
    params = sheet.harmonic(sheet.starts[sheet.local(np.concatenate(sides))], np.c_[rim.real, rim.imag])
    return Chart(params[sheet.mesh.faces], closed=any(creases))


def _cut_across(sheet: _Sheet, first: Array, last: Array) -> Array:
    """Jumps of 1 on the half-edges that a row of triangles crosses between two loops."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import breadth_first_order

    count = len(sheet.mesh.faces)
    links = coo_array((sheet.inner + 1, (sheet.inner // 3, sheet.twins // 3)), shape=(count, count)).tocsr()
    before = breadth_first_order(links, first[0] // 3)[1]
    jumps, twin_of = np.zeros(3 * count), dict(zip(sheet.inner.tolist(), sheet.twins.tolist()))
    jumps[first[0]], jumps[last[0]], triangle = -1, 1, last[0] // 3
    while before[triangle] >= 0:
        leaving = int(links[before[triangle], triangle]) - 1
        jumps[leaving], jumps[twin_of[leaving]], triangle = 1, -1, before[triangle]
    return -jumps


def _on_strip(sheet: _Sheet, first: Array, last: Array) -> Chart:
    """u grows along the `first` loop, at which v is 0."""
    held = sheet.starts[np.r_[first, last]]
    v = sheet.harmonic(held, np.repeat([0.0, 1.0], [len(first), len(last)]))
    jumps = _cut_across(sheet, first, last)
    u = sheet.harmonic(held[:1], np.zeros(1), jumps)
    before = jumps.reshape(-1, 3).cumsum(axis=1) - jumps.reshape(-1, 3)
    return Chart(np.stack([u[sheet.mesh.faces] + before, v[sheet.mesh.faces]], axis=2), periodic=True)


def _in_plane(sheet: _Sheet, rim: Array) -> Chart:
    """The conformal energy is Dirichlet's less the area, which the half-edges of the `rim` enclose."""
    from scipy.sparse import coo_array

    differences, weights = sheet.differences()
    laplacian = differences.T @ differences.multiply(weights[:, None]).tocsr()
    area = coo_array((np.full(len(rim), 0.5j), (sheet.starts[rim], sheet.ends[rim])), shape=laplacian.shape)
    points = sheet.mesh.points
    first = lengths(points - points.mean(axis=0)).argmax()
    held = np.array([first, lengths(points - points[first]).argmax()])
    places = _solved(laplacian + area - area.T, np.zeros(len(points), complex), held, np.array([0, 1]))
    # The smallest box round it leaves the least of the surface without data.
    turned = places[:, None] * np.exp(1j * np.linspace(0, np.pi / 2, 45, endpoint=False))
    places = turned[:, (np.ptp(turned.real, axis=0) * np.ptp(turned.imag, axis=0)).argmin()]
    params = np.c_[places.real, places.imag]
    shares = (params - params.min(axis=0)) / np.ptp(params, axis=0)
    return Chart((_MARGIN + (1 - 2 * _MARGIN) * shares)[sheet.mesh.faces])


def charts(
    tessellation: Tessellation, triangles: Array, borders: Array, loops: list[Array]
) -> Iterator[Chart]:
    """Those that suit a piece of ascending `triangles` within these `loops`, the likeliest first."""
    sheet = _Sheet(tessellation, triangles, borders)
    edge_count = len(sheet.starts) - len(sheet.inner) // 2
    if not loops or len(sheet.mesh.points) - edge_count + len(triangles) != 2 - len(loops):
        return  # it is closed, or has a handle
    loops = sorted(loops, key=lambda loop: -tessellation.spans[loop].sum())
    corners = np.flatnonzero(tessellation.turns(loops[0]) > _CORNER)
    if len(corners) == 4:
        yield _on_square(tessellation, sheet, loops[0], corners)
    is_flattish = lengths(sheet.mesh.doubled_areas.sum(axis=0)) > sheet.mesh.areas.sum()
    if len(loops) > 1 and not is_flattish:
        yield _on_strip(sheet, sheet.local(loops[0]), sheet.local(loops[1]))
    yield _in_plane(sheet, sheet.local(np.concatenate(loops)))
    if len(loops) > 1 and is_flattish:
        yield _on_strip(sheet, sheet.local(loops[0]), sheet.local(loops[1]))
