"""Reading, cleaning and measuring triangle meshes."""

import meshio
import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

import volparam
from sample_inputs.scanned import (
    collar,
    collar_blocks,
    knucklebone,
    obj_text,
    round_about,
    stl_text,
    vtk_text,
)
from tests.support import SAMPLES, box, outside_program
from volparam import limits
from volparam.errors import InputError
from volparam.formats.hexahedra.layout import read_hexahedra
from volparam.frontends.mesh.cleaning import cleaned
from volparam.frontends.mesh.hausdorff import Distances
from volparam.frontends.mesh.sharp_edges import sharp_points
from volparam.frontends.reading import read_result
from volparam.geometry.triangles import Triangles
from volparam.patches.model import Model

BONE = knucklebone(8)
BONE_VOLUME = trimesh.Trimesh(BONE.points, BONE.faces).volume
UP = np.array([0, 0, 1.0])
COLLAR = SAMPLES / "meshes/collar.stl"
CUBE_CORNERS = "0 0 0\n2 0 0\n2 3 0\n0 3 0\n0 0 5\n2 0 5\n2 3 5\n0 3 5\n"
CUBE_QUADS = [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]


def exact_obj(path, points, faces):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in np.asarray(points).tolist()]
    path.write_text("\n".join(lines + [f"f {a} {b} {c}" for a, b, c in np.add(faces, 1)]))
    return path


def scan_of(path):
    return read_result(path, 1e-4).scan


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
    cells = [("triangle", BONE.faces.astype(np.int32))]
    meshio.write_points_cells(tmp_path / name, BONE.points, cells, file_format=name[2:].lower(), **settings)
    scan = scan_of(tmp_path / name)
    assert scan.surface.volume == pytest.approx(BONE_VOLUME, rel=1e-6)
    assert (scan.genus, scan.holes, scan.triangles, scan.changes) == (0, 0, len(BONE.faces), [])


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


@pytest.mark.parametrize("seed", range(6))
def test_a_scanners_faults_are_mended_in_any_unit_and_place(tmp_path, seed):
    rng = np.random.default_rng(seed)
    corners = BONE.points[BONE.faces]
    flipped = rng.random(len(corners)) < (0.3, 1.0)[seed % 2]
    corners[flipped] = corners[flipped, ::-1]
    speck = 0.01 * corners[:20] + rng.choice([60, 5000])
    corners = np.r_[corners, corners[:9], corners[9:12, ::-1], corners[:4, [0, 0, 1]], speck]
    unit = 10.0 ** rng.integers(-6, 7)
    points = unit * (Rotation.random(random_state=seed).apply(rng.permutation(corners).reshape(-1, 3)) + 1e6)
    scan = scan_of(exact_obj(tmp_path / "a.obj", points, np.arange(len(points)).reshape(-1, 3)))
    assert scan.surface.volume == pytest.approx(BONE_VOLUME * unit**3, rel=1e-7)
    assert (len(scan.surface.faces), scan.genus, scan.holes) == (len(BONE.faces), 0, 0)
    assert "16 empty or repeated triangles" in scan.changes[0] and "speck" in scan.changes[1]


def block_with(*pieces):
    """Each piece is a box, by its middle and its sides."""
    boxes = [
        trimesh.creation.box(sides).apply_translation(middle)
        for middle, sides in [(0 * UP, (40, 30, 20)), *pieces]
    ]
    return Triangles.joined([Triangles(np.array(each.vertices), np.array(each.faces)) for each in boxes])


PORES = [(place, [0.3] * 3) for place in np.random.default_rng(0).uniform(-9, 9, (150, 3))]


@pytest.mark.parametrize(
    ("pieces", "name"),
    [
        ([(16 * UP, (0.05, 0.05, 12))], "pin"),
        ([(11 * UP, (0.5, 0.5, 2))], "pin"),
        ([(40 * UP, (1, 1, 9))], "pin"),
        ([(2 * UP, (1, 1, 1))], "cavity"),
        (PORES, "pores"),
        ([(30 * UP + place, sides) for place, sides in PORES], "specks"),
    ],
    ids=["needle", "stud", "floating", "cavity", "pores", "much dust"],
)
def test_only_dust_is_dropped(pieces, name):
    with pytest.raises(InputError, match=name):
        cleaned(block_with(*pieces))


def test_the_wall_of_a_bore_is_no_dust():
    whole = block_with((0 * UP, (0.2, 0.2, 20)))
    wall = np.abs(whole.doubled_areas[:, 2]) == 0
    with pytest.raises(InputError, match="bore"):
        cleaned(whole.part(wall | (np.arange(24) < 12)))


def test_dust_is_dropped_wherever_it_is():
    scan = cleaned(block_with(*PORES[:5], (10.1 * UP, [0.2] * 3), (20 * UP, [1] * 3), (900 * UP, [0.1] * 3)))
    assert scan.surface.volume == pytest.approx(24000) and "8 specks" in scan.changes[0]


