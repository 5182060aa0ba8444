"""The surfaces and regions that are found on Open CASCADE's triangles, and what stays a scan."""

from collections import Counter

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sample_inputs.scanned import knucklebone
from tests.support.environment import cases
from tests.support.marks import tessellated
from tests.support.meshes import as_trimesh, cleaned, from_trimesh, voxel_skin
from volparam.geometry.triangles import Triangles
from volparam.recognition.faces import recognised
from volparam.recognition.primitives import Primitive
from volparam.recognition.tessellation import Unrecognised

TURN = Rotation.random(random_state=3).as_matrix()


def rounded_boss(cad, occ):
    return occ.with_broken_edges(cad.cylinder((0, 0, 0), 10, (0, 0, 12)), 3, 12)


def hexagon(cad, _):
    corners = 10 * np.exp(1j * np.pi / 3 * np.arange(6))
    return cad.prism(cad.polygon(np.c_[corners.real, corners.imag]), (0, 0, 8))


# Each has its surfaces by kind, its radii, and its number of smooth regions.
SOLIDS = {
    "plate": (lambda cad, _: cad.plate_with_hole(), {"plane": 6, "cylinder": 1}, [5], 7),
    "hexagon": (hexagon, {"plane": 8}, [], 8),
    "cone": (lambda cad, _: cad.cone((0, 0, 0), (10, 4), (0, 0, 15)), {"plane": 2, "cone": 1}, None, 3),
    "rounded boss": (rounded_boss, {"plane": 2, "cylinder": 1, "torus": 1}, [7, 10], 2),
    "dimple": (
        lambda cad, _: cad.cut(cad.box((-9, -9, -9), (9, 9, 0)), cad.ball((0, 0, 2), 6)),
        {"plane": 6, "sphere": 1},
        [6],
        7,
    ),
    "bracket": (lambda cad, _: cad.bracket(), {"plane": 5, "cylinder": 6}, [5, 5, 6, 10, 14, 14], 8),
}


def found_on(surface):
    surface = cleaned(surface).surface
    return recognised(surface, surface.labels, 0.006 * surface.diagonal)


@pytest.mark.parametrize("digits", [7, 6])
@pytest.mark.parametrize("name", cases(SOLIDS, quick=["plate", "hexagon", "rounded boss", "dimple"]))
def test_the_surfaces_are_found_however_the_part_lies_and_is_rounded(cad, occ, tmp_path, name, digits):
    make, kinds, radii, regions = SOLIDS[name]
    surface = tessellated(cad, cad.placed(make(cad, occ), TURN, (40, -25, 7)), tmp_path / "a.stl")
    points = np.array([float(f"{value:.{digits}g}") for value in surface.points.ravel()]).reshape(-1, 3)
    found = found_on(Triangles(points, surface.faces))
    surfaces = [face.surface for face in found.faces]
    assert Counter(each.kind for each in surfaces) == kinds and found.regions.max() + 1 == regions
    if radii is not None:
        assert sorted(each.radius for each in surfaces if each.kind != "plane") == pytest.approx(
            radii, rel=1e-4
        )


def test_a_twisted_wall_is_one_spline(cad, occ, tmp_path):
    found = found_on(tessellated(cad, occ.loft(), tmp_path / "a.stl"))
    assert Counter(isinstance(face.surface, Primitive) for face in found.faces) == {True: 2, False: 4}
    assert found.freeform_error < 0.01


def noisy_box():
    box = from_trimesh(as_trimesh(voxel_skin(np.ones((12, 8, 6), dtype=bool))).subdivide())
    return Triangles(
        box.points + np.random.default_rng(0).normal(scale=0.02, size=box.points.shape), box.faces
    )


def voxel_ball():
    return voxel_skin(np.linalg.norm(np.indices((15, 15, 15)) - 7, axis=0) < 7.2)


@pytest.mark.parametrize("make", [noisy_box, voxel_ball, lambda: knucklebone(8), lambda: knucklebone(18)])
def test_noise_and_voxel_steps_are_no_faces(make):
    with pytest.raises(Unrecognised, match="^$"):
        found_on(make())
