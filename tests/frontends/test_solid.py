import json
import re
import subprocess
import sys

import numpy as np
import pytest

import volparam
from sample_inputs.scanned import vtk_text
from tests.support.environment import ROOT, SAMPLES, outside_program, slow
from tests.support.files import read_model, report_in
from tests.support.measures import touching_sides
from tests.support.solids import PLATE, assert_follows_its_faces, side_grids

pytestmark = pytest.mark.usefixtures("cad_in_process")


def test_the_patches_of_a_solid_conform(cad, tmp_path):
    result = volparam.parameterize(PLATE)
    result.save(tmp_path / "volume.json")
    patches = read_model(tmp_path / "volume.json").patches
    assert len(touching_sides(patches)) == result.report["interface_count"] == len(result.volumes) == 4


@pytest.mark.slow
def test_heat_flows_through_the_plate_as_it_is_known_to(cli, cad, tmp_path):
    outside_program("mfem.ser")
    cli("run", PLATE, "-o", tmp_path, "--export", "mfem")
    output = subprocess.check_output([sys.executable, ROOT / "docs/examples/heat.py", tmp_path], text=True)
    flows = [float(flow) for flow in re.findall(r"elements: flow ([\d.]+)", output)]
    # The shape factor that heat transfer handbooks give, to their three digits.
    assert flows[-1] == pytest.approx(2 * np.pi * 4 / np.log(1.08 * 40 / 10), rel=2e-3)
    errors = [float(error) for error in re.findall(r"off by (\S+)", output)]
    assert errors[-1] < 5e-5 and errors[-2] / errors[-1] > 10


@pytest.mark.slow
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
    ("name", "volume"), [("cylinder", 2 * np.pi), *slow(("tube", 9 * np.pi), ("wedge", 2 * np.pi / 3))]
)
def test_six_faces_are_cut_into_blocks_that_keep_their_order_as_ids(cli, cad, tmp_path, retune, name, volume):
    # A short search is enough for these sections.
    retune("layouts.quads.few_quads.SEARCH", rounds=1, most_styles=6)
    cli("run", SAMPLES / f"{name}.json", "-o", tmp_path, "--layout", "blocks")
    report = report_in(tmp_path)
    assert report["verdict"] == "proved" and 1 < report["patch_count"] <= 5
    assert report["volume"] == pytest.approx(volume, rel=1e-4)
    if name == "cylinder":
        heights = {}
        for number, points in side_grids(tmp_path, 3):
            heights.setdefault(number, set()).update(points[..., 2].round(9).ravel().tolist())
        assert sorted(heights) == [1, 2, 3, 4, 5, 6] and (heights[5], heights[6]) == ({0}, {2})


@pytest.mark.usefixtures("coarse_pictures")
@pytest.mark.usefixtures("batch_in_process")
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
