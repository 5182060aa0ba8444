"""One patch for a mesh: boxes inside it, in a few alignments, for the fit to start from.

A box has the solid's centre and second moments, scaled down. That leaves its rotation free, so the principal
axes are tried, turns of them, and the frame that most of the surface faces along.
"""

import numpy as np

from volparam.geometry.triangles import Triangles, search_tree
from volparam.patches.model import Model
from volparam.spline.arrays import Array, mesh, unit
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# Cells in all, shared among the axes by their lengths.
_CELLS = 50
# A box whose scaled Jacobian is lower, as one turned across a thin shape has, is not worth trying.
_LEAST_SQUARENESS = 0.4
_SAMPLES = 3000


def _along_flat_faces(surface: Triangles, start: Array) -> Array:
    """The frame near `start` that most of the surface faces along, which suits a boxy shape."""
    normals = surface.doubled_areas[surface.spread(_SAMPLES)[1]]
    normals, frame = normals / np.linalg.norm(normals, axis=1, keepdims=True), start
    for _ in range(30):
        left, _, right = np.linalg.svd((normals @ frame.T).T ** 5 @ normals)
        frame = left @ right
    return frame


def _frames(surface: Triangles, covariance: Array) -> list[Array]:
    """Rows are a box's axes: the principal ones, those turned by 45° about each, and those of flat faces."""
    principal = np.linalg.eigh(covariance)[1].T
    half = np.sqrt(0.5)
    eighth = np.array([[1, 0, 0], [0, half, half], [0, -half, half]])
    turned = [np.roll(eighth, shift, axis=(0, 1)) @ principal for shift in range(3)]
    return [principal, *turned, _along_flat_faces(surface, principal)]


def core_of(surface: Triangles) -> Array:
    """The centre of the largest ball inside. Balls touch the surface, and shrink until they are empty."""
    points, triangles = surface.spread(_SAMPLES)
    normals, tree = unit(surface.doubled_areas[triangles]), search_tree(points)
    radii = np.full(len(points), surface.diagonal / 2)
    for _ in range(12):
        chords = points[tree.query(points - radii[:, None] * normals)[1]] - points
        depths = -(chords * normals).sum(axis=1)
        through = (chords**2).sum(axis=1) / np.maximum(2 * depths, 1e-9)
        radii = np.where(depths > 1e-9, np.minimum(radii, through), radii)
    return (points - radii[:, None] * normals)[radii.argmax()]


def _box(centre: Array, edges: Array, cells: Array, degree: int) -> Model:
    """A right-handed one, with these `edges` (3, 3) and so many `cells` along each."""
    bases = [KnotVector.uniform(degree, count + degree) for count in cells.tolist()]
    points = centre + (mesh([basis.greville for basis in bases]) - 0.5) @ edges * np.sign(
        np.linalg.det(edges)
    )
    return Model.of(Spline.polynomial(bases, points.reshape(*(cells + degree), 3)))


def boxes_in(
    surface: Triangles, share: float, degree: int, most: int, centre: Array | None = None
) -> list[Model]:
    """Boxes of this `share` of the size that has the moments of a closed surface near the origin.

    Each is within `most` control points, if one cell is. They lie in its middle, or at this `centre`.
    """
    middle, covariance = surface.moments
    values, vectors = np.linalg.eigh(covariance)
    stretch = (vectors * np.sqrt(np.maximum(values, 1e-8 * values.max()))) @ vectors.T
    boxes = []
    for frame in _frames(surface, covariance):
        edges = share * np.sqrt(12) * frame @ stretch  # a box of unit covariance is √12 wide
        sides = np.linalg.norm(edges, axis=1)
        if abs(np.linalg.det(edges)) < _LEAST_SQUARENESS * sides.prod():
            continue
        cells = np.clip(np.round(sides * np.cbrt(_CELLS / sides.prod())), 1, _CELLS).astype(int)
        while (cells + degree).prod() > most and cells.max() > 1:
            cells[cells.argmax()] -= 1
        boxes.append(_box(middle if centre is None else centre, edges, cells, degree))
    return boxes
