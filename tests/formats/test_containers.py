"""Compressed STEP, BREP, 3MF and glTF, and the formats that are refused by name."""

import gzip
import io
import json
import zipfile

import numpy as np
import pytest
import trimesh

import volparam
from tests.support.environment import SAMPLES
from tests.support.meshes import BONE_VOLUME, COARSE_BONE, as_trimesh

PLATE = (SAMPLES / "solids/plate_with_hole.step").read_bytes()
PLATE_VOLUME = 6400 - 100 * np.pi


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def written(path, data):
    path.write_bytes(data)
    return path


@pytest.mark.usefixtures("cad", "cad_in_process")
@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.stpZ", gzip.compress(PLATE)),
        ("a.STPZ", zipped({"parts/a.STP": PLATE, "__MACOSX/parts/._a.STP": b"x", "readme.txt": b"x"})),
        ("a.step", gzip.compress(PLATE)),
    ],
    ids=["gzip", "zip", "misnamed"],
)
def test_compressed_step_is_read(tmp_path, name, data):
    assert volparam.check(written(tmp_path / name, data))["volume"] == pytest.approx(PLATE_VOLUME)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("a.stpZ", gzip.compress(PLATE)[:-200], "cannot be unpacked"),
        ("a.stpZ", zipped({"a.step": PLATE, "b.step": PLATE}), "archive of 2 files"),
        ("a.stpZ", gzip.compress(bytes(2**21)), "unpacks to more than the limit"),
        ("a.stpZ", zipped({"a.step": bytes(2**21)}), "unpacks to more than the limit"),
        ("a.3mf", zipped({"3D/3dmodel.model": bytes(2**21)}), "unpacks to more than the limit"),
        ("a.gltf", b'{"extensionsRequired": ["KHR_draco_mesh_compression"]}', "export it uncompressed"),
        ("a.vtp", b"<VTKFile/>", "STL"),
        ("a.nii.gz", b"", "STL"),
        ("a.NRRD", b"", "STL"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(cli, tmp_path, monkeypatch, name, data, cause):
    monkeypatch.setattr("volparam.limits.FILE_BYTES", 2**20)
    message = cli("check", written(tmp_path / name, data), expect=2).stderr
    assert cause in message and name in message


@pytest.mark.usefixtures("cad_in_process")
def test_a_brep_is_read_unless_it_is_cut_short(cli, cad, tmp_path):
    from OCP.BRepTools import BRepTools

    BRepTools.Write_s(cad.plate_with_hole(), str(path := tmp_path / "a.brep"))
    report, data = volparam.check(path), path.read_bytes()
    assert (report["volume"], report["units"]) == (pytest.approx(PLATE_VOLUME), None)
    assert volparam.check(written(path, data.replace(b"\n", b" \r\n")))["volume"] == report["volume"]
    assert "not a whole BREP" in cli("check", written(path, data[: len(data) // 2]), expect=2).stderr


@pytest.mark.parametrize(("attribute", "unit"), [("", "mm"), ('unit="inch"', "in"), ('unit="micron"', "um")])
def test_a_3mf_has_its_unit_and_its_transform(tmp_path, attribute, unit):
    points = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in COARSE_BONE.points)
    faces = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in COARSE_BONE.faces)
    model = (
        f'<model {attribute} xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02"><resources>'
        f'<object id="1"><mesh><vertices>{points}</vertices><triangles>{faces}</triangles></mesh></object>'
        '</resources><build><item objectid="1" transform="2 0 0 0 1 0 0 0 1 5 0 0"/></build></model>'
    )
    report = volparam.check(written(tmp_path / "a.3MF", zipped({"3D/3dmodel.model": model})))
    assert (report["units"], report["mesh"]["volume"]) == (unit, pytest.approx(2 * BONE_VOLUME))


def test_a_gltf_is_placed_and_reads_only_the_files_beside_it(cli, tmp_path):
    scene = trimesh.Scene()
    scene.add_geometry(as_trimesh(COARSE_BONE), transform=np.diag([1, -3, 1, 1.0]))
    (folder := tmp_path / "model").mkdir()
    for name, data in scene.export(file_type="gltf", merge_buffers=True).items():
        written(folder / name, data)
    for path in (written(tmp_path / "a.glb", scene.export(file_type="glb")), folder / "model.gltf"):
        report = volparam.check(path)
        assert (report["units"], report["mesh"]["volume"]) == ("m", pytest.approx(3 * BONE_VOLUME, rel=1e-6))
    assert "b.gltf" in cli("check", written(folder / "b.gltf", path.read_bytes()[:-9]), expect=2).stderr
    tree = json.loads(path.read_text())
    (folder / tree["buffers"][0]["uri"]).rename(tmp_path / "outside.bin")
    tree["buffers"][0]["uri"] = "../outside.bin"
    path.write_text(json.dumps(tree))
    assert "outside.bin" in cli("check", path, expect=2).stderr
