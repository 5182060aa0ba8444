"""From a mesh to a proved model."""

import json
import re
import shutil

import numpy as np
import pytest
import trimesh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import volparam
from sample_inputs.scanned import collar, collar_blocks, knucklebone, obj_text, round_about, vtk_text
from sample_inputs.sculpt import fitted
from tests.support import (
    SAMPLES,
    SHARED,
    judge,
    needs_shared,
    outside_program,
    read_model,
    report_in,
    scipy_jacobians,
    scipy_points,
    touching_sides,
)
from volparam.boundary.crossing import crossing_points
from volparam.boundary.facets import Shell
from volparam.frontends.mesh.cleaning import cleaned
from volparam.frontends.mesh.fit.correspondences import (
    IcpSettings,
    Matching,
    crease_penalties,
    sharp_edge_penalties,
    surface_penalties,
)
from volparam.frontends.mesh.fit.energy import FittingEnergy
from volparam.frontends.mesh.fit.level import RefinementLevel
from volparam.frontends.mesh.fit.probes import Probes
from volparam.frontends.mesh.fit.target import Target
from volparam.frontends.mesh.hausdorff import boundary_triangles
from volparam.frontends.mesh.layouts.box import boxes_in
from volparam.geometry.triangles import Triangles, grid_triangles
from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.patches.model import Model
from volparam.pipeline.context import working
from volparam.runtime.monitor import Monitor
from volparam.spline.knots import KnotVector

BONE = SAMPLES / "meshes/knucklebone.obj"
COLLAR, BLOCKS = SAMPLES / "meshes/collar.stl", SAMPLES / "meshes/collar_blocks.vtk"


