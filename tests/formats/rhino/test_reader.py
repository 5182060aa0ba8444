import importlib.util

import numpy as np
import pytest

import volparam
from tests.support.environment import cases
from tests.support.files import assert_same_faces, read_faces, report_in
from tests.support.marks import named_areas
from tests.support.rhino import (
    box,
    cylinder,
    nurbs_surface,
    point,
    polygon,
    rhino,
    trimmed_plane,
    with_attributes,
    write_3dm,
)
from tests.support.shapes import box as spline_box
from tests.support.shapes import curved_volume
from tests.support.skins import L_CORNERS
from volparam.formats.rhino import chunks, reader

pytestmark = pytest.mark.usefixtures("without_crossing_test")


@pytest.fixture
def in_process(monkeypatch):
    """For sound files. A child takes a third of a second to start."""
    rhino()
    from volparam.formats.rhino.objects import document_of

    monkeypatch.setattr(reader, "call_in_child", lambda _, arguments, *__: document_of(*arguments))


def test_a_box_in_the_files_unit(cli, tmp_path):
    cli("run", write_3dm(tmp_path / "a.3DM", box((1, 1, 1), (2, 3, 4)), unit="Inches"), "-o", tmp_path)
    report = report_in(tmp_path)
    assert (report["verdict"], report["units"], report["volume"]) == ("proved", "in", pytest.approx(6))
    assert report["warnings"] == []


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("version", [4, 5, 8])
def test_six_rational_surfaces_are_read_exactly(tmp_path, version):
    faces = curved_volume(rational=True).sides()
    objects = [(nurbs_surface(face), {"Name": name}) for face, name in zip(faces, ["inlet", *[""] * 5])]
    path = write_3dm(
        tmp_path / "a.3dm", *objects, rhino().Point(point(0, 0, 0)), unit="None", version=version
    )
    assert_same_faces(read_faces(path), faces, 1e-14)
    report = volparam.check(path)
    assert report["units"] is None and report["boundary_groups"][0]["name"] == "inlet"


def plate_with_hole():
    plate = rhino().Extrusion.Create(polygon([(0, 0), (6, 0), (6, 4), (0, 4)]), 1, True)
    assert plate.AddInnerProfile(rhino().Circle(point(3, 2, 0), 1).ToNurbsCurve())
    return plate


SOLIDS = {
    "cylinder": (lambda: cylinder(2, 3), 12 * np.pi),
    "sphere": (lambda: rhino().Brep.CreateFromSphere(rhino().Sphere(point(1, 2, 3), 2)), 32 * np.pi / 3),
    "prism": (lambda: rhino().Extrusion.Create(polygon([(0, 0), (6, 0), (5, 4), (0, 4)]), 2, True), 44),
    "L-bracket": (lambda: rhino().Extrusion.Create(polygon(L_CORNERS), 1.5, True), 6),
    "plate with a hole": (plate_with_hole, 24 - np.pi),
}


@pytest.mark.usefixtures("in_process", "cad", "cad_in_process")
@pytest.mark.parametrize("name", cases(SOLIDS, quick=["cylinder", "prism", "plate with a hole"]))
def test_closed_polysurfaces_keep_their_trims(tmp_path, name):
    make, volume = SOLIDS[name]
    result = volparam.parameterize(write_3dm(tmp_path / "a.3dm", make()))
    assert result.verdict == "proved" and result.report["volume"] == pytest.approx(volume, rel=1e-4)


@pytest.mark.usefixtures("in_process")
def test_a_trimmed_face_is_never_read_as_untrimmed(cli, tmp_path):
    """The plane under the disc would just close the box."""
    walls = [
        nurbs_surface(face) for k, face in enumerate(spline_box((-1, -1, 0), (1, 1, 3)).sides()) if k != 4
    ]
    disc = trimmed_plane(rhino().Circle(1.0).ToNurbsCurve())
    path = write_3dm(tmp_path / "a.3dm", *walls, (disc, {"Name": "lid"}))
    said = cli("run", path, "-o", tmp_path / "out", expect=2).stderr
    assert "face 6 (in 'lid'), which is trimmed" in said and "STEP" in said