def test_small_holes_are_closed_and_reported(cli, tmp_path):
    ball = round_about(lambda way: np.ones(len(way)), 16)
    kept = np.abs(ball.points[ball.faces].mean(axis=1)[:, 2]) < 0.97
    path = exact_obj(tmp_path / "a.obj", ball.points, ball.faces[kept])
    assert "closed 2 holes" in cli("check", path).stderr
    found = volparam.check(path)["mesh"]
    assert (found["closed_holes"], found["genus"]) == (2, 0)
    assert found["volume"] == pytest.approx(4 * np.pi / 3, rel=0.015)


def test_a_handle_is_counted_and_its_sharp_edges_found(cli):
    assert volparam.check(COLLAR)["mesh"]["genus"] == 1
    assert "--layout FILE" in cli("check", COLLAR).stderr
    x, y, z = sharp_points(collar(720)).points.T
    assert set(np.hypot(x / 1.25, y).round(2)) == {8, 14}
    assert (np.isclose(z, 0) | np.isclose(z, 8 + 0.15 * x)).all()
    assert len(sharp_points(round_about(lambda way: np.ones(len(way)), 8)).points) == 0


def bad_meshes():
    upper = BONE.points[BONE.faces].mean(axis=1)[:, 2] > 2
    text, binary = obj_text(BONE), trimesh.Trimesh(BONE.points, BONE.faces)
    twice = Triangles(np.r_[BONE.points, BONE.points + 100], np.r_[BONE.faces, BONE.faces + len(BONE.points)])
    yield "sheet.obj", obj_text(Triangles(BONE.points, BONE.faces[upper])), "open sheet"
    yield "two.obj", obj_text(twice), "2 large pieces"
    yield "cloud.obj", text[: text.index("f ")], "no triangles"
    yield "nan.obj", text.replace("v ", "v nan 0 0\nv ", 1), "NaN"
    yield "index.obj", text + "f 1 2 99999\n", "export it again"
    yield "index.off", "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 7\n", "export it again"
    yield "short.stl", stl_text(BONE)[:-5000], "truncated"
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


def bad_layouts():
    points, blocks = collar_blocks()
    yield vtk_text(points, blocks[:-1]), "the layout has genus 0 and the mesh genus 1"
    yield vtk_text(points, blocks[[0, 3]]), "2 separate bodies"
    yield vtk_text(25.4 * points, blocks), "one frame and unit"
    yield vtk_text(points, blocks)[:300], "cannot be read"
    yield vtk_text(points, blocks).replace("8 0 1", "8 0 99"), "cannot be read"
    yield (
        vtk_text(points, blocks).split("CELLS")[0] + "CELLS 1 5\n4 0 1 2 5\nCELL_TYPES 1\n10\n",
        "holds tetra",
    )


@pytest.mark.parametrize(("text", "cause"), list(bad_layouts()), ids=lambda value: value[-12:])
def test_a_bad_layout_exits_2_with_its_cause(cli, tmp_path, text, cause):
    (layout := tmp_path / "blocks.vtk").write_text(text)
    message = cli("run", COLLAR, "--layout", layout, "-o", tmp_path / "out", expect=2).stderr
    assert "blocks.vtk" in message and cause in message and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("suffix", "kind"), [("vtu", "vtu"), ("msh", "gmsh22"), ("inp", "abaqus"), ("mesh", "medit")]
)
def test_layouts_are_read_in_each_format(cli, tmp_path, suffix, kind):
    points, blocks = collar_blocks()
    for count, code in ((6, 0), (5, 2)):
        layout = tmp_path / f"blocks.{suffix}"
        meshio.write_points_cells(layout, points, [("hexahedron", blocks[:count])], file_format=kind)
        assert ("genus 0" in cli("check", COLLAR, "--layout", layout, expect=code).stderr) == bool(code)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_layout_in_any_encoding(tmp_path, encoding):
    points, blocks = collar_blocks()
    text = vtk_text(points, blocks).replace("Synthetic", "Pièce")
    (layout := tmp_path / "blocks.vtk").write_text(text, encoding=encoding, newline="\r\n")
    np.testing.assert_allclose(read_hexahedra(layout), points[blocks], atol=1e-4)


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


def test_distances_agree_with_libigl():
    rng = np.random.default_rng(0)
    for surface in (BONE, collar()):
        points = surface.spread(3000)[0] + 0.01 * surface.diagonal * rng.normal(size=(3000, 3))
        exact = np.sqrt(
            outside_program("igl").point_mesh_squared_distance(points, surface.points, surface.faces)[0]
        )
        found = surface.distances(points)
        assert (found >= exact - 1e-12).all() and found.max() == pytest.approx(exact.max())
        assert found.mean() == pytest.approx(exact.mean(), rel=0.01)


def test_the_distance_is_measured_both_ways():
    mesh = trimesh.creation.box(bounds=[[0, 0, 0], [2, 3, 6]])
    surface = Triangles(np.array(mesh.vertices), np.array(mesh.faces))
    for low, high, on, largest in (
        ([0.1, 0.2, 0.2], [2, 3, 6], "mesh", 0.3),
        ([0, 0, 0], [2.2, 3.2, 6.1], "spline", 0.3),
    ):
        found = Distances(Model.of(box(low, high)), surface).summary()
        assert (found.on, found.largest) == (on, pytest.approx(largest / 7))
        assert found.point == pytest.approx(high if on == "spline" else [0, 0, 0])
