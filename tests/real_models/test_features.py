"""The rows of faults/features/expected.tsv, each of which once ended wrongly."""

import json
import re

import numpy as np
import pytest

from tests.support.environment import SHARED, needs_shared
from tests.support.files import read_model, report_in
from tests.support.finite_elements import edge_lengths, read_mesh, set_areas
from tests.support.solids import side_grids
from volparam.spline.measure import enclosed_volume

pytestmark = [needs_shared, pytest.mark.corpus, pytest.mark.usefixtures("cad")]
FOLDER, RHINO = SHARED / "faults/features", SHARED / "rhino"

# Each has its volume if the table gives one, the areas of some faces, and the faces that may be merged away.
SOLIDS = {
    "split_ring.step": (None, {3: 100, 5: 100}, []),
    "pin_hole.step": (None, {7: 0.628319}, []),
    "slit_block.step": (119973, {8: 900, 10: 900}, []),
    "rod_cross_hole.step": (None, {2: 4.81901}, []),
    "engraved_fallback.step": (None, {3: 5800, 11: 200}, [7, 8, 9, 10]),
    "slit_fallback.step": (None, {8: 900, 10: 900}, [9]),
    "sliver_step.step": (8000.4, {3: 400, 11: 400}, [7]),
    "rhino_pin_hole.3dm": (None, {5: 0.502655}, []),
    "rhino_slit.3dm": (119995, {}, []),
}


@pytest.mark.parametrize("name", SOLIDS)
def test_a_solid_keeps_its_features_in_every_command(cli, tmp_path, name):
    (volume, areas, merged), result = SOLIDS[name], tmp_path / "volume.json"
    cli("run", FOLDER / name, "-o", tmp_path, "--export", "abaqus")
    report = report_in(tmp_path)
    assert report["verdict"] == "proved" and report["volume"] == pytest.approx(
        volume or report["solid"]["volume"], rel=1e-7 if volume else 1e-4
    )
    assert bool(merged) == any(
        ", ".join(map(str, merged)) + ": narrower" in each for each in report["warnings"] if merged
    )
    assert json.loads(cli("check", result, "--json").stdout)["interfaces"] == report["interfaces"]
    cli("mips", result, "-o", tmp_path / "again.json")
    assert cli("export", tmp_path / "again.json", "-o", tmp_path / "again.inp", "-q").stderr == ""
    for deck in (tmp_path / "volume.inp", tmp_path / "again.inp"):
        found = {int(key.removeprefix("BOUNDARY_")): area for key, area in set_areas(deck).items()}
        assert {face: found[face] for face in areas} == pytest.approx(areas, rel=0.01)
        assert len(found) == len(report["solid"]["faces"]) - len(merged) and not set(merged) & set(found)
        assert not merged or edge_lengths(*read_mesh(deck)).min() > 0.1
    if name == "rod_cross_hole.step":
        points = np.concatenate([grid for number, grid in side_grids(tmp_path, 21) if number == 2])
        np.testing.assert_allclose(np.hypot(points[..., 1], points[..., 2] - 1000), 0.4, rtol=0.01)


def test_two_materials_keep_their_volumes(cli, tmp_path):
    cli("run", FOLDER / "two_materials.xml", "-o", tmp_path)
    assert enclosed_volume(read_model(tmp_path / "volume.json").patches[0]) == pytest.approx(2533.333)


def test_a_ring_that_overlaps_gets_no_elements(cli, tmp_path):
    cli("export", FOLDER / "overlapping_ring.xml", "-o", tmp_path / "x.inp", expect=3)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("touching_ends.obj", "two walls touch at (45, 0, 5)"),
        ("open_vessel_wall.stl", "both walls are open at their ends"),
    ],
)
def test_a_mesh_is_refused_for_its_true_cause(cli, tmp_path, name, words):
    assert words in cli("run", FOLDER / name, "-o", tmp_path, expect=2).stderr


@pytest.mark.parametrize(
    ("path", "flags", "volume"),
    [(FOLDER / "voxel_on_edge.stl", [], 9600), (RHINO / "v3_Flow2.3dm", ["--solid", 1], 748.4)],
)
def test_a_volume(cli, tmp_path, path, flags, volume):
    cli("run", path, "-o", tmp_path, *flags)
    assert report_in(tmp_path)["volume"] == pytest.approx(volume, rel=1e-3)


def test_each_of_rhinos_bodies_can_be_chosen(cli):
    path = RHINO / "v2_DeformCubes.3dm"
    assert len(re.findall(r"\d: 6 faces", cli("check", path, expect=2).stderr)) == 5
    volumes = [json.loads(cli("check", path, "--solid", k, "--json").stdout)["volume"] for k in range(1, 6)]
    assert volumes[1:] == pytest.approx([1172.469, 1000, 1000, 1286.667])


def test_a_polysurface_closes_within_its_files_tolerance(cli):
    flags = "--solid", 1, "--layout", "blocks"
    assert "own edges lie" in cli("check", RHINO / "v7_rhino_logo_nurbs.3dm", *flags, expect=1).stderr
