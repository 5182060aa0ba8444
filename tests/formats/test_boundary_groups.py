import re

import numpy as np
import pytest

import volparam
from tests.support.environment import SAMPLES, outside_program
from tests.support.exports import read_vtu
from tests.support.files import report_in
from tests.support.groups import GROUPS, TWO_BOXES, gismo_file, gismo_groups, listed, named
from volparam.formats import geopdes
from volparam.patches.model import Model

pytestmark = pytest.mark.usefixtures("without_crossing_test")

AREAS = {"walls": 30, "warm": 18, "foot": 3, "9": 6}


def turned(sides):
    return {(patch, 3 - side if patch == 1 and side < 3 else side) for patch, side in sides}


def test_overlapping_groups_reach_gismo_and_geopdes_by_way_of_the_result(cli, grouped_result, tmp_path):
    assert cli("export", grouped_result, "-o", tmp_path / "a.xml", "-q").stderr == ""
    assert "9 becomes 4" in cli("export", grouped_result, "-o", tmp_path / "a.txt").stderr
    cli("export", tmp_path / "a.txt", "-o", tmp_path / "b.xml")
    for name in ("a.xml", "b.xml"):
        found = gismo_groups(tmp_path / name)
        assert {group: found.pop(group) for group in GROUPS} == {
            g: turned(sides) for g, sides in GROUPS.items()
        }
        assert list(found.values()) == [{(0, 5), (0, 6), (1, 5), (1, 6)}]


def test_mfem_is_told_which_attributes_make_each_group(cli, grouped_result, tmp_path):
    mfem = outside_program("mfem.ser")
    warning = cli("export", grouped_result, "-o", tmp_path / "a.mesh").stderr
    mesh, areas = mfem.Mesh(str(tmp_path / "a.mesh"), 1, 1), np.zeros(20)
    centre = mfem.Geometries.GetCenter(mfem.Geometry.SQUARE)
    for element in range(mesh.GetNBE()):
        (side := mesh.GetBdrElementTransformation(element)).SetIntPoint(centre)
        areas[mesh.GetBdrAttribute(element)] += side.Weight()
    for group in report_in(tmp_path)["boundary_groups"][:4]:
        assert areas[group["side_ids"]].sum() == pytest.approx(AREAS[group["name"] or "9"])
        assert (
            not group["name"]
            or f"({group['name']}) is {' and '.join(map(str, group['side_ids']))}" in warning
        )


def test_vtk_gets_a_mask_for_a_group_that_overlaps(cli, grouped_result, tmp_path):
    cli("export", grouped_result, "-o", tmp_path / "a.vtu")
    to_numpy = outside_program("vtkmodules.util.numpy_support").vtk_to_numpy
    mask = to_numpy(read_vtu(tmp_path / "a.vtu").GetCellData().GetArray("boundary_1"))
    assert {(patch, side + 1) for patch, side in np.argwhere(mask).tolist()} == GROUPS["walls"]


def test_groups_survive_padding(cli, tmp_path):
    cli(
        "run",
        gismo_file(tmp_path / "in.xml", named(GROUPS)),
        "-o",
        tmp_path,
        "--layout",
        "padded",
        "--export",
        "xml",
    )
    found = gismo_groups(tmp_path / "volume.xml")
    assert [len(found[name]) for name in GROUPS] == [len(sides) for sides in GROUPS.values()]
    assert found["foot"] < found["walls"] and len(found["warm"] & found["walls"]) == 1


def test_boundary_conditions_are_groups(cli, tmp_path):
    lists = [GROUPS["walls"], GROUPS["warm"], GROUPS["walls"]]
    conditions = "".join(f'<bc unknown="{k}">{listed(sides)}</bc>' for k, sides in enumerate(lists))
    after = (
        f'<boundaryConditions multipatch="7">{conditions}<bc name="foot"/><bc>5 1</bc></boundaryConditions>'
    )
    path = gismo_file(tmp_path / "in.xml", named({"foot": GROUPS["foot"]}), after)
    assert "made no boundary group of <bc>" in cli("export", path, "-o", tmp_path / "a.xml").stderr
    found = gismo_groups(tmp_path / "a.xml")
    assert [found[name] for name in ("foot", "2", "3")] == [
        turned(GROUPS[n]) for n in ("foot", "walls", "warm")
    ]


def test_the_groups_of_several_files_are_told_apart_by_name(cli, tmp_path):
    first = gismo_file(tmp_path / "a.xml", named({"in": {(0, 1)}, "wall": {(0, 3)}}), patches=TWO_BOXES[:1])
    second = gismo_file(tmp_path / "b.xml", named({"out": {(0, 1)}, "wall": {(0, 4)}}), patches=TWO_BOXES[1:])
    assert (
        "boundary out of file 2 has the id 3"
        in cli("run", first, second, "-o", tmp_path, "--export", "xml").stderr
    )
    found = gismo_groups(tmp_path / "volume.xml")
    assert (found["in"], found["out"], found["wall"]) == ({(0, 1)}, {(1, 2)}, {(0, 3), (1, 4)})


def test_six_faces_have_the_ids_1_to_6_by_side(cli, tmp_path):
    exports = [word for name in ("gismo", "geopdes", "gotools", "lsdyna") for word in ("--export", name)]
    assert cli("run", SAMPLES / "sheared_box.json", "-o", tmp_path, *exports, "-q").stderr == ""
    assert gismo_groups(tmp_path / "volume.xml") == {str(side): {(0, side)} for side in range(1, 7)}


def test_the_ids_1_to_6_of_a_left_handed_patch_stay_on_their_faces(cli, tmp_path):
    (path := tmp_path / "a.txt").write_text(geopdes.write(Model.of(TWO_BOXES[1])))
    assert volparam.parameterize(path).report["patches"][0]["boundary_ids"] == [2, 1, 3, 4, 5, 6]


def test_groups_of_one_name_stay_apart_in_gismo(cli, tmp_path):
    text = re.sub(r"BOUNDARY ([12])\n", r"BOUNDARY \1 end\n", geopdes.write(Model.of(TWO_BOXES[0])))
    (tmp_path / "a.txt").write_text(text)
    cli("export", tmp_path / "a.txt", "-o", tmp_path / "a.xml")
    assert list(gismo_groups(tmp_path / "a.xml"))[:2] == ["end (1)", "end (2)"]
