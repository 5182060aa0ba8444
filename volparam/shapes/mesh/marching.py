"""The walls between materials, by marching tetrahedra on a lattice whose points are labelled.

Each cube is six tetrahedra round its diagonal (Freudenthal). A wall crosses each edge whose ends differ. Where
three materials meet, the walls join in the middle of a face and of the tetrahedron. So each material has a
closed manifold for its skin, and two share the very same triangles.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from volparam.geometry.triangles import Triangles
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, equal_rows, mesh

# The corners (6, 4, 3) of the tetrahedra in a cube. Each steps along the axes in one order.
_TETRAHEDRA = np.array(
    [
        np.r_[[[0, 0, 0]], np.eye(3, dtype=int)[list(order)].cumsum(axis=0)]
        for order in itertools.permutations(range(3))
    ]
)
_EDGES = list(itertools.combinations(range(4), 2))
_FACES = list(itertools.combinations(range(4), 3))
# So many bisections place a wall on its edge, which keeps it a thirty-second of that from the ends.
_BISECTIONS = 4
# An island of fewer lattice points is noise, as in a wedge of air between two bodies.
_LEAST_POINTS = 40

# From points (n, 3) to their materials (n,), with 0 for air.
Labelling = Callable[[Array], Array]


class Walls(NamedTuple):
    """`triangles` whose labels count through the pairs `beside` (k, 2): the material behind, and that in front."""

    triangles: Triangles
    beside: Array

    @property
    def materials_beside(self) -> Array:
        """For each triangle (m, 2)."""
        return self.beside[self.triangles.labels]

    def skin_of(self, material: int) -> Triangles:
        """Facing outward, on all the points."""
        behind, in_front = (self.materials_beside == material).T
        faces = self.triangles.faces
        return Triangles(self.triangles.points, np.r_[faces[behind], faces[in_front, ::-1]])


def _without_islands(labels: Array) -> Array:
    from scipy import ndimage

    linked = np.zeros((3, 3, 3), dtype=bool)
    linked[1:, 1:, 1:] = linked[:2, :2, :2] = True
    noise = np.zeros(labels.shape, dtype=bool)
    for material in np.unique(labels).tolist():
        islands = ndimage.label(labels == material, linked)[0]
        sizes = np.bincount(islands.ravel())
        noise |= (islands > 0) & (sizes < min(_LEAST_POINTS, sizes[1:].max()))[islands]
    if not noise.any():
        return labels
    return labels[tuple(ndimage.distance_transform_edt(noise, return_distances=False, return_indices=True))]


def _mixed_tetrahedra(labels: Array) -> Array:
    """The corners (n, 4) of those with several materials, as ascending flat indices."""
    numbers, ends = np.arange(labels.size).reshape(labels.shape), np.array(labels.shape) - 1
    corners = [tuple(map(slice, corner, corner + ends)) for corner in mesh([np.arange(2)] * 3)]
    is_mixed = np.any([labels[corner] != labels[corners[0]] for corner in corners], axis=0)
    offsets = numbers[tuple(np.moveaxis(_TETRAHEDRA, -1, 0))]
    tetrahedra = (numbers[corners[0]][is_mixed, None, None] + offsets).reshape(-1, 4)
    return tetrahedra[np.ptp(labels.ravel()[tetrahedra], axis=1) > 0]


def _crossings(starts: Array, ends: Array, materials: Array, labelling: Labelling) -> Array:
    """Where (n, 3) the `materials` at the `starts` end, on the way to the `ends`."""
    for _ in range(_BISECTIONS):
        tick("finding the walls between the bodies")
        middles = (starts + ends) / 2
        is_same = (labelling(middles) == materials)[:, None]
        starts, ends = np.where(is_same, middles, starts), np.where(is_same, ends, middles)
    return (starts + ends) / 2


def _triangles(tetrahedra: Array, labels: Array) -> Array:
    """Their corners (m, 3, 4), each as the lattice points that it lies between, padded with -1.

    The first corner is always on an edge.
    """
    own = labels[tetrahedra]

    def between(corners: tuple[int, ...]) -> Array:
        return np.pad(tetrahedra[:, corners], ((0, 0), (0, 4 - len(corners))), constant_values=-1)

    is_crossed = {edge: own[:, edge[0]] != own[:, edge[1]] for edge in _EDGES}
    has_three = np.count_nonzero(np.diff(np.sort(own, axis=1)), axis=1) > 1
    # Between two materials, the first crossing serves as the apex of a fan.
    first = np.argmax(list(is_crossed.values()), axis=0)
    apexes = np.array([between(edge) for edge in _EDGES])[first, np.arange(len(own))]
    apexes[has_three] = tetrahedra[has_three]
    found = []
    for face in _FACES:
        edges = list(itertools.combinations(face, 2))
        all_differ = np.all([is_crossed[edge] for edge in edges], axis=0)
        found += [np.stack([between(edge), between(face), apexes], axis=1)[all_differ] for edge in edges]
        for one, other in itertools.combinations(edges, 2):
            corners = np.stack([between(one), between(other), apexes], axis=1)
            is_proper = (corners[:, :2] != corners[:, 2:]).any(axis=2).all(axis=1)
            found.append(corners[is_crossed[one] & is_crossed[other] & ~all_differ & is_proper])
    return np.concatenate(found)


def walls_between(labelling: Labelling, box: Array, step: float) -> Walls:
    """Those within a `box` (2, 3), on a lattice with this `step`. Walls face the lower material."""
    # Flat faces lie at round coordinates, and the lattice's planes should not.
    lines = [np.arange(low - 1.37 * step, high + 1.5 * step, step) for low, high in box.T]
    lattice = mesh(lines)
    labels = _without_islands(labelling(lattice).reshape(list(map(len, lines)))).ravel()
    corners = _triangles(_mixed_tetrahedra(labels.reshape(list(map(len, lines)))), labels)
    faces = equal_rows(corners.reshape(-1, 4)).reshape(-1, 3)
    nodes = np.zeros((faces.max() + 1, 4), dtype=np.intp)
    nodes[faces] = corners
    points = (lattice[nodes] * (nodes >= 0)[..., None]).sum(axis=1) / (nodes >= 0).sum(axis=1, keepdims=True)
    # With each point in its middle no triangle is degenerate, so its normal tells its sides apart.
    ends = corners[:, 0, :2]
    ends = np.take_along_axis(ends, np.argsort(-labels[ends], axis=1), axis=1)
    is_backward = (Triangles(points, faces).doubled_areas * np.diff(lattice[ends], axis=1)[:, 0]).sum(
        axis=1
    ) < 0
    faces[is_backward] = faces[is_backward, ::-1]
    on_edge = nodes[:, 2] < 0
    crossed = np.take_along_axis(nodes[on_edge, :2], np.argsort(-labels[nodes[on_edge, :2]], axis=1), axis=1)
    points[on_edge] = _crossings(*lattice[crossed.T], labels[crossed[:, 0]], labelling)
    # A point where walls join lies amid the crossings round it, which keeps them from passing through each other.
    links = np.unique(
        np.r_[
            faces[:, [0, 1]],
            faces[:, [1, 2]],
            faces[:, [2, 0]],
            faces[:, [1, 0]],
            faces[:, [2, 1]],
            faces[:, [0, 2]],
        ][~on_edge[np.r_[faces[:, 0], faces[:, 1], faces[:, 2], faces[:, 1], faces[:, 2], faces[:, 0]]]],
        axis=0,
    )
    links = links[on_edge[links[:, 1]]]
    points[~on_edge] = 0
    np.add.at(points, links[:, 0], points[links[:, 1]] / np.bincount(links[:, 0])[links[:, 0], None])
    beside, numbers = np.unique(labels[ends], axis=0, return_inverse=True)
    return Walls(Triangles(points, faces, labels=numbers.ravel()), beside)
