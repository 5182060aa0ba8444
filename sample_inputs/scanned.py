"""Triangle meshes and a layout of hexahedra, as a scanner and a mesher would give them."""

from collections.abc import Callable

import numpy as np

from volparam.geometry.triangles import Triangles, grid_triangles
from volparam.spline.arrays import Array, mesh, unit


def round_about(radius: Callable[[Array], Array], steps: int) -> Triangles:
    """The closed surface at this `radius` in each unit direction (n, 3), with `steps` across a sixth."""
    square, points, faces = mesh([np.arange(-steps, steps + 1, 2)] * 2), list[Array](), []
    for axis in range(3):
        for sign in (1, -1):
            faces.append(len(points) * len(square) + grid_triangles(steps + 1, steps + 1)[:, ::sign])
            points.append(np.roll(np.c_[square, np.full(len(square), sign * steps)], axis, axis=1))
    corners, labels = np.unique(np.concatenate(points), axis=0, return_inverse=True)
    directions = unit(np.tan(corners / steps * np.pi / 4))
    return Triangles(directions * radius(directions)[:, None], labels.ravel()[np.concatenate(faces)])


def knucklebone(steps: int = 18) -> Triangles:
    """A bent bone with four knobs."""
    knobs = unit(np.array([[1, 0.55, 0.1], [1, -0.5, -0.1], [-1, 0.1, 0.6], [-1, -0.2, -0.45]]))
    ball = round_about(lambda way: 0.6 + np.exp(14 * (way @ knobs.T - 1)) @ [0.75, 0.6, 0.7, 0.55], steps)
    x, y, z = ball.points.T
    return Triangles(20 * np.c_[1.4 * x, y, z + 0.12 * x**2], ball.faces)


def _closed_grid(points: Array) -> Triangles:
    """A grid of `points` (m, n, 3) whose rows and columns both come round."""
    rows, columns = points.shape[:2]
    numbers = np.pad(np.arange(rows * columns).reshape(rows, columns), (0, 1), "wrap")
    return Triangles(points.reshape(-1, 3), numbers.ravel()[grid_triangles(rows + 1, columns + 1)])


def neckbone(steps: int = 24) -> Triangles:
    """A ring with a stout body on one side and three spurs, much like a vertebra."""
    along, about = np.meshgrid(*(2 * np.pi * np.arange(n) / n for n in (4 * steps, steps)), indexing="ij")

    def bump(centre: float, sharpness: float, tilt: float) -> Array:
        return np.exp(sharpness * (np.cos(along - centre) - 1) + 3 * (np.cos(about - tilt) - 1))

    body = np.exp(2.5 * (np.cos(along) - 1))
    spurs = 17 * bump(np.pi, 50, -0.3) + 12 * bump(1.75, 45, 0.25) + 11 * bump(-1.8, 45, 0.2)
    tube = 3 + 6 * body + spurs
    radius = 11 + 5 * body + tube * np.cos(about)
    return _closed_grid(
        np.stack([radius * np.cos(along), radius * np.sin(along), tube * np.sin(about)], axis=-1)
    )


def shank(steps: int = 28) -> Triangles:
    """The rough shaft of a long bone, sawn off and open at z = 0 and at z = 80, where it is narrower."""
    angles = np.arange(steps) * 2 * np.pi / steps
    around, along = mesh([angles, np.linspace(0, 1, steps + 1)]).reshape(-1, 2).T
    radii = 9 + 10 * (along - 0.6) ** 2 + 0.7 * np.cos(3 * around + 2 * along) + 0.9 * np.cos(2 * around)
    radii += np.random.default_rng(0).normal(scale=0.04, size=len(radii))
    points = np.c_[radii * np.cos(around), radii * np.sin(around), 80 * along]
    # The last row of the grid is its first again.
    return Triangles(points, grid_triangles(steps + 1, steps + 1) % len(points))


def _on_collar(angles: Array, across: Array, up: Array) -> Array:
    """An oval ring with a slanted top. `across` and `up` run from 0 to 1."""
    radius = 8 + 6 * across
    x, y = 1.25 * radius * np.cos(angles), radius * np.sin(angles)
    return np.stack([x, y, up * (8 + 0.15 * x)], axis=-1)


def collar(steps: int = 72) -> Triangles:
    """It has one handle, and four sharp edges."""
    angles = 2 * np.pi * np.arange(steps)[:, None] / steps
    return _closed_grid(_on_collar(angles, np.array([0, 1, 1, 0]), np.array([0, 0, 1, 1])))


def collar_blocks(count: int = 6) -> tuple[Array, Array]:
    """Points (m, 3), and hexahedra (count, 8) in VTK's order."""
    points = collar(count).points
    near = 4 * np.arange(count)[:, None]
    far = (near + 4) % len(points)
    return points, np.c_[near, near + 1, far + 1, far, near + 3, near + 2, far + 2, far + 3]


def _rows(start: str, rows: Array) -> str:
    return "".join(start + " ".join(f"{value:.6g}" for value in row) + "\n" for row in rows.round(4) + 0)


def obj_text(surface: Triangles) -> str:
    return "# Synthetic\n" + _rows("v ", surface.points) + _rows("f ", surface.faces + 1)


def stl_text(surface: Triangles) -> str:
    facets = (
        f"{_rows('facet normal ', normal[None])}outer loop\n{_rows('vertex ', corners)}endloop\nendfacet\n"
        for normal, corners in zip(unit(surface.doubled_areas), surface.points[surface.faces])
    )
    return f"solid synthetic\n{''.join(facets)}endsolid synthetic\n"


def vtk_text(points: Array, blocks: Array) -> str:
    count = len(blocks)
    return (
        f"# vtk DataFile Version 3.0\nSynthetic\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS {len(points)} double\n"
        f"{_rows('', points)}CELLS {count} {9 * count}\n{_rows('8 ', blocks)}CELL_TYPES {count}\n"
        + "12\n"
        * count
    )
