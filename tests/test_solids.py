"""Layouts of CAD solids, held against closed forms and against Open CASCADE's own measurements."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import volparam
from sample_inputs.scanned import vtk_text
from tests.support import ROOT, SAMPLES, outside_program, read_model, report_in, scipy_points, touching_sides

pytestmark = pytest.mark.usefixtures("cad_in_process")

PLATE = SAMPLES / "solids/plate_with_hole.step"
TURN = Rotation.from_rotvec([0.7, -1.9, 0.4]).as_matrix()


def _lathe(cad, profile):
    return cad.revolution(cad.polygon(profile))


# Each has its drawing, its volume, and the most patches that it may take.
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


def side_grids(folder, steps):
    """For each outer side of the result, its boundary id and its points by SciPy."""
    model, line = read_model(folder / "volume.json"), np.linspace(0, 1, steps)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    ids = json.loads((folder / "volume.json").read_text())["volparam"].get("topology", {}).get("boundary_ids")
    for patch, own in zip(model.patches, ids or [range(1, 7)]):
        for side, number in enumerate(own):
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


@pytest.mark.parametrize("name", SOLIDS)
def test_solids_in_any_position(cli, cad, occ, step_file, tmp_path, name):
    draw, volume, most = SOLIDS[name]
    path = step_file(cad.placed(draw(cad, occ), TURN, (300, -20, 45)))
    cli("run", path, "-o", tmp_path)
    report = report_in(tmp_path)
    assert report["verdict"] == "proved" and report["patch_count"] <= most
    assert report["volume"] == pytest.approx(volume, rel=2e-4)
    assert report["quality"]["scaled_jacobian_min"] >= 0.1
    assert_follows_its_faces(occ, tmp_path, path)


@pytest.mark.parametrize("name", ["cylinder", "tube", "torus", "pocket"])
def test_round_faces_stay_exact(cli, cad, occ, step_file, tmp_path, name):
    draw, volume, _ = SOLIDS[name]
    report = json.loads(cli("check", step_file(draw(cad, occ)), "--json").stdout)
    assert report["fit"]["distance_max"] < 1e-9 and report["volume"] == pytest.approx(volume, rel=1e-8)


@pytest.mark.parametrize("seed", range(16, 24))
def test_a_seeded_solid_of_each_family(cli, occ, step_file, tmp_path, seed):
    shape = outside_program("benchmarks.drawn_solids").drawn(seed)[1]
    cli("run", path := step_file(shape), "-o", tmp_path)
    assert report_in(tmp_path)["verdict"] == "proved"
    assert_follows_its_faces(occ, tmp_path, path)


def test_a_branch_whose_edge_no_plane_can_hold_is_padded(cli, cad, occ, step_file, tmp_path):
    path = step_file(
        cad.fused(cad.cylinder((0, 0, -12), 8, (0, 0, 24)), cad.cylinder((0, 0, 0), 5, (14, 0, 0)))
    )
    report = json.loads(cli("check", path, "--json").stdout)
    assert (report["verdict"], report["fit"]["layout"]) == ("admissible", "cut up, padded")
    assert report["volume"] == pytest.approx(occ.volume(occ.read(path)), rel=2e-4)


def test_the_patches_of_a_solid_conform(cad, tmp_path):
    result = volparam.parameterize(PLATE)
    result.save(tmp_path / "volume.json")
    patches = read_model(tmp_path / "volume.json").patches
    assert len(touching_sides(patches)) == result.report["interface_count"] == len(result.volumes) == 4


def test_heat_flows_through_the_plate_as_it_is_known_to(cli, cad, tmp_path):
    outside_program("mfem.ser")
    cli("run", PLATE, "-o", tmp_path, "--export", "mfem")
    output = subprocess.check_output([sys.executable, ROOT / "docs/examples/heat.py", tmp_path], text=True)
    flows = [float(flow) for flow in re.findall(r"elements: flow ([\d.]+)", output)]
    # The shape factor that heat transfer handbooks give, to their three digits.
    assert flows[-1] == pytest.approx(2 * np.pi * 4 / np.log(1.08 * 40 / 10), rel=2e-3)
    errors = [float(error) for error in re.findall(r"off by (\S+)", output)]
    assert errors[-1] < 5e-5 and errors[-2] / errors[-1] > 10


def test_a_tighter_tolerance_is_met(cli, cad, occ, step_file, tmp_path):
    dished = cad.cut(cad.box((-3, -4, 0), (3, 4, 5)), cad.placed(occ.sphere(12), TURN, (1, 0, 15)))
    cli("run", path := step_file(dished), "-o", tmp_path, "--tolerance", 2e-6)
    assert_follows_its_faces(occ, tmp_path, path, 2e-6)


@pytest.mark.parametrize("name", ["cylinder", "sphere", "loft"])
def test_a_single_patch_is_singular_where_the_solid_is_round(cli, cad, occ, step_file, tmp_path, name):
    draw, volume, _ = SOLIDS[name]
    path = step_file(cad.placed(draw(cad, occ), TURN, (3, 2, 1)))
    cli("run", path, "-o", tmp_path, "--layout", "single")
    report = report_in(tmp_path)
    assert (report["verdict"], report["patch_count"]) == ("singular", 1)
    assert report["volume"] == pytest.approx(volume, rel=3e-4)
    assert_follows_its_faces(occ, tmp_path, path)
    cli("run", path, "-o", tmp_path, "--layout", "single", "--strict", expect=3)


def test_a_solid_that_is_no_single_patch(cli, cad, tmp_path):
    assert "no single patch" in cli("run", PLATE, "-o", tmp_path, "--layout", "single", expect=1).stderr


def test_a_padded_solid(cli, cad, occ, tmp_path):
    cli("run", PLATE, "-o", tmp_path, "--layout", "padded")
    assert (report_in(tmp_path)["verdict"], report_in(tmp_path)["patch_count"]) == ("proved", 4 + 16)
    assert_follows_its_faces(occ, tmp_path, PLATE)


def write_ring_of_blocks(path, count):
    """Roughly on the plate, and left-handed."""
    angles = np.pi / 4 - 2 * np.pi * np.arange(count) / count
    ways = np.c_[np.cos(angles), np.sin(angles)]
    rings = [(5.5 * ways, 0.3), (19 * ways / np.abs(ways).max(axis=1, keepdims=True), 0.3)]
    rings += [(ring, 3.9) for ring, _ in rings]
    points = np.concatenate([np.c_[ring, np.full(count, z)] for ring, z in rings])
    here, after = np.arange(count), (np.arange(count) + 1) % count
    bottom = np.c_[here, here + count, after + count, after]
    path.write_text(vtk_text(points, np.c_[bottom, bottom + 2 * count]))
    return path


def test_the_users_blocks_are_fitted_to_a_solid(cli, cad, occ, tmp_path):
    cli("run", PLATE, "-o", tmp_path, "--layout", write_ring_of_blocks(tmp_path / "blocks.vtk", 8))
    assert (report_in(tmp_path)["verdict"], report_in(tmp_path)["patch_count"]) == ("proved", 8)
    assert_follows_its_faces(occ, tmp_path, PLATE)


def test_blocks_that_do_not_suit_the_solid(cli, cad, step_file, tmp_path):
    blocks = write_ring_of_blocks(tmp_path / "blocks.vtk", 4)
    slab = cad.box((-20, -20, 0), (20, 20, 4))
    assert (
        "genus 1 and the solid genus 0" in cli("check", step_file(slab), "--layout", blocks, expect=2).stderr
    )
    chamfered = cad.cut(cad.plate_with_hole(), cad.cylinder((19, 19, 0), 30, (9, 9, 0)))
    result = cli("run", step_file(chamfered), "-o", tmp_path, "--layout", blocks, expect=1)
    assert "the blocks do not fit" in result.stderr
    (face,) = report_in(tmp_path)["blocking_faces"]
    assert report_in(tmp_path)["solid"]["faces"][face - 1]["centre"] == pytest.approx([19, 19, 2])
    cli("plot", step_file(chamfered), "-o", picture := tmp_path / "marked.svg", "--layout", blocks)
    assert f"in the way: face {face}" in picture.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("name", "volume"), [("cylinder", 2 * np.pi), ("tube", 9 * np.pi), ("wedge", 2 * np.pi / 3)]
)
def test_six_faces_are_cut_into_blocks(cli, cad, tmp_path, name, volume):
    cli("run", SAMPLES / f"{name}.json", "-o", tmp_path, "--layout", "blocks")
    report = report_in(tmp_path)
    assert report["verdict"] == "proved" and 1 < report["patch_count"] <= 5
    assert report["volume"] == pytest.approx(volume, rel=1e-4)


def test_blocks_of_six_faces_keep_the_order_of_the_faces_as_ids(cli, cad, tmp_path):
    cli("run", SAMPLES / "cylinder.json", "-o", tmp_path, "--layout", "blocks")
    heights = {}
    for number, points in side_grids(tmp_path, 3):
        heights.setdefault(number, set()).update(points[..., 2].round(9).ravel().tolist())
    assert sorted(heights) == [1, 2, 3, 4, 5, 6] and (heights[5], heights[6]) == ({0}, {2})


@pytest.fixture
def hopeless(cad, step_file):
    """A block with two bores that cross askew. The search finds nothing for it with any time limit."""
    bores = cad.cylinder((4, 3, -1), 2, (0, 0, 9)), cad.cylinder((-1, 4.5, 1), 1.3, (10, 0, 4))
    return step_file(cad.cut(cad.box((0, 0, 0), (8, 7, 6)), *bores))


def test_without_a_layout_the_faces_in_the_way_are_named(cli, hopeless, tmp_path):
    result = cli("run", hopeless, "-o", tmp_path, "--time-limit", 15, expect=1)
    report = report_in(tmp_path)
    assert (
        report["verdict"] == "no layout" and not report["valid"] and not (tmp_path / "volume.json").exists()
    )
    assert "--layout FILE" in result.stderr and f"face {report['blocking_faces'][0]} (" in result.stderr


def test_a_solid_goes_through_every_command(cli, cad, tmp_path):
    cli("fit", PLATE, "-o", tmp_path / "fit.json")
    for stage, start in (("harmonic", "fit"), ("bijective", "harmonic"), ("mips", "bijective")):
        cli(stage, tmp_path / f"{start}.json", "-o", tmp_path / f"{stage}.json")
    cli("run", PLATE, "-o", folder := tmp_path / "run")
    stored = [
        json.loads(path.read_text())["volparam"] for path in (tmp_path / "mips.json", folder / "volume.json")
    ]
    assert stored[0]["topology"] == stored[1]["topology"] and stored[0]["units"] == "mm"
    first = (folder / "volume.json").read_bytes()
    (folder / "volume.json").unlink()
    assert "resuming from fit.json" in cli("run", PLATE, "-o", folder).stderr
    assert (folder / "volume.json").read_bytes() == first
    cli("plot", folder / "volume.json", "-o", tmp_path / "distance.png", "--field", "distance")
    cli("batch", PLATE, "-o", tmp_path / "all")
    assert (tmp_path / "all/plate_with_hole/volume.json").read_bytes() == first
