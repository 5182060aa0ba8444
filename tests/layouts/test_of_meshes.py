"""Which layout a scan gets, and what each keeps of it."""

from contextlib import nullcontext

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import volparam
from sample_inputs.scanned import neckbone, obj_text
from tests.support.environment import need_mesher
from tests.support.files import read_model, report_in
from tests.support.measures import scipy_points
from tests.support.meshes import COLLAR, as_trimesh, hollow_ball, side_params, true_distance, voxel_skin
from volparam.fitting.icp.coarse_to_fine import Attempt, CoarseToFine
from volparam.geometry.triangles import Triangles

SEARCH = "volparam.layouts.meshes"
pytestmark = pytest.mark.usefixtures("as_a_scan")


def written(folder, surface):
    (path := folder / "mesh.obj").write_text(obj_text(surface))
    return path


@pytest.mark.usefixtures("rough_fit")
def test_a_handle_gets_a_polycube_soon_and_keeps_it_when_resumed(cli, tmp_path):
    path = written(tmp_path, bone := neckbone(12))
    progress = cli("run", path, "-o", tmp_path / "out").stderr
    report = report_in(tmp_path / "out")
    assert (report["verdict"], report["fit"]["layout"], report["warnings"]) == ("proved", "polycube", [])
    assert progress.index("polycube") < progress.index("control points")
    assert report["patch_count"] < 200 and report["quality"]["scaled_jacobian_min"] > 0.1
    assert report["volume"] == pytest.approx(as_trimesh(bone).volume, rel=0.02)
    assert true_distance(tmp_path / "out/volume.json", path, 16) <= 0.01
    cli("run", path, "-o", tmp_path / "out")
    again = report_in(tmp_path / "out")
    assert "fit" in again["resumed"] and again["fit"]["layout"] == "polycube"


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fit")
def test_limbs_that_one_patch_cannot_reach_get_a_polycube_after_one_start(cli, tmp_path):
    comb = np.ones((7, 9, 1), dtype=bool)
    comb[1::2, 2:] = False
    path = written(tmp_path, voxel_skin(comb))
    progress = cli("fit", path, "-o", tmp_path / "fit.json").stderr
    assert (
        "another" not in progress and 1 <= progress[: progress.index("polycube")].count("control points") <= 4
    )
    assert true_distance(tmp_path / "fit.json", path, 12) <= 0.01


@pytest.mark.slow
def test_a_turned_fork_keeps_its_sharp_edges_and_its_narrow_slot(cli, tmp_path):
    fork = np.ones((3, 2, 1), dtype=bool)
    fork[1, 1] = False
    x, y, z = voxel_skin(fork).points.T
    corners = np.c_[np.interp(x, range(4), [0, 2, 2.15, 5]), np.interp(y, range(3), [0, 2, 9]), 1.5 * z]
    corners = Rotation.random(random_state=5).apply(corners)
    path = written(tmp_path, Triangles(corners, voxel_skin(fork).faces))
    cli("fit", path, "-o", result := tmp_path / "fit.json", "--layout", "blocks")
    assert true_distance(result, path, 20) < 0.005
    params = side_params(5, np.linspace(0, 1, 2))
    patch_corners = np.concatenate([scipy_points(patch, params) for patch in read_model(result).patches])
    assert KDTree(patch_corners).query(corners[np.isin(x, (0, 3)) & (y != 1)])[0].max() < 0.02


@pytest.mark.corpus
@pytest.mark.usefixtures("rough_fit")
@pytest.mark.parametrize("layout", ["auto", "unstructured"])
def test_a_cavity_is_kept(cli, tmp_path, layout):
    need_mesher()
    path = written(tmp_path, ball := hollow_ball())
    cli("run", path, "-o", tmp_path, "--layout", layout)
    report = report_in(tmp_path)
    assert report["fit"]["layout"] == layout.replace("auto", "polycube") and "fallback" not in report["fit"]
    assert (report["mesh"]["cavities"], report["mesh"]["genus"], report["warnings"]) == (1, 0, [])
    assert report["volume"] == pytest.approx(as_trimesh(ball).volume, rel=0.02) and report["valid"]
    model = read_model(tmp_path / "volume.json")
    for number, sides in model.topology.sides_by_id().items():
        middles = np.array([scipy_points(model.patches[k], side_params(side, [0.5]))[0] for k, side in sides])
        assert set(np.linalg.norm(middles, axis=1) > 0.9) == {number == 1} and number <= 2


