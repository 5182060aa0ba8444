"""Names on their way from an input to each export."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

import volparam
from tests.support.environment import SAMPLES, outside_program
from tests.support.exports import read_vtu
from tests.support.files import read_faces, report_in
from tests.support.finite_elements import read_mesh, seen_by_gmsh, solved_by_calculix, surfaces_in
from tests.support.groups import gismo_groups
from volparam.formats.set_names import distinct_names, named_sets
from volparam.patches.boundary_groups import names_by_id
from volparam.patches.topology import Topology

pytestmark = pytest.mark.usefixtures("without_crossing_test")
AWKWARD = ['a, "b"\n*STEP', "Überström #1 <&>", "入口", "nodes", "x" * 200, "4"]


def topology_named(names):
    return replace(Topology.unknown(len(names)).labelled(), boundary_names=dict(enumerate(names, 1)))


def named_box(path, names):
    document = json.loads((SAMPLES / "sheared_box.json").read_text())
    for face, name in zip(document["shape"]["data"], names):
        face["name"] = name
    document["shape"]["data"].reverse()
    path.write_text(json.dumps(document))
    return path


def test_any_texts_become_distinct_labels():
    pieces = ["a", "A", "_", " ", "1", "2", "é", "e", "入", "BOUNDARY", "boundary_", "FACE", "x" * 70, "*"]
    random = np.random.default_rng(0)
    for _ in range(200):
        names = ["".join(random.choice(pieces, random.integers(1, 4))) for _ in range(12)]
        topology = topology_named(names)
        sets = named_sets(topology)
        labels = [each.name.upper() for each in sets] + [f"BOUNDARY_{k}" for k in range(1, 73)]
        assert len(set(labels)) == len(labels)
        assert all(re.fullmatch("[A-Z][A-Z0-9_]{0,78}", label) for label in labels)
        alone = {each.groups[0] for each in sets if len(each.groups) == 1}
        assert alone == {k for k, name in enumerate(names, 1) if name.upper() != f"BOUNDARY_{k}"}
        assert len(set(distinct_names(topology, r"\d+").values())) == len(names)


def test_a_plain_name_stays_and_a_shared_one_holds_all_its_faces():
    found = {
        each.name: each.groups for each in named_sets(topology_named(["in let", "in_let", "wall", "wall"]))
    }
    assert found == {"in_let_1": [1], "in_let": [2], "wall": [3, 4], "wall_3": [3], "wall_4": [4]}


@pytest.mark.parametrize(
    ("given", "kept"),
    [(["NONE", " in ", ""], {2: "in"}), (["Face"] * 3, {}), (["7", "#12"], {}), (["7", ""], {1: "7"})],
)
def test_made_up_names_are_no_names(given, kept):
    assert names_by_id(given) == kept


@pytest.mark.parametrize("layout", ["auto", "padded", pytest.param("blocks", marks=pytest.mark.slow)])
def test_the_name_of_a_spline_face_stays_on_it(cli, request, tmp_path, layout):
    if layout == "blocks":
        request.getfixturevalue("cad"), request.getfixturevalue("cad_in_process")
    source = named_box(tmp_path / "in.json", "abcdef")
    cli("run", source, "-o", tmp_path, "--layout", layout, "--export", "abaqus")
    points, surfaces = read_mesh(tmp_path / "volume.inp")[0], surfaces_in(tmp_path / "volume.inp")
    for name, face in zip("abcdef", read_faces(SAMPLES / "sheared_box.json")):
        normal = np.cross(*face.at(np.array([[0.5, 0.5]]))[1][0])
        assert np.abs((points[np.array(list(surfaces[name]))] - face.points[0, 0]) @ normal).max() < 1e-9


@pytest.fixture
def awkward(cli, tmp_path):
    """A folder with every export of a box with awkward names, and each name under its id."""
    formats = ["abaqus", "gmsh", "gismo", "geopdes", "vtk", "lsdyna", "iges"]
    cli(
        "run",
        named_box(tmp_path / "in.json", AWKWARD),
        "-o",
        tmp_path,
        *(f"--export={each}" for each in formats),
    )
    return tmp_path, {group["id"]: group["name"] for group in report_in(tmp_path)["boundary_groups"]}


def test_solvers_take_awkward_names(awkward):
    folder, _ = awkward
    labels = ["a_b_STEP", "Uberstrom_1", "FACE", "FACE_nodes", "x" * 64, "FACE_4"]
    assert any('"入口" is FACE'.replace('"', "'") in warning for warning in report_in(folder)["warnings"])
    assert set(labels) == set(surfaces_in(folder / "volume.inp")) & set(
        seen_by_gmsh(folder / "volume.msh")["groups"]
    )
    assert (folder / "volume.inp").read_bytes().isascii()
    loads = "".join(f"{label}, P, 1\n" for label in labels)
    deck = f"*BOUNDARY\n{labels[4]}, 1, 3\n*STEP\n*STATIC\n*DSLOAD\n{loads}"
    deck += "*NODE PRINT, NSET=FACE\nU\n*END STEP\n"
    assert "for set FACE " in solved_by_calculix(folder, deck)


def test_spline_exports_keep_awkward_names(awkward):
    folder, names = awkward
    texts = {name for name in names.values() if name != "4"}
    assert texts < set(gismo_groups(folder / "volume.xml"))
    assert [group["id"] for group in volparam.check(folder / "volume.xml")["boundary_groups"]] == [
        *range(1, 7)
    ]
    read_back = {group["name"] for group in volparam.check(folder / "volume.txt")["boundary_groups"]}
    assert read_back == {name.replace("#", "_") for name in names.values()}
    cell_data = read_vtu(folder / "volume.vtu").GetCellData()
    for number, name in names.items():
        assert cell_data.GetArray(name).GetRange(number - 1)[1] == 1
        assert f"$ boundary {number} is named {json.dumps(name)}\n" in (folder / "volume.k").read_text()


@pytest.mark.usefixtures("without_cad")
def test_open_cascade_finds_the_names_in_iges(awkward):
    folder, _ = awkward
    reader = outside_program("OCP.IGESControl").IGESControl_Reader()
    reader.ReadFile(str(folder / "volume.igs"))
    surfaces = [reader.IGESModel().Entity(number) for number in range(1, 7)]
    assert {"a_b_STEP", "x" * 64} < {surface.NameValue().ToCString() for surface in surfaces}
    assert volparam.check(folder / "volume.igs")["volume"] == pytest.approx(15)


@pytest.mark.usefixtures("cad_in_process")
@pytest.mark.parametrize("kind", ["solid", "loose faces", "second of two"])
def test_the_names_of_step_faces(cli, cad, occ, tmp_path, kind):
    block = cad.box((0, 0, 0), (1, 2, 3))
    shapes = {"solid": [block], "loose faces": [occ.loose_faces(occ.faces(block))]}
    names = ["Ein\\X2\\00DC\\X0\\", "it's", "NONE", "", "Вход 😀", "top"]
    if kind == "second of two":
        shapes[kind], names = [cad.box((5, 5, 5), (6, 6, 6)), block], ["other"] * 6 + names
    text = cad.with_face_names(cad.step_text(*shapes[kind]), names)
    (source := tmp_path / "part.step").write_text(text, encoding="utf-8")
    for resumed in (False, True):
        cli("run", source, "-o", tmp_path, "--export", "abaqus", "--solid", len(shapes[kind]))
        report = report_in(tmp_path)
        assert ("mips" in report["resumed"]) == resumed
        for entries in (report["boundary_groups"], report["solid"]["faces"]):
            assert [each["name"] for each in entries] == ["EinÜ", "it's", None, None, "Вход 😀", "top"]
    points, surfaces = read_mesh(tmp_path / "volume.inp")[0], surfaces_in(tmp_path / "volume.inp")
    top, end = (points[list(surfaces[name])].reshape(-1, 3) for name in ("top", "it_s"))
    assert set(top[:, 2]) == {3} and set(end[:, 0]) == {1}