@pytest.mark.usefixtures("in_process")
def test_blocks_are_placed_and_hidden_objects_left_out(tmp_path):
    file, transform = rhino().File3dm(), rhino().Transform

    def block_of(geometry, move):
        index = file.InstanceDefinitions.Add(
            "", "", "", "", point(0, 0, 0), (geometry,), (with_attributes(),)
        )
        return rhino().InstanceReference(file.InstanceDefinitions[index].Id, move)

    inner = block_of(box((0, 0, 0), (1, 2, 3)), transform.Translation(10, 0, 0))
    outer = block_of(inner, transform.Scale(point(0, 0, 0), 2))
    file.Layers.Add(rhino().Layer())
    (layer := rhino().Layer()).Visible, layer.Name = False, "off"
    hidden = [(cylinder(1, 1), {"Visible": False}), (cylinder(1, 1), {"LayerIndex": file.Layers.Add(layer)})]
    path = write_3dm(tmp_path / "a.3dm", outer, *hidden, file=file)
    points = np.concatenate([face.points.reshape(-1, 3) for face in read_faces(path)])
    assert [points.min(axis=0).tolist(), points.max(axis=0).tolist()] == [[20, 0, 0], [22, 4, 6]]
    assert volparam.check(path)["input_changes"] == ["left out 2 hidden objects"]


@pytest.mark.usefixtures("in_process", "cad_in_process", "cad")
def test_joined_and_loose_solids_are_in_one_list(tmp_path):
    boxes = [
        spline_box((5, 5, 5), (6, 6, 9)),
        spline_box((6, 5, 5), (8, 6, 9)),
        spline_box((9, 0, 0), (10, 1, 5)),
    ]
    loose = [nurbs_surface(face) for each in boxes for face in each.sides()]
    path = write_3dm(tmp_path / "a.3dm", *loose, box((0, 0, 0), (1, 2, 3)))
    assert volparam.check(path)["assembly"]["pieces"] == [[1], [2, 3], [4]]
    volumes = [volparam.check(path, volparam.Options(solid=number))["volume"] for number in (1, 2, 3, 4)]
    assert volumes == pytest.approx([6, 4, 8, 5])


@pytest.mark.usefixtures("in_process", "cad_in_process", "cad")
@pytest.mark.parametrize("width", [0.002, 0.008])
def test_a_slit_below_the_tolerance_is_not_sewn_shut(tmp_path, width):
    corners = [(0, 0), (90, 0), (90, 50), (40 + width, 50), (40 + width, 10), (40, 10), (40, 50), (0, 50)]
    path = write_3dm(tmp_path / "a.3dm", rhino().Extrusion.Create(polygon(corners), 20, True))
    report = volparam.check(path)
    assert (
        report["volume"] == pytest.approx(90000 - 800 * width, abs=1e-3)
        and len(report["boundary_groups"]) == 10
    )


@pytest.mark.usefixtures("in_process", "cad_in_process", "cad")
def test_a_hole_that_the_first_triangles_flatten_keeps_its_area(tmp_path):
    plate = rhino().Extrusion.Create(polygon([(-50, -30), (50, -30), (50, 30), (-50, 30)]), 20, True)
    assert plate.AddInnerProfile(rhino().Circle(point(40, 25, 0), 0.003).ToNurbsCurve())
    report = volparam.check(write_3dm(tmp_path / "a.3dm", plate))
    assert min(face["area"] for face in report["solid"]["faces"]) == pytest.approx(0.12 * np.pi)
    assert report["verdict"] == "admissible" and len(report["boundary_groups"]) == 7


@pytest.mark.usefixtures("in_process")
def test_several_solids_are_listed_and_chosen(cli, tmp_path):
    loose = [nurbs_surface(face) for face in spline_box((5, 5, 5), (6, 6, 9)).sides()]
    path = write_3dm(tmp_path / "a.3dm", (box((0, 0, 0), (1, 2, 3)), {"Name": "lug"}), *loose)
    message = cli("check", path, "--solid", "lid", expect=2).stderr
    assert "1: 'lug', 6 faces, around (0.5, 1, 1.5)\n  2: 6 faces" in message
    assert [body["name"] for body in volparam.check(path)["bodies"]] == ["lug", None]
    for number, volume in (("lug", 6), (2, 4)):
        cli("run", path, "-o", tmp_path, "--solid", number)
        assert report_in(tmp_path)["volume"] == pytest.approx(volume)
    report = volparam.check(write_3dm(tmp_path / "b.3dm", loose[0], box((0, 0, 0), (1, 2, 3))))
    assert report["input_changes"] == ["ignored 1 face outside any solid"]