@pytest.mark.usefixtures("rough_fit")
def test_one_patch_that_cannot_be_mended_is_given_up(cli, egg, tmp_path, monkeypatch, retune):
    monkeypatch.setattr("volparam.fitting.icp.level.RefinementLevel.mend", lambda *_: np.ones((1, 3)))
    retune("layouts.meshes.PATIENCE", ample_for_one_patch=100, most_effort_before_blocks=1, narrow_miss=0)
    for method in ("polycubes", "split_tetrahedra"):
        monkeypatch.setattr(f"{SEARCH}.{method}", lambda *_: [])
    progress = cli("run", egg, "-o", tmp_path, "--fit-tolerance", 0.05, expect=1).stderr
    assert progress.count("control points: largest") <= 3 and "no polycube" in progress


@pytest.mark.usefixtures("rough_fit")
@pytest.mark.parametrize(("tolerances", "stays_one_patch"), [(1.2, True), (3, False)])
def test_only_a_narrow_miss_earns_one_patch_a_late_start(egg, monkeypatch, tolerances, stays_one_patch):
    def miss_once(fit):
        monkeypatch.setattr(CoarseToFine, "nets", real)
        fit.best, fit.effort = Attempt(fit.best.model, tolerances * 0.01), 10**6
        return iter(())

    real = CoarseToFine.nets
    monkeypatch.setattr(CoarseToFine, "nets", miss_once)
    for method in ("polycubes", "split_tetrahedra"):
        monkeypatch.setattr(f"{SEARCH}.{method}", lambda *_: [])
    with nullcontext() if stays_one_patch else pytest.raises(volparam.NotProvedError):
        assert volparam.parameterize(egg).report["fit"]["layout"] == "single"


@pytest.mark.parametrize("layout", ["single", "padded"])
def test_one_box_cannot_keep_a_cavity(cli, tmp_path, layout):
    path = written(tmp_path, hollow_ball())
    assert "cavity" in cli("run", path, "-o", tmp_path / "out", "--layout", layout, expect=2).stderr


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fit")
def test_split_tetrahedra_are_the_last_resort(cli, tmp_path, monkeypatch):
    need_mesher()
    monkeypatch.setattr(f"{SEARCH}.polycubes", lambda *_: [])
    cli("run", COLLAR, "-o", tmp_path)
    report = report_in(tmp_path)
    assert (report["verdict"], report["fit"]["layout"], report["fit"]["fallback"]) == (
        "proved",
        "unstructured",
        True,
    )
    assert "falls back" in report["warnings"][0]
    assert true_distance(tmp_path / "fit.json", COLLAR, 5) <= 0.01


@pytest.mark.usefixtures("rough_fit")
def test_without_a_layout_the_message_says_what_was_missing(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(f"{SEARCH}.polycubes", lambda *_: [])
    monkeypatch.setattr("importlib.util.find_spec", lambda *_: None)
    message = cli("run", COLLAR, "-o", tmp_path, "--layout", "blocks", expect=1).stderr
    assert "no polycube" in message and report_in(tmp_path)["verdict"] == "no layout"
    message = cli("run", COLLAR, "-o", tmp_path, expect=1).stderr
    assert "no polycube" in message and 'pip install ".[cad]"' in message
    assert report_in(tmp_path)["verdict"] == "no layout" and not (tmp_path / "volume.json").exists()


@pytest.mark.usefixtures("rough_fit")
@pytest.mark.parametrize("layout", ["blocks", "unstructured"])
def test_a_time_limit_ends_the_search_for_a_layout(layout):
    with pytest.raises(volparam.NotProvedError, match="--time-limit"):
        volparam.parameterize(COLLAR, volparam.Options(time_limit=0, layout=layout))
