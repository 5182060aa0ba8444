"""Every group of the input reaches every export that can hold it, and the others say what they lose."""

import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest

import volparam
from tests.support import SAMPLES, box, outside_program, report_in
from tests.test_exports import read_vtu
from volparam.formats import geopdes, gismo_xml
from volparam.patches.boundary_groups import sides_by_group, with_groups
from volparam.patches.model import Model
from volparam.patches.topology import Topology

# The second is left-handed, so its sides 1 and 2 change places in every result.
PATCHES = [box((0, 0, 0), (1, 2, 3)), box((1, 0, 0), (5, 2, 3)).reversed(0)]
# As G+Smo counts them. `warm` overlaps `walls` in part, and `foot` lies within it.
GROUPS = {
    "walls": {(0, 3), (0, 4), (1, 3), (1, 4)},
    "warm": {(1, 1), (1, 3)},
    "foot": {(0, 4)},
    "9": {(0, 1)},
}
AREAS = {"walls": 30, "warm": 18, "foot": 3, "9": 6}


def listed(sides):
    return "\n".join(f"{patch} {side}" for patch, side in sorted(sides))


def gismo_file(path, boundaries="", after="", patches=PATCHES):
    multi = f'<MultiPatch parDim="3" id="7"><patches type="id_range">0 {len(patches) - 1}</patches>'
    path.write_text(
        gismo_xml.write(*patches).replace("</xml>", f"{multi}{boundaries}</MultiPatch>{after}</xml>")
    )
    return path


def named(groups):
    return "".join(f'<boundary name="{name}">{listed(sides)}</boundary>' for name, sides in groups.items())


def gismo_groups(path):
    return {
        each.get("name"): set(map(tuple, np.array(each.text.split(), dtype=int).reshape(-1, 2).tolist()))
        for each in ElementTree.parse(path).iter("boundary")
    }


def turned(sides):
    return {(patch, 3 - side if patch == 1 and side < 3 else side) for patch, side in sides}


@pytest.fixture
def solved(cli, tmp_path):
    cli("run", gismo_file(tmp_path / "in.xml", named(GROUPS)), "-o", tmp_path)
    return tmp_path / "volume.json"


@pytest.mark.parametrize("seed", range(20))
def test_any_groups_come_back_from_their_ids(seed):
    rng = np.random.default_rng(seed)
    numbers = rng.choice(np.arange(1, 12), rng.integers(1, 6), replace=False).tolist()
    groups = {
        n: sorted({divmod(int(k), 6) for k in rng.integers(0, 18, rng.integers(1, 12))}) for n in numbers
    }
    found = sides_by_group(with_groups(Topology.unknown(3), groups).labelled())
    assert {number: found.pop(number) for number in numbers} == groups
    assert sum(map(len, found.values())) == 18 - len(set().union(*groups.values())) and len(found) <= 1


def test_overlapping_groups_reach_gismo_and_geopdes_by_way_of_the_result(cli, solved, tmp_path):
    assert cli("export", solved, "-o", tmp_path / "a.xml", "-q").stderr == ""
    assert "9 becomes 4" in cli("export", solved, "-o", tmp_path / "a.txt").stderr
    cli("export", tmp_path / "a.txt", "-o", tmp_path / "b.xml")
    for name in ("a.xml", "b.xml"):
        found = gismo_groups(tmp_path / name)
        assert {group: found.pop(group) for group in GROUPS} == {
            g: turned(sides) for g, sides in GROUPS.items()
        }
        assert list(found.values()) == [{(0, 5), (0, 6), (1, 5), (1, 6)}]


def test_mfem_is_told_which_attributes_make_each_group(cli, solved, tmp_path):
    mfem = outside_program("mfem.ser")
    warning = cli("export", solved, "-o", tmp_path / "a.mesh").stderr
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


def test_vtk_gets_a_mask_for_a_group_that_overlaps(cli, solved, tmp_path):
    cli("export", solved, "-o", tmp_path / "a.vtu")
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
    first = gismo_file(tmp_path / "a.xml", named({"in": {(0, 1)}, "wall": {(0, 3)}}), patches=PATCHES[:1])
    second = gismo_file(tmp_path / "b.xml", named({"out": {(0, 1)}, "wall": {(0, 4)}}), patches=PATCHES[1:])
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
    (path := tmp_path / "a.txt").write_text(geopdes.write(Model.of(PATCHES[1])))
    assert volparam.parameterize(path).report["patches"][0]["boundary_ids"] == [2, 1, 3, 4, 5, 6]


def test_groups_of_one_name_stay_apart_in_gismo(cli, tmp_path):
    text = re.sub(r"BOUNDARY ([12])\n", r"BOUNDARY \1 end\n", geopdes.write(Model.of(PATCHES[0])))
    (tmp_path / "a.txt").write_text(text)
    cli("export", tmp_path / "a.txt", "-o", tmp_path / "a.xml")
    assert list(gismo_groups(tmp_path / "a.xml"))[:2] == ["end (1)", "end (2)"]


@pytest.mark.parametrize("name", ["volume.json", "bijective.json"])
@pytest.mark.parametrize(("key", "value"), [("materials", [1, 5]), ("boundary_ids", [[1] * 6] * 2)])
def test_a_result_with_edited_labels_is_kept_aside_and_made_anew(cli, solved, tmp_path, name, key, value):
    path, first = tmp_path / name, solved.read_bytes()
    stored = json.loads(path.read_text())
    stored["volparam"]["topology"][key] = value
    path.write_text(edited := json.dumps(stored) + "\n")
    cli("run", tmp_path / "in.xml", "-o", tmp_path)
    assert path.with_suffix(".kept.json").read_text() == edited and solved.read_bytes() == first


def test_a_result_that_was_only_indented_is_resumed(cli, solved, tmp_path):
    solved.write_text(json.dumps(json.loads(solved.read_text()), indent=1))
    cli("run", tmp_path / "in.xml", "-o", tmp_path)
    assert "mips" in report_in(tmp_path)["resumed"]


def test_a_second_run_keeps_the_warnings_of_the_first(cli, solved, tmp_path):
    cli("run", tmp_path / "in.xml", "-o", tmp_path, "--export", "gotools")
    (first,) = report_in(tmp_path)["warnings"]
    for flags in ([], ["--export", "gotools"]):
        assert first in cli("run", tmp_path / "in.xml", "-o", tmp_path, *flags).stderr
        assert report_in(tmp_path)["warnings"] == [first]
