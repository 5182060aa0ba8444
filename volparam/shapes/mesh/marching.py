"""The walls between materials, by marching tetrahedra on a lattice whose points are labelled.

Each cube is six tetrahedra round its diagonal (Freudenthal). A wall crosses each edge whose ends differ.
Where three materials meet, the walls join in the middle of a face and of the tetrahedron. So each material
has a closed manifold for its skin, and two share the very same triangles.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from volparam.geometry.triangles import Triangles
from volparam.runtime.monitor import tick
from volparam.shapes.mesh.shared_walls import SharedWalls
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
_NEIGHBOURS = list(itertools.permutations(range(3), 2))
# The lattice reaches so many steps past the box. Flat faces lie at round coordinates, and its planes do not.
_MARGIN = 1.37
# So many bisections place a wall on its edge, which keeps it a thirty-second of that from the ends.
_BISECTIONS = 4
# An island of fewer lattice points is noise, as in a wedge of air between two bodies.
_LEAST_POINTS = 40
# So many rounds of the mode filter close a tunnel that is two steps wide.
_VOTES = 2

# From points (n, 3) to their materials (n,), with 0 for air.
Labelling = Callable[[Array], Array]


def _without_islands(labels: Array) -> Array:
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


def _without_spikes(labels: Array) -> Array:
    """Where three materials meet, each point takes the commonest label round it (a mode filter).

    A ragged rim would else leave tunnels and tiny patches of contact, which only tiny triangles can follow.
    """
    padded, around = np.pad(labels, 1, "edge"), mesh([np.arange(3)] * 3)
    materials = np.unique(labels)
    counts = sum(ndimage.maximum_filter(labels == material, 3).astype(int) for material in materials)
    places = np.argwhere(counts > 2)
    for _ in range(_VOTES):
        votes = padded[*(places[:, None] + around).T]
        padded[*(places + 1).T] = materials[(votes == materials[:, None, None]).sum(axis=1).argmax(axis=0)]
    return padded[1:-1, 1:-1, 1:-1]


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


def _centre_junctions(points: Array, faces: Array, on_edge: Array) -> None:
    """Put each point where walls join amid the crossings round it, so that no wall passes through another."""
    links = np.unique(faces[~on_edge[faces].all(axis=1)][:, _NEIGHBOURS].reshape(-1, 2), axis=0)
    junctions, crossings = links[~on_edge[links[:, 0]] & on_edge[links[:, 1]]].T
    points[~on_edge] = 0
    np.add.at(points, junctions, points[crossings] / np.bincount(junctions)[junctions, None])


def walls_between(labelling: Labelling, box: Array, step: float) -> SharedWalls:
    """Those within a `box` (2, 3), on a lattice with this `step`. Walls face the lower material."""
    lines = [np.arange(low - _MARGIN * step, high + _MARGIN * step, step) for low, high in box.T]
    lattice = mesh(lines)
    grid = _without_islands(_without_spikes(labelling(lattice).reshape(list(map(len, lines)))))
    labels = grid.ravel()

    def downward(edges: Array) -> Array:
        """The ends (n, 2), that in the higher material first."""
        return np.take_along_axis(edges, np.argsort(-labels[edges], axis=1), axis=1)

    corners = _triangles(_mixed_tetrahedra(grid), labels)
    faces = equal_rows(corners.reshape(-1, 4)).reshape(-1, 3)
    nodes = np.zeros((faces.max() + 1, 4), dtype=np.intp)
    nodes[faces] = corners
    is_used = nodes >= 0
    points = (lattice[nodes] * is_used[..., None]).sum(axis=1) / is_used.sum(axis=1, keepdims=True)

    # With each point in its middle no triangle is degenerate, so its normal tells its sides apart.
    across = downward(corners[:, 0, :2])
    ways = lattice[across[:, 1]] - lattice[across[:, 0]]
    is_backward = (Triangles(points, faces).doubled_areas * ways).sum(axis=1) < 0
    faces[is_backward] = faces[is_backward, ::-1]

    on_edge = ~is_used[:, 2]
    starts, ends = downward(nodes[on_edge, :2]).T
    points[on_edge] = _crossings(lattice[starts], lattice[ends], labels[starts], labelling)
    _centre_junctions(points, faces, on_edge)
    beside, numbers = np.unique(labels[across], axis=0, return_inverse=True)
    return SharedWalls(Triangles(points, faces, labels=numbers.ravel()), beside)
