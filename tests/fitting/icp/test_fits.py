import re

import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import volparam
from sample_inputs.scanned import collar, collar_blocks, knucklebone, obj_text, vtk_text
from tests.support.environment import cases
from tests.support.files import read_model, report_in
from tests.support.measures import scipy_jacobians, scipy_points
from tests.support.meshes import COLLAR, side_params, true_distance
from volparam.geometry.triangles import Triangles


def written(path, surface):
    trimesh.Trimesh(surface.points, surface.faces, process=False).export(path, digits=12)
    return path


@pytest.mark.usefixtures("rough_fit")
@pytest.mark.parametrize("degree", [1, 3])
def test_the_degree_and_the_cap_are_obeyed(egg, degree):
    options = volparam.Options(degree=degree, max_control_points=900, fit_tolerance=0.015)
    report = volparam.parameterize(egg, options).report
    assert report["degrees"] == [degree] * 3 and report["control_points"] <= 900
    assert report["fit"]["distance_max"] <= 0.015


@pytest.mark.corpus
def test_a_mesh_may_be_turned_tiny_and_far_away(cli, tmp_path):
    bone = knucklebone(14)
    points = 1e-3 * Rotation.random(random_state=1).apply(bone.points) + [400, -900, 30]
    path = written(tmp_path / "bone.obj", Triangles(points, bone.faces[:, ::-1]))
    cli("run", path, "-o", tmp_path / "out", "--fit-tolerance", 0.006)
    assert true_distance(tmp_path / "out/volume.json", path) <= 0.006


@pytest.mark.slow
def test_a_box_keeps_its_sharp_edges(cli, tmp_path):
    mesh = trimesh.creation.box([1, 2, 3.5], trimesh.transformations.rotation_matrix(0.7, [1, 2, 3]))
    mesh.export(path := tmp_path / "box.stl")
    cli("run", path, "-o", tmp_path / "out", "--fit-tolerance", 0.001)
    corners = read_model(tmp_path / "out/volume.json").patches[0].points[np.ix_(*[[0, -1]] * 3)].reshape(8, 3)
    assert KDTree(corners).query(mesh.vertices)[0].max() < 0.005


@pytest.mark.usefixtures("one_start")
def test_padding_gives_a_boundary_without_creases(cli, egg, tmp_path):
    cli("run", egg, "-o", tmp_path / "out", "--layout", "padded")
    report, result = report_in(tmp_path / "out"), tmp_path / "out/volume.json"
    assert report["patch_count"] == 7 and report["quality"]["scaled_jacobian_min"] > 0.3
    assert true_distance(result, egg) <= 0.01 and report["fit"]["layout"] == "padded"
    params = side_params(5, np.linspace(0, 1, 13))
    pads = read_model(result).patches[1:]
    points = np.concatenate([scipy_points(pad, params) for pad in pads])
    normals = np.concatenate([np.cross(*scipy_jacobians(pad, params).swapaxes(0, 1)[:2]) for pad in pads])
    first, second = (normals / np.linalg.norm(normals, axis=1)[:, None])[
        KDTree(points).query_pairs(1e-9, output_type="ndarray").T
    ]
    assert len(first) > 100 and np.degrees(np.arccos(min((first * second).sum(axis=1)))) < 6


@pytest.mark.parametrize("spoiled", cases([False, True], quick=[True]))
def test_blocks_follow_a_handle_and_its_sharp_edges(cli, tmp_path, spoiled):
    points, blocks = collar_blocks()
    if spoiled:
        blocks[::2] = np.roll(blocks[::2], 4, axis=1)  # left-handed
        points[0] = points[1] + 0.15 * (points[1] - points[0])  # inverted at a corner
        points += np.random.default_rng(0).normal(0, 0.3, points.shape)
    (layout := tmp_path / "blocks.vtk").write_text(vtk_text(points, blocks))
    cli("run", COLLAR, "--layout", layout, "-o", tmp_path / "out")
    result = tmp_path / "out/volume.json"
    assert report_in(tmp_path / "out")["patch_count"] == 6 and true_distance(result, COLLAR, 40) <= 0.01
    params = np.concatenate([side_params(side, np.linspace(0, 1, 150)) for side in range(6)])
    on_edges = params[((params == 0) | (params == 1)).sum(axis=1) > 1]
    edges = np.concatenate([scipy_points(patch, on_edges) for patch in read_model(result).patches])
    assert KDTree(edges).query(collar().points)[0].max() < 0.004 * collar().diagonal


def dished_plate(thickness):
    plate = trimesh.creation.box([50, 30, thickness]).subdivide().subdivide().subdivide()
    x, y, z = plate.vertices.T
    return Triangles(np.c_[x, y, z + (x**2 - y**2) / 200], np.array(plate.faces))


@pytest.mark.slow
@pytest.mark.usefixtures("one_start")
def test_a_wall_thinner_than_the_tolerance_keeps_its_volume(cli, tmp_path):
    (path := tmp_path / "plate.obj").write_text(obj_text(dished_plate(0.5)))
    cli("run", path, "-o", tmp_path)
    assert report_in(tmp_path)["volume"] == pytest.approx(750, rel=0.02)


@pytest.mark.slow
def test_the_volume_of_a_slender_body_costs_at_most_one_more_net(cli, tmp_path):
    ball = trimesh.creation.icosphere(3)
    x, y, z = ball.vertices.T
    spindle = Triangles(np.c_[50 * x, 5 * y + 8 * x**2, 5 * z], np.array(ball.faces))
    (path := tmp_path / "spindle.obj").write_text(obj_text(spindle))
    progress = cli("fit", path, "-o", tmp_path / "fit.json", "--layout", "padded").stderr
    distances = [float(found) for found in re.findall(r"control points: largest distance (\S+)", progress)]
    assert 1 <= sum(distance < 0.01 for distance in distances) <= 2


@pytest.mark.usefixtures("rough_fit")
def test_a_fit_that_cannot_get_the_volume_is_never_a_result(cli, tmp_path, monkeypatch):
    (path := tmp_path / "bone.obj").write_text(obj_text(knucklebone(8)))
    flags = ["--fit-tolerance", 0.3, "--degree", 1, "--max-control-points", 12]
    cli("run", path, "-o", tmp_path / "held", *flags)
    report = report_in(tmp_path / "held")
    assert report["volume"] == pytest.approx(report["mesh"]["volume"], rel=0.02)
    monkeypatch.setattr("volparam.fitting.icp.penalties._VOLUME_STIFFNESS", 0.0)
    message = cli("run", path, "-o", tmp_path, *flags, expect=1).stderr
    assert "Its volume is" in message and "--max-control-points" in message
    assert report_in(tmp_path)["verdict"] == "misfit" and not (tmp_path / "volume.json").exists()
