import numpy as np
import pytest

from tests.support.meshes import as_trimesh
from volparam.shapes.mesh.crossing import crossing_of
from volparam.shapes.mesh.marching import walls_between
from volparam.shapes.mesh.remeshing import decimated

BOX = np.array([[-1.0] * 3, [1.0] * 3])
# A ball's cap above z = 0.3, and the halves of the rest.
CAP = np.pi * 0.7**2 * (3 - 0.7) / 3
VOLUMES = {1: CAP, 2: (4 / 3 * np.pi - CAP) / 2, 3: (4 / 3 * np.pi - CAP) / 2}


def three_parts_of_a_ball(points):
    x, y, z = points.T
    return np.where(z > 0.3, 1, np.where(x + 0.4 * y > 0, 2, 3)) * (np.linalg.norm(points, axis=1) < 1)


def assert_closed_skins(walls, rel):
    for material, volume in VOLUMES.items():
        skin = as_trimesh(walls.skin_of(material).part())
        assert skin.is_watertight and skin.is_winding_consistent and skin.euler_number == 2
        assert skin.volume == pytest.approx(volume, rel=rel)
    assert not crossing_of(walls.triangles)


def test_each_material_has_a_closed_skin_however_few_triangles_are_left():
    walls = walls_between(three_parts_of_a_ball, BOX, 0.07)
    assert walls.beside.tolist() == [[1, 0], [2, 0], [2, 1], [3, 0], [3, 1], [3, 2]]
    assert_closed_skins(walls, 0.015)
    assert_closed_skins(smooth := walls.smoothed(), 0.02)
    coarse = smooth._replace(triangles=decimated(smooth.triangles, 0.03, 1.0, with_junctions=True))
    assert len(coarse.triangles.faces) < 500
    assert_closed_skins(coarse.straddling(smooth), 0.04)
    assert coarse.skin_of(2).volume < 0.96 * VOLUMES[2]


@pytest.mark.parametrize("seed", range(3))
def test_so_it_has_where_the_labels_are_noise(seed):
    labels = np.random.default_rng(seed).integers(4, size=(5, 5, 5))

    def labelling(points):
        cells = np.floor((points + 1) * 2.5).astype(int).clip(0, 4)
        return labels[*cells.T] * (np.abs(points).max(axis=1) < 1)

    walls = walls_between(labelling, BOX, 0.17)
    for material in (1, 2, 3):
        skin = as_trimesh(walls.skin_of(material).part())
        assert skin.is_watertight and skin.is_winding_consistent and skin.volume > 0
