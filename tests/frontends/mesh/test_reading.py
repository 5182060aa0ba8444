import meshio
import numpy as np
import pytest
import trimesh

from sample_inputs.scanned import obj_text, stl_text
from tests.support.environment import SAMPLES
from tests.support.files import report_in
from tests.support.meshes import BONE, BONE_VOLUME, COARSE_BONE, COLLAR, scan_of
from volparam import limits
from volparam.frontends.mesh import reading as scans
from volparam.geometry.triangles import Triangles


def test_a_large_mesh_is_read_by_a_child_that_the_time_limit_ends(cli, tmp_path, monkeypatch):
    expected = cli("check", BONE, "--json").stdout
    monkeypatch.setattr(scans, "_LARGE_BYTES", 0)
    monkeypatch.delattr(scans, "read_triangles")
    assert cli("check", BONE, "--json", "--time-limit", 600).stdout == expected
    assert "while reading the mesh" in cli("run", BONE, "-o", tmp_path, "--time-limit", 0, expect=1).stderr
    assert report_in(tmp_path)["verdict"] == "undecided"


CUBE_CORNERS = "0 0 0\n2 0 0\n2 3 0\n0 3 0\n0 0 5\n2 0 5\n2 3 5\n0 3 5\n"
CUBE_QUADS = [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.stl", {"binary": True}),
        ("a.STL", {"binary": False}),
        ("a.ply", {"binary": True}),
        ("a.ply", {"binary": False}),
        ("a.obj", {}),
        ("a.off", {}),
    ],
)
def test_each_format_as_another_library_writes_it(tmp_path, name, settings):
    cells = [("triangle", COARSE_BONE.faces.astype(np.int32))]
    meshio.write_points_cells(
        tmp_path / name, COARSE_BONE.points, cells, file_format=name[2:].lower(), **settings
    )
    scan = scan_of(tmp_path / name)
    assert scan.surface.volume == pytest.approx(BONE_VOLUME, rel=1e-6)
    assert (scan.genus, scan.holes, scan.triangles, scan.changes) == (0, 0, len(COARSE_BONE.faces), [])


def quad_files():
    points = "".join(f"v {line}\n" for line in CUBE_CORNERS.splitlines())
    counted = "".join("4 {} {} {} {}\n".format(*quad) for quad in CUBE_QUADS)
    yield (
        "a.obj",
        "mtllib gone.mtl\n"
        + points
        + "vt 0 0\nvn 0 0 1\n"
        + "".join(
            f"g side{k}\nusemtl m{k}\nf " + " ".join(f"{corner + 1}/1/1" for corner in quad) + "\n"
            for k, quad in enumerate(CUBE_QUADS)
        ),
    )
    yield "a.obj", points + "".join("f\t" + "\t".join(str(c - 8) for c in quad) + "\n" for quad in CUBE_QUADS)
    yield "a.off", f"OFF\n# a box\n8 6 12\n{CUBE_CORNERS}{counted}"
    properties = "".join(f"property float {axis}\n" for axis in "xyz")
    faces = "element face 6\nproperty list uchar int vertex_indices\n"
    yield (
        "a.ply",
        "ply\nformat ascii 1.0\ncomment élément of a format\n"
        f"element vertex 8\n{properties}{faces}end_header\n{CUBE_CORNERS}{counted}",
    )


@pytest.mark.parametrize(("name", "text"), list(quad_files()))
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_quads_in_any_encoding(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding=encoding, newline="\r\n")
    assert scan_of(tmp_path / name).surface.volume == pytest.approx(30)


def test_what_trimesh_alone_would_refuse_or_misread(tmp_path):
    corners, quads = np.loadtxt(CUBE_CORNERS.splitlines()), np.array(CUBE_QUADS, dtype=np.int32)
    cells = [("triangle", quads[0, [[0, 1, 2], [0, 2, 3]]]), ("quad", quads[1:])]
    meshio.write_points_cells(tmp_path / "mixed.ply", corners, cells, binary=True)
    sides = ("".join("v {} {} {}\n".format(*corner) for corner in corners[quad]) for quad in quads)
    (tmp_path / "relative.obj").write_text("".join(side + "f -4 -3 -2 -1\n" for side in sides))
    binary = trimesh.creation.box([2, 3, 5]).export(file_type="stl")
    (tmp_path / "uncounted.stl").write_bytes(binary[:80] + bytes(4) + binary[84:])
    for path in tmp_path.iterdir():
        assert scan_of(path).surface.volume == pytest.approx(30), path


def bad_meshes():
    upper = COARSE_BONE.points[COARSE_BONE.faces].mean(axis=1)[:, 2] > 2
    text, binary = obj_text(COARSE_BONE), trimesh.Trimesh(COARSE_BONE.points, COARSE_BONE.faces)
    yield "sheet.obj", obj_text(Triangles(COARSE_BONE.points, COARSE_BONE.faces[upper])), "open sheet"
    yield "cloud.obj", text[: text.index("f ")], "no triangles"
    yield "nan.obj", text.replace("v ", "v nan 0 0\nv ", 1), "NaN"
    yield "index.obj", text + "f 1 2 99999\n", "export it again"
    yield "index.off", "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 7\n", "export it again"
    yield "short.stl", stl_text(COARSE_BONE)[:-5000], "truncated"
    yield "short.stl", binary.export(file_type="stl")[:-70], "truncated"
    yield "short.ply", binary.export(file_type="ply")[:-70], "export it again"
    yield "short.ply", binary.export(file_type="ply", encoding="ascii")[:-70], "export it again"
    yield "short.off", binary.export(file_type="off")[:-70], "export it again"
    yield "empty.stl", "", "export"
    yield "noise.ply", np.random.default_rng(0).bytes(500), "export it again"


@pytest.mark.parametrize(("name", "content", "cause"), list(bad_meshes()), ids=lambda value: str(value)[:12])
def test_a_bad_mesh_exits_2_with_its_cause(cli, tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    message = cli("run", tmp_path / name, "-o", tmp_path / "out", expect=2).stderr
    assert name in message and cause in message and not (tmp_path / "out").exists()


def test_the_limit_on_triangles_is_named(cli, monkeypatch):
    assert limits.TRIANGLES > 5_000_000
    monkeypatch.setattr(limits, "TRIANGLES", 100)
    assert "576 triangles, over the limit of 100" in cli("check", COLLAR, expect=2).stderr


def test_what_does_not_go_together_is_refused(cli, tmp_path):
    layout, faces, out = SAMPLES / "meshes/collar_blocks.vtk", SAMPLES / "tube.json", tmp_path / "out.json"
    for cause, arguments in {
        "for a triangle mesh": ("run", faces, "--layout", layout),
        "give it alone": ("run", faces, COLLAR),
        "need no fit": ("fit", faces),
        "holds a mesh": ("export", COLLAR),
        "gone.vtk: cannot be read": ("fit", COLLAR, "--layout", "gone.vtk"),
        "choose one of": ("fit", COLLAR, "--layout", "paded"),
        "raise --max-control-points": ("fit", COLLAR, "--layout", layout, "--max-control-points", 50),
    }.items():
        assert cause in cli(*arguments, "-o", out, expect=2).stderr
    assert not out.exists()
