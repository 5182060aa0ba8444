import json

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support.environment import SAMPLES
from tests.support.files import read_model, report_in
from tests.support.measures import scipy_points

PLATE = SAMPLES / "solids/plate_with_hole.step"
PORTED_BALL = SAMPLES / "solids/ported_ball.step"
TURN = Rotation.from_rotvec([0.7, -1.9, 0.4]).as_matrix()


def side_grids(folder, steps):
    """For each outer side of the result, its boundary id and its points by SciPy."""
    model, line = read_model(folder / "volume.json"), np.linspace(0, 1, steps)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    ids = json.loads((folder / "volume.json").read_text())["volparam"].get("topology", {}).get("boundary_ids")
    for patch, side_ids in zip(model.patches, ids or [range(1, 7)]):
        for side, number in enumerate(side_ids):
            if number:
                yield number, scipy_points(patch, np.insert(grid, side // 2, side % 2, axis=-1))


def assert_follows_its_faces(occ, folder, path, tolerance=1e-4):
    """Each side lies on the face of its id, and the sides of an id have that face's area."""
    faces, report = list(occ.faces(occ.read(path))), report_in(folder)
    areas = np.zeros(len(faces))
    for number, points in side_grids(folder, 41):
        diagonals = points[1:, 1:] - points[:-1, :-1], points[1:, :-1] - points[:-1, 1:]
        areas[number - 1] += np.linalg.norm(np.cross(*diagonals), axis=-1).sum() / 2
        probes = points[[0, 7, 22, 40], [13, 30, 18, 40]]
        assert occ.distances(faces[number - 1], probes).max() <= tolerance * report["solid"]["diagonal"]
    np.testing.assert_allclose(areas, [occ.area(face) for face in faces], rtol=0.005)
    assert report["boundary"]["deviation"] <= tolerance


SHIFT = np.array([300.0, -20, 45])


def _lathe(cad, profile):
    return cad.revolution(cad.polygon(profile))


# Each has a function that draws it, its volume, and the most patches that it may take.
SOLIDS = {
    "cylinder": (lambda cad, _: cad.cylinder((0, 0, 0), 3, (0, 0, 7)), 63 * np.pi, 5),
    "tube": (lambda cad, _: _lathe(cad, [(2, 0), (3, 0), (3, 5), (2, 5)]), 25 * np.pi, 4),
    "sphere": (lambda _, occ: occ.sphere(3), 36 * np.pi, 7),
    "hollow sphere": (lambda cad, occ: cad.cut(occ.sphere(3), occ.sphere(2)), 76 / 3 * np.pi, 6),
    "torus": (lambda cad, _: cad.revolution(cad.circle((5, 0), 2)), 40 * np.pi**2, 20),
    "shaft": (
        lambda cad, _: _lathe(cad, [(0, 0), (3, 0), (3, 2), (2, 2), (1, 5), (0, 5)]),
        (18 + 7) * np.pi,
        20,
    ),
    "angle": (
        lambda cad, _: cad.prism(cad.polygon([(0, 0), (7, 0), (7, 1), (2, 1), (2, 5), (0, 5)]), (1, 0, 3)),
        45,
        3,
    ),
    "loft": (
        lambda cad, _: cad.loft(cad.circle((0, 0, 0), 3), cad.circle((1, 2, 6), 2)),
        38 * np.pi,
        5,
    ),
    "box cut askew": (
        lambda cad, _: cad.cut(
            cad.box((0, 0, 0), (4, 5, 9)),
            cad.prism(cad.polygon([(-9, -9, 0.5), (9, -9, 5), (9, 11, 10), (-9, 11, 5.5)]), (0, 0, 20)),
        ),
        20 * (0.5 + 11 / 4 + 11.5 / 4),
        1,
    ),
    "pocket": (
        lambda cad, _: cad.cut(cad.box((0, 0, 0), (8, 7, 4)), cad.cylinder((3, 3, 1), 2, (0, 0, 5))),
        224 - 12 * np.pi,
        16,
    ),
    "slots from two sides": (
        lambda cad, _: cad.cut(
            cad.box((0, 0, 0), (6, 7, 8)),
            cad.box((2, -1, 6), (4, 9, 9)),
            cad.prism(cad.polygon([(-1, 0, 0), (-1, 2, 0), (-1, 0, 3)]), (9, 0, 0)),
            cad.prism(cad.polygon([(6, 7, -1), (5, 7, -1), (6, 5, -1)]), (0, 0, 10)),
        ),
        336 - 28 - 18 - 8,
        120,
    ),
    "tetrahedron": (
        lambda cad, _: cad.cut(cad.box((0, 0, 0), (4, 4, 4)), cad.cylinder((1, 1, 1), 20, (9, 9, 9))),
        4.5,
        4,
    ),
}


def with_crossing_bores(cad):
    """A block with two bores that cross askew. It gets no blocks with any time limit."""
    bores = cad.cylinder((4, 3, -1), 2, (0, 0, 9)), cad.cylinder((-1, 4.5, 1), 1.3, (10, 0, 4))
    return cad.cut(cad.box((0, 0, 0), (8, 7, 6)), *bores)


def horn(cad):
    """The corner that a round of radius 4 leaves of a square, 3 thick. It ends in two knife edges."""
    return cad.cut(cad.box((0, 0, 0), (4, 4, 3)), cad.cylinder((4, 4, -1), 4, (0, 0, 5)))


def as_drawn(points):
    """Points of a solid that was turned and moved, where they were before."""
    return (points - SHIFT) @ TURN
