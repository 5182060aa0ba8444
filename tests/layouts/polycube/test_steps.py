import numpy as np
import pytest
import trimesh
from scipy.ndimage import gaussian_filter, label
from scipy.spatial.transform import Rotation

from tests.support.meshes import as_trimesh, from_trimesh, hollow_ball, voxel_skin
from volparam.geometry.triangles import Triangles
from volparam.layouts.polycube.cubes import IS_CORNER, masks_of
from volparam.layouts.polycube.deformation import bent, best_frame
from volparam.layouts.polycube.padding import padded_blocks
from volparam.layouts.polycube.polycubes import polycubes
from volparam.layouts.polycube.sheet_collapse import collapsed
from volparam.layouts.polycube.terraces import level_terraces
from volparam.layouts.polycube.voxels import Voxels, voxels_in
from volparam.runtime.monitor import Monitor
from volparam.shapes.mesh.thickness import thickness_of


class EvenSizes:
    def __init__(self, size, step=np.inf):
        self.near = lambda points: np.full(len(points), float(size))
        self.highest_steps = lambda points: np.full(len(points), float(step))


def voxels_of(filled):
    return Voxels(np.pad(filled, 2), np.zeros(3), 1.0, 0)


def skin_of(cubes):
    quads = [cubes.cells[cubes.outer[:, side]].take(side % 2, 1 + side // 2) for side in range(6)]
    faces = np.concatenate(quads).reshape(-1, 4)[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3)
    return trimesh.Trimesh(cubes.points, faces, process=False)


def test_the_best_frame_puts_a_turned_bracket_on_the_axes():
    bracket = voxel_skin(np.array([[[1], [1]], [[1], [0]]]), (2, 3, 7))
    turn = Rotation.random(random_state=3).as_matrix()
    frame = best_frame(Triangles(bracket.points @ turn.T, bracket.faces))
    assert np.abs(frame @ turn).max(axis=1) == pytest.approx(1, abs=1e-6) and np.linalg.det(frame) > 0


def test_bending_straightens_a_slanted_limb_and_widens_a_narrow_gap():
    fork = np.ones((3, 12, 1), dtype=bool)
    fork[1, 3:] = False
    skin = voxel_skin(fork)
    x, y, z = skin.points.T
    x = np.interp(x, [0, 1, 2, 3], [0, 1, 1.1, 2.1]) + 0.4 * np.maximum(y - 6, 0)
    straight = bent(thickness_of(Triangles(np.c_[x, y, z], skin.faces)), np.eye(3), 0.5)
    mesh = as_trimesh(straight)
    assert np.average(np.abs(mesh.face_normals).max(axis=1), weights=mesh.area_faces) > 0.98
    filled = voxels_in(straight, 0.2, 0).filled
    assert label(filled[:, filled.shape[1] // 2 :])[1] == 2


@pytest.mark.slow
def test_steep_pits_that_face_each_other_leave_no_tunnel():
    ball = trimesh.creation.icosphere(4)
    x, y, z = ball.vertices.T
    apple = thickness_of(
        Triangles(np.c_[x, y, z * np.interp(np.hypot(x, y), [0, 0.25], [0.12, 0.6])], ball.faces)
    )
    assert voxels_in(bent(apple, np.eye(3), 0.09), 0.03, 0).genus == 1
    found = next(polycubes(apple, np.zeros((0, 3)), 0, 0, 2, Monitor()))
    assert voxels_in(found.bent, 0.03, 0).genus == 0
    assert found.bent.volume == pytest.approx(apple.mesh.volume, rel=0.3)


@pytest.mark.parametrize(
    ("surface", "genus", "cavities"),
    [(from_trimesh(trimesh.creation.torus(1, 0.3)), 1, 0), (hollow_ball(), 0, 1)],
)
def test_voxels_have_the_meshs_volume_handles_and_cavities(surface, genus, cavities):
    voxels = voxels_in(surface, 0.05, 3)
    assert (voxels.genus, voxels.cavities) == (genus, cavities)
    assert voxels.volume == pytest.approx(as_trimesh(surface).volume, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_no_step_changes_the_topology_of_a_sponge(seed):
    sponge = gaussian_filter(np.random.default_rng(seed).normal(size=(13, 11, 9)), 1.1) > -0.03
    voxels = voxels_in(voxel_skin(sponge), 0.7, 0)
    euler = skin_of(voxels.as_cubes()).euler_number
    assert euler == 2 - 2 * voxels.genus < 2
    before = len(voxels.as_cubes().cells)
    level_terraces(voxels, EvenSizes(10), 0.3)
    blocks = collapsed(voxels.as_cubes(), EvenSizes(10), 1.0)
    skin = skin_of(blocks)
    assert skin.is_watertight and skin.euler_number == euler and len(blocks.cells) < before / 4
    assert (blocks.points[blocks.cells[:, 1, 1, 1]] > blocks.points[blocks.cells[:, 0, 0, 0]]).all()


def test_terraces_and_pits_are_levelled_and_a_tower_stays():
    filled = np.zeros((20, 16, 14), dtype=bool)
    filled[:, :, :6] = filled[3:9, 2:7, 6] = filled[12:15, 9:12] = True
    filled[16, 3, 5] = filled[0, :, 0] = False
    level_terraces(voxels := voxels_of(filled), EvenSizes(4), 0.3)
    assert IS_CORNER[masks_of(voxels.filled)].sum() == 16 and voxels.filled[15, 12, 15]


@pytest.mark.parametrize(("sizes", "count"), [(EvenSizes(20), 1), (EvenSizes(1), 3), (EvenSizes(20, 1.5), 3)])
def test_a_step_goes_unless_it_is_high_for_its_place_or_sharp(sizes, count):
    filled = np.ones((12, 5, 8), dtype=bool)
    filled[5:, :, 6:] = False
    assert len(collapsed(voxels_of(filled).as_cubes(), sizes, 0.3).cells) == count


def test_padding_leaves_each_patch_one_outer_side_at_most():
    frame = np.ones((3, 3, 1), dtype=bool)
    frame[1, 1] = False
    model = padded_blocks(voxels_of(frame).as_cubes(), EvenSizes(1))
    assert model.topology.outer.sum(axis=1).tolist() == [0] * 8 + [1] * 32
    for patch in model.patches:
        edges = np.broadcast_arrays(*(np.diff(patch.points, axis=axis) for axis in range(3)))
        assert np.linalg.det(np.stack(edges, axis=-1)).min() > 0
