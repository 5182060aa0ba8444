"""A border between materials is geometry, and an interface within one material is not."""

import itertools
import json
from dataclasses import replace

import meshio
import numpy as np
import pytest

import volparam
from tests.support.files import read_model, write_patches
from tests.support.finite_elements import read_mesh, volumes_of
from tests.support.measures import scipy_points
from tests.support.shapes import box
from volparam.formats import geopdes
from volparam.patches.model import Model
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume

pytestmark = pytest.mark.usefixtures("without_crossing_test")


def bricks(tmp_path, materials, bulge=0.9):
    """Four in a square, with all their interfaces bent. The two on the right come last."""
    patches = []
    for low in itertools.product((0, 2), (0, 2), (0,)):
        patch = box(low, np.add(low, (2, 2, 3))).rebased([KnotVector.uniform(2, 4)] * 3)
        x, y, z = np.moveaxis(patch.points, -1, 0)
        bump = bulge * x * (4 - x) * y * (4 - y) * z * (3 - z) / 36
        patches.append(patch.with_points(patch.points + bump[..., None] * [1, 0.6, 0]))
    model = read_model(write_patches(tmp_path / "bricks.g2", patches))
    model = Model.of(model.patches, replace(model.topology, materials=np.array(materials)))
    (path := tmp_path / f"bricks_{bulge}.txt").write_text(geopdes.write(model))
    return path, model


def material_volumes(model):
    return np.bincount(model.topology.materials, list(map(enclosed_volume, model.patches)))[1:]


def middle_of(model, patch, side):
    return scipy_points(model.patches[patch], np.insert([[0.4, 0.6]], side // 2, side % 2, axis=1))


def test_the_border_stays_and_the_other_interfaces_move(cli, tmp_path):
    path, given = bricks(tmp_path, [1, 1, 2, 2])
    for stage in ("harmonic", "bijective", "mips"):
        cli(stage, path, "-o", path := tmp_path / f"{stage}.json")
        np.testing.assert_allclose(middle_of(read_model(path), 0, 1), middle_of(given, 0, 1), atol=1e-13)
    assert np.abs(middle_of(read_model(path), 0, 3) - middle_of(given, 0, 3)).max() > 0.02


@pytest.mark.parametrize("materials", [[1, 1, 2, 2], [1, 2, 2, 1]], ids=["halves", "chequered"])
@pytest.mark.parametrize("how", ["padded", "initial", "refined"])
def test_each_material_keeps_its_volume(cli, tmp_path, materials, how):
    path, given = bricks(tmp_path, materials)
    start = bricks(tmp_path, materials, bulge=0.3)[0]
    flags = {"padded": ["--layout", "padded"], "initial": ["--initial", start], "refined": ["--refine", 1]}
    cli("run", path, "-o", tmp_path, *flags[how])
    found = material_volumes(read_model(tmp_path / "volume.json"))
    assert found == pytest.approx(material_volumes(given), rel=1e-12)


def test_elements_follow_a_border(cli, tmp_path):
    path, given = bricks(tmp_path, [1, 1, 2, 2])
    cli("export", path, "-o", tmp_path / "a.inp", "--size", "100%")
    volumes, first = (
        volumes_of(*read_mesh(tmp_path / "a.inp")),
        meshio.read(tmp_path / "a.inp").cell_sets["MATERIAL_1"],
    )
    assert volumes[np.concatenate(first)].sum() == pytest.approx(material_volumes(given)[0], rel=2e-3)


def test_a_border_that_forces_a_fold_is_named(cli, tmp_path):
    patches = [box((0, 0, z), (2, 2, z + 1)).rebased([KnotVector.uniform(2, 3)] * 3) for z in (0, 1)]
    for patch, layer in zip(list(patches), (-1, 0)):
        points = patch.points.copy()
        points[1, 1, layer] = 4, 1, 1
        patches[layer + 1] = patch.with_points(points)
    model = read_model(write_patches(tmp_path / "in.g2", patches))
    assert json.loads(cli("run", tmp_path / "in.g2", "-o", tmp_path, "--json").stdout)["verdict"] == "proved"
    two = Model.of(model.patches, replace(model.topology, materials=np.array([1, 2])))
    (tmp_path / "in.txt").write_text(geopdes.write(two))
    assert "border between materials" in cli("run", tmp_path / "in.txt", "-o", tmp_path, expect=3).stderr


def test_subdomains_that_overlap_keep_every_border(tmp_path):
    path, _ = bricks(tmp_path, [1] * 4)
    text = path.read_text().partition("SUBDOMAIN")[0] + "SUBDOMAIN 1\n1\nSUBDOMAIN 2\n1 2 3\n"
    path.write_text(text)
    assert [patch["material"] for patch in volparam.check(path)["patches"]] == [1, 2, 2, 3]