def side_params(side, line):
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    return np.insert(grid, side // 2, side % 2, axis=-1).reshape(-1, 3)


def outer_sides(patches):
    inner = {end for pair in touching_sides(patches, 1e-7) for end in pair}
    return [(patch, side) for k, patch in enumerate(patches) for side in range(6) if (k, side) not in inner]


def true_distance(result, mesh_file, count=100):
    """Both ways over the diagonal, by SciPy's evaluator and libigl."""
    mesh, to_mesh = trimesh.load_mesh(mesh_file), outside_program("igl").point_mesh_squared_distance
    sides = outer_sides(read_model(result).patches)
    skin = np.concatenate(
        [scipy_points(patch, side_params(side, np.linspace(0, 1, count))) for patch, side in sides]
    )
    faces = np.concatenate([grid_triangles(count, count) + k * count**2 for k in range(len(sides))])
    on_mesh = np.r_[mesh.vertices, mesh.triangles_center]
    squares = max(to_mesh(skin, mesh.vertices, mesh.faces)[0].max(), to_mesh(on_mesh, skin, faces)[0].max())
    return np.sqrt(squares) / np.linalg.norm(mesh.extents)


def written(path, surface):
    trimesh.Trimesh(surface.points, surface.faces, process=False).export(path, digits=12)
    return path


@pytest.fixture
def egg(tmp_path):
    ball = round_about(lambda way: 1 + 0.2 * way[:, 0] + 0.1 * way[:, 1] * way[:, 2], 12)
    (path := tmp_path / "egg.obj").write_text(obj_text(Triangles(ball.points * [1.5, 1, 0.7], ball.faces)))
    return path


def test_a_scan_becomes_one_proved_patch_and_each_step_can_run_alone(cli, tmp_path):
    progress = cli("run", BONE, "-o", tmp_path / "run").stderr
    report, result = report_in(tmp_path / "run"), tmp_path / "run/volume.json"
    assert (report["verdict"], report["patch_count"]) == ("proved", 1) and report["control_points"] < 3000
    assert report["fit"]["distance_max"] == pytest.approx(distance := true_distance(result, BONE), rel=0.1)
    assert distance <= 0.01 and report["boundary"]["deviation"] == report["fit"]["distance_max"]
    assert report["volume"] == pytest.approx(trimesh.load_mesh(BONE).volume, rel=0.03)
    told = [float(line.split()[-1]) for line in progress.splitlines() if "control points: largest" in line]
    assert told[0] > 0.01 >= told[-1]
    given = BONE
    for stage, name in (
        ("fit", "fit"),
        ("harmonic", "harmonic"),
        ("bijective", "bijective"),
        ("mips", "volume"),
    ):
        cli(stage, given, "-o", given := tmp_path / f"{name}.json", "--threads", 1)
        assert given.read_bytes() == (tmp_path / "run" / given.name).read_bytes()
    assert volparam.check(result)["fit"] == report["fit"]


def test_a_fit_is_resumed_unless_it_is_stale_or_edited(cli, egg, tmp_path):
    def resumed(*flags):
        cli("run", egg, "-o", tmp_path / "out", *flags)
        return report_in(tmp_path / "out")["resumed"]

    assert resumed() == []
    assert resumed() == ["fit", "harmonic", "bijective", "mips"]
    assert resumed("--delta", 0.01) == ["fit", "harmonic"]
    assert resumed("--fit-tolerance", 0.02) == []
    stored = json.loads((path := tmp_path / "out/fit.json").read_text())
    stored["shape"]["data"][0]["control_points"]["points"][0][0] += 0.5
    path.write_text(edited := json.dumps(stored))
    assert resumed("--fit-tolerance", 0.02) == []
    assert (tmp_path / "out/fit.kept.json").read_text() == edited


def test_someone_elses_fit_file_matters_only_to_a_mesh(cli, egg, tmp_path):
    (theirs := tmp_path / "fit.json").write_text("mine")
    assert "did not write this" in cli("run", egg, "-o", tmp_path, expect=2).stderr
    cli("run", SAMPLES / "sheared_box.json", "-o", tmp_path)
    assert theirs.read_text() == "mine"


@pytest.mark.parametrize("degree", [1, 3])
def test_the_degree_and_the_cap_are_obeyed(egg, degree):
    options = volparam.Options(degree=degree, max_control_points=900, fit_tolerance=0.015)
    report = volparam.parameterize(egg, options).report
    assert report["degrees"] == [degree] * 3 and report["control_points"] <= 900
    assert report["fit"]["distance_max"] <= 0.015


def test_a_mesh_may_be_turned_tiny_and_far_away(cli, tmp_path):
    bone = knucklebone(14)
    points = 1e-3 * Rotation.random(random_state=1).apply(bone.points) + [400, -900, 30]
    path = written(tmp_path / "bone.obj", Triangles(points, bone.faces[:, ::-1]))
    cli("run", path, "-o", tmp_path / "out", "--fit-tolerance", 0.006)
    assert true_distance(tmp_path / "out/volume.json", path) <= 0.006


def test_a_box_keeps_its_sharp_edges(cli, tmp_path):
    mesh = trimesh.creation.box([1, 2, 3.5], trimesh.transformations.rotation_matrix(0.7, [1, 2, 3]))
    mesh.export(path := tmp_path / "box.stl")
    cli("run", path, "-o", tmp_path / "out", "--fit-tolerance", 0.001)
    corners = read_model(tmp_path / "out/volume.json").patches[0].points[np.ix_(*[[0, -1]] * 3)].reshape(8, 3)
    assert KDTree(corners).query(mesh.vertices)[0].max() < 0.005


def test_padding_gives_a_boundary_without_creases(cli, egg, tmp_path):
    cli("run", egg, "-o", tmp_path / "out", "--layout", "padded")
    report, result = report_in(tmp_path / "out"), tmp_path / "out/volume.json"
    assert report["patch_count"] == 7 and report["quality"]["scaled_jacobian_min"] > 0.3
    assert true_distance(result, egg) <= 0.01
    params = side_params(5, np.linspace(0, 1, 13))
    pads = read_model(result).patches[1:]
    points = np.concatenate([scipy_points(pad, params) for pad in pads])
    normals = np.concatenate([np.cross(*scipy_jacobians(pad, params).swapaxes(0, 1)[:2]) for pad in pads])
    first, second = (normals / np.linalg.norm(normals, axis=1)[:, None])[
        KDTree(points).query_pairs(1e-9, output_type="ndarray").T
    ]
    assert len(first) > 100 and np.degrees(np.arccos(min((first * second).sum(axis=1)))) < 6


@pytest.mark.parametrize("spoiled", [False, True])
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


def test_a_changed_layout_is_fitted_again_and_a_renamed_one_is_not(cli, tmp_path):
    layout = tmp_path / "blocks.vtk"
    shutil.copy(BLOCKS, layout)
    cli("run", COLLAR, "--layout", BLOCKS, "-o", tmp_path / "out")
    assert "resuming from fit.json" in cli("run", COLLAR, "--layout", layout, "-o", tmp_path / "out").stderr
    layout.write_text(vtk_text(*collar_blocks(5)))
    cli("run", COLLAR, "--layout", layout, "-o", tmp_path / "out")
    assert report_in(tmp_path / "out")["patch_count"] == 5
    assert "is the input" in cli("fit", COLLAR, "--layout", layout, "-o", layout, expect=2).stderr


@pytest.mark.parametrize(
    ("mesh", "flags", "remedy"),
    [(COLLAR, (), "1 handle (genus 1)"), (BONE, ("--max-control-points", 60), "Raise --max-control-points")],
)
def test_a_fit_outside_the_tolerance_is_never_a_result(cli, tmp_path, mesh, flags, remedy):
    cli("run", SAMPLES / "sheared_box.json", "-o", tmp_path)
    message = cli("run", mesh, "-o", tmp_path, *flags, expect=1).stderr
    report, attempt = report_in(tmp_path), tmp_path / "volume.uncertified.json"
    assert (report["verdict"], report["valid"]) == ("misfit", False)
    assert report["fit"]["distance_max"] == pytest.approx(true_distance(attempt, mesh), rel=0.05)
    for part in (f"{report['fit']['distance_max']:.3g}", "at point (", remedy, attempt.name):
        assert part in message
    assert {path.name for path in tmp_path.glob("*.json")} == {
        attempt.name,
        "report.json",
        "volume.previous.json",
    }
    assert volparam.check(attempt)["verdict"] == "misfit"
    for command in ("harmonic", "bijective", "mips"):
        cli(command, attempt, "-o", tmp_path / "next.json", expect=1)
        assert not (tmp_path / "next.json").exists()


def dished_plate(thickness):
    plate = trimesh.creation.box([50, 30, thickness]).subdivide().subdivide().subdivide()
    x, y, z = plate.vertices.T
    return Triangles(np.c_[x, y, z + (x**2 - y**2) / 200], np.array(plate.faces))


def test_a_wall_thinner_than_the_tolerance_keeps_its_volume(cli, tmp_path):
    (path := tmp_path / "plate.obj").write_text(obj_text(dished_plate(0.5)))
    cli("run", path, "-o", tmp_path)
    assert report_in(tmp_path)["volume"] == pytest.approx(750, rel=0.02)


def test_the_volume_of_a_slender_body_costs_at_most_one_more_net(cli, tmp_path):
    ball = trimesh.creation.icosphere(3)
    x, y, z = ball.vertices.T
    spindle = Triangles(np.c_[50 * x, 5 * y + 8 * x**2, 5 * z], np.array(ball.faces))
    (path := tmp_path / "spindle.obj").write_text(obj_text(spindle))
    progress = cli("fit", path, "-o", tmp_path / "fit.json", "--layout", "padded").stderr
    distances = [float(found) for found in re.findall(r"control points: largest distance (\S+)", progress)]
    assert 1 <= sum(distance < 0.01 for distance in distances) <= 2


def test_a_fit_that_cannot_get_the_volume_is_never_a_result(cli, tmp_path, monkeypatch):
    (path := tmp_path / "bone.obj").write_text(obj_text(knucklebone(8)))
    flags = ["--fit-tolerance", 0.3, "--degree", 1, "--max-control-points", 12]
    cli("run", path, "-o", tmp_path / "held", *flags)
    report = report_in(tmp_path / "held")
    assert report["volume"] == pytest.approx(report["mesh"]["volume"], rel=0.02)
    monkeypatch.setattr("volparam.frontends.mesh.fit.penalties._VOLUME_STIFFNESS", 0.0)
    message = cli("run", path, "-o", tmp_path, *flags, expect=1).stderr
    assert "Its volume is" in message and "--max-control-points" in message
    assert report_in(tmp_path)["verdict"] == "misfit" and not (tmp_path / "volume.json").exists()


def test_a_resumed_fit_warns_again_of_a_lost_handle(cli, tmp_path):
    washer = trimesh.creation.annulus(0.02, 6, 4, 32)
    washer.export(path := tmp_path / "washer.stl")
    for flags in ([], ["--delta", 0.01]):
        cli("run", path, "-o", tmp_path, "--fit-tolerance", 0.2, *flags)
        assert report_in(tmp_path)["warnings"] == ["the mesh has 1 handle that the model lacks"]
    assert report_in(tmp_path)["resumed"] == ["fit", "harmonic"]


def test_a_time_limit_ends_a_fit_with_exit_1(cli, tmp_path):
    message = cli("fit", BONE, "-o", tmp_path / "fit.json", "--time-limit", 0, expect=1).stderr
    assert "raise --time-limit" in message and not (tmp_path / "fit.json").exists()
    with pytest.raises(volparam.NotProvedError, match="--time-limit"):
        volparam.parameterize(BONE, volparam.Options(time_limit=0))


def test_batch_takes_meshes_and_skips_those_that_are_done(cli, egg, tmp_path):
    for flags, status in (((), "solved"), ((), "skipped"), (("--fit-tolerance", 0.02), "solved")):
        cli("batch", egg.parent, "-o", tmp_path / "out", *flags)
        assert f'"{status}"' in (tmp_path / "out/summary.csv").read_text()


def test_the_boundary_is_coloured_by_distance(cli, egg, tmp_path):
    cli("run", egg, "-o", tmp_path / "out")
    result, pictures = tmp_path / "out/volume.json", []
    for given in ([result], [result, egg]):
        cli("plot", *given, "-o", tmp_path / "picture.png", "--field", "distance")
        pictures.append(outside_program("matplotlib.image").imread(tmp_path / "picture.png"))
    assert np.array_equal(pictures[0][60:], pictures[1][60:])  # below the title
    egg.write_text(egg.read_text() + "# changed")
    assert (
        "needs the mesh"
        in cli("plot", result, "-o", tmp_path / "a.png", "--field", "distance", expect=2).stderr
    )


def unit_target(surface):
    return Target(
        Triangles(surface.points / np.cbrt(abs(surface.volume)), surface.faces), 0.01, keep_sharp=True
    )


def test_the_gradient_of_a_fit_agrees_with_differences():
    mesh = trimesh.creation.box([1, 1.3, 0.8])
    target, rng = (
        unit_target(Triangles(np.array(mesh.vertices), np.array(mesh.faces))),
        np.random.default_rng(0),
    )
    model = RefinementLevel(boxes_in(target.surface, 0.6, 2, 200)[-1], target).model
    points, settings = (
        1.8 * model.points + 0.02 * rng.normal(size=model.points.shape),
        IcpSettings(500, 0.05, 0.02, Matching(2, 0.05), 1.5),
    )
    pull, probes, density = (
        FittingEnergy(model),
        Probes(model, 500, 3),
        Density(pointwise.UNTANGLE, epsilon=1e-5, volume_weight=0.05),
    )
    pull.penalties = surface_penalties(target, probes, points, settings) + crease_penalties(
        probes, points, settings
    )
    pull.penalties += sharp_edge_penalties(target, probes, points, settings)
    assert len(pull.penalties) == 5
    way = rng.normal(size=points.shape)
    ahead, behind = (pull.sweep(points + step * way, density).energy for step in (1e-7, -1e-7))
    assert np.vdot(pull.sweep(points, density).output, way) == pytest.approx(
        (ahead - behind) / 2e-7, rel=1e-4
    )


def test_walls_that_pass_through_each_other_are_set_apart():
    """A ring with a slit, whose two ends overlap by less than the tolerance."""

    def ring(sweep):
        def shape(cube):
            angle, radius = sweep * cube[:, 1] + 0.01 * cube[:, 1] * cube[:, 2], 0.65 + 0.25 * cube[:, 0]
            return np.c_[radius * np.cos(angle), radius * np.sin(angle), 0.25 * cube[:, 2]]

        return Model.of(fitted(shape, [KnotVector.uniform(2, size) for size in (4, 20, 4)]))

    start, skin, monitor = ring(np.pi), boundary_triangles(ring(np.pi - 0.002)), Monitor()
    level = RefinementLevel(start, Target(cleaned(skin).surface, 0.01))
    with working(1, monitor):
        assert len(crossing_points(Shell(start, 1.0)))
        assert not len(level.mend(IcpSettings(4e4, 0.015, 0.005, Matching(2, 0.05)), monitor))
        assert not len(crossing_points(Shell(level.model, 1.0)))


@needs_shared
@pytest.mark.corpus
@pytest.mark.parametrize(
    ("mesh", "layout"),
    [("scans/tooth.ply", "auto"), ("layouts/rockerarm.ply", "layouts/rockerarm_blocks.vtk")],
)
def test_real_scans_pass_the_judge(cli, tmp_path, mesh, layout):
    outside_program("igl")
    cli("run", SHARED / mesh, "-o", tmp_path, "--layout", layout if layout == "auto" else SHARED / layout)
    found = judge(tmp_path / "volume.json", SHARED / mesh, program="judge_model.py")
    assert (found["verdict"], found["cracks"], found["overlapping_samples"]) == ("bijective", 0, 0)
    assert found["distance_max"] <= 0.01


@needs_shared
@pytest.mark.corpus
def test_a_padded_scan_with_deep_pits_has_good_elements(cli, tmp_path):
    cli("run", SHARED / "scans/ghost.stl", "-o", tmp_path, "--layout", "padded")
    assert report_in(tmp_path)["quality"]["scaled_jacobian_min"] >= 0.1


@needs_shared
@pytest.mark.parametrize(
    ("name", "code", "cause"),
    [("half_face.stl", 2, "open sheet"), ("teapot.obj", 2, "large pieces"), ("vertebra.stl", 1, "handle")],
)
def test_real_scans_that_one_patch_cannot_be(cli, tmp_path, name, code, cause):
    assert cause in cli("run", SHARED / "scans" / name, "-o", tmp_path, expect=code).stderr