@pytest.mark.usefixtures("in_process")
def test_a_file_without_surfaces_says_what_to_do(cli, tmp_path):
    mesh = rhino().Mesh()
    for corner in np.eye(3):
        mesh.Vertices.Add(*corner)
    mesh.Faces.AddFace(0, 1, 2)
    assert "export it as STL" in cli("check", write_3dm(tmp_path / "a.3dm", mesh), expect=2).stderr
    assert "holds no surface" in cli("check", write_3dm(tmp_path / "b.3dm"), expect=2).stderr


def test_damaged_files_are_refused(cli, tmp_path):
    data = write_3dm(tmp_path / "a.3dm", box((0, 0, 0), (1, 2, 3.25)), box((5, 5, 5), (6, 6, 6))).read_bytes()
    at = data.index(np.float64(3.25).tobytes())
    # With the class of the first box spoilt, rhino3dm would give only the second.
    brep_class = data.index(bytes.fromhex("c5dbb56060e6d311"))
    damaged = [b"", b"solid", data[: len(data) // 2], data[:at] + b"\1" + data[at + 1 :]]
    for content in [*damaged, data[:brep_class] + b"\1" + data[brep_class + 1 :]]:
        (path := tmp_path / "bad.3dm").write_bytes(content)
        said = cli("run", path, "-o", tmp_path / "out", expect=2).stderr.splitlines()[-1]
        assert said.startswith(f"error: {path}: ") and "Rhino" in said and not (tmp_path / "out").exists()


def test_the_missing_extra_is_named(cli, tmp_path, monkeypatch):
    (path := tmp_path / "a.3dm").write_bytes(b"3D Geometry File Format       80")
    monkeypatch.setattr(importlib.util, "find_spec", lambda *_: None)
    assert 'pip install ".[rhino]"' in cli("check", path, expect=2).stderr


@pytest.mark.usefixtures("in_process")
def test_layers_and_colours_of_surfaces_are_groups(tmp_path):
    file = rhino().File3dm()
    for name in ("Default", "held"):
        layer = rhino().Layer()
        layer.Name = name
        file.Layers.Add(layer)
    red = {"ColorSource": rhino().ObjectColorSource.ColorFromObject, "ObjectColor": (255, 0, 16, 255)}
    attributes = [{"LayerIndex": 1}, {"LayerIndex": 1, **red}, red, {}, {}, {}]
    faces = map(nurbs_surface, spline_box((0, 0, 0), (2, 3, 5)).sides())
    report = volparam.check(write_3dm(tmp_path / "a.3dm", *zip(faces, attributes), file=file))
    assert named_areas(report) == pytest.approx({"held": 30, "colour_ff0010": 25, "Default": 32})


def with_face_colours(record, count, colours):
    """A B-rep's bytes as Rhino 7 writes them if faces have `colours`. rhino3dm has no way to set one."""
    array = bytes(chunks.BrepArrays.of(memoryview(record)).faces)
    listed = b"".join(bytes([*colours[face], 0]) if face in colours else b"\xff" * 4 for face in range(count))
    longer, start = array[:-5] + b"\x01" + listed + array[-4:], record.index(array)
    data = bytearray(record[:start] + longer + record[start + len(array) :])
    # The lengths of the object's chunk, of its data and of the array all grow.
    for place in (4, record.index((0x0002FFFC).to_bytes(4, "little")) + 4, start - 8):
        grown = int.from_bytes(data[place : place + 8], "little") + len(listed)
        data[place : place + 8] = grown.to_bytes(8, "little")
    return memoryview(bytes(data))


def test_the_colours_of_faces_are_found(tmp_path):
    data = write_3dm(tmp_path / "a.3dm", box((0, 0, 0), (1, 2, 3))).read_bytes()
    (record,) = chunks.object_records(data)
    assert chunks.face_colours(record) == [None] * 6
    record = bytes(record)
    record = record[record.index((0x00027FFA).to_bytes(4, "little")) :]
    assert chunks.face_colours(with_face_colours(record, 6, {2: (9, 8, 7)})) == [
        None,
        None,
        (9, 8, 7),
        *[None] * 3,
    ]
