"""Sorting the shells of mesh files into bodies and cavities, and finding how the bodies meet."""

import numpy as np
import pytest
import trimesh

import volparam
from sample_inputs.scanned import obj_text, stl_text
from tests.support.bodies import blob, box, contacts_in, turned_over, volumes_in, write_bodies
from tests.support.meshes import as_trimesh
from volparam import limits
from volparam.frontends.mesh.reading import read_meshes
from volparam.geometry.triangles import Triangles

pytestmark = pytest.mark.usefixtures("cad", "cad_in_process")
LOWER, UPPER = box((0, 0, 0), (10, 8, 2)), box((0, 0, 2), (10, 8, 5))
OUTER, INNER = box((0, 0, 0), (10, 10, 10)), box((2, 3, 4), (6, 6, 6))


def as_binary_stl(folder):
    (path := folder / "a.stl").write_bytes(
        as_trimesh(Triangles.joined([LOWER, UPPER])).export(file_type="stl")
    )
    return [path], [1, 2]


def as_objects(folder):
    faces = [
        (f"o {name}", mesh.faces + first) for name, mesh, first in (("lower", LOWER, 1), ("upper", UPPER, 9))
    ]
    lines = [f"v {x} {y} {z}" for x, y, z in np.r_[LOWER.points, UPPER.points]]
    lines += [line for name, own in faces for line in [name, *(f"f {a} {b} {c}" for a, b, c in own)]]
    (path := folder / "a.obj").write_text("\n".join(lines))
    return [path], ["lower", "upper"]


def as_files(folder):
    (folder / "lower.stl").write_text(stl_text(LOWER))
    (folder / "upper.obj").write_text(obj_text(UPPER))
    return [folder / "lower.stl", folder / "upper.obj"], ["lower", "upper"]


def as_scene(folder):
    trimesh.Scene({"lower": as_trimesh(LOWER), "upper": as_trimesh(UPPER)}).export(path := folder / "a.glb")
    return [path], ["lower", "upper"]


@pytest.mark.parametrize("write", [as_binary_stl, as_objects, as_files, as_scene])
def test_bodies_that_share_their_corners_are_told_apart_in_the_files_order(tmp_path, write):
    paths, names = write(tmp_path)
    report = volparam.check(paths)
    assert list(volumes_in(report)) == names and list(volumes_in(report).values()) == pytest.approx(
        [160, 240]
    )
    assert contacts_in(report) == pytest.approx({(1, 2): 80})


def test_a_named_shell_inside_another_is_a_body_and_a_nameless_one_a_cavity(tmp_path):
    path = tmp_path / "a.stl"
    for shell in (OUTER, Triangles.joined([OUTER, turned_over(INNER)])):
        report = volparam.check(write_bodies(path, shell=shell, core=INNER))
        assert volumes_in(report) == pytest.approx({"shell": 976, "core": 24})
        assert contacts_in(report) == pytest.approx({(1, 2): 52})
    for hollow in (INNER, turned_over(INNER)):
        assert volparam.check(write_bodies(path, OUTER, hollow))["mesh"]["volume"] == pytest.approx(976)
    report = volparam.check(write_bodies(path, outside=OUTER, inside=turned_over(INNER)))
    assert report["mesh"]["volume"] == pytest.approx(976)


@pytest.mark.parametrize("sides", [24, 17])
def test_a_ring_that_is_flush_with_its_bore_is_no_cavity(tmp_path, sides):
    rings = [
        trimesh.creation.annulus(3, 5, 4, sections=24),
        trimesh.creation.annulus(1, 3, 4, sections=sides),
    ]
    (path := tmp_path / "a.stl").write_bytes(trimesh.util.concatenate(rings).export(file_type="stl"))
    bodies = read_meshes([path], ()).bodies
    assert [body.scan.surface.volume for body in bodies] == pytest.approx([ring.volume for ring in rings])


def test_overlapping_meshes_are_refused_with_the_volume_and_the_place(cli, tmp_path):
    path = write_bodies(tmp_path / "a.stl", plate=LOWER, post=box((2, 2, 1), (4, 6, 7)))
    message = cli("run", path, "-o", tmp_path, expect=2).stderr
    assert "body 1 (plate) and body 2 (post) overlap by 8 around (3, 4, 1.5)" in message
    assert "--overlap smaller" in message and not (tmp_path / "volume.json").exists()


@pytest.mark.parametrize("choice", [2, "small"])
def test_one_mesh_is_chosen_by_its_number_or_its_name(tmp_path, choice):
    path = write_bodies(tmp_path / "a.stl", large=blob(10, steps=6), small=(small := blob(4, (20, 0, 0), 6)))
    assert volparam.check(path, volparam.Options(solid=choice))["mesh"]["volume"] == pytest.approx(
        small.volume
    )


def test_scans_that_touch_at_a_point_are_not_bonded(tmp_path):
    first, second = blob(10), blob(6)
    shift = first.points[first.points[:, 2].argmax()] - second.points[second.points[:, 2].argmin()]
    report = volparam.check(
        write_bodies(tmp_path / "a.stl", first, Triangles(second.points + shift, second.faces))
    )
    assert contacts_in(report) == {(1, 2): "point"} and report["assembly"]["pieces"] == [[1], [2]]


def test_too_many_bodies_are_refused(cli, tmp_path):
    cubes = [box((2 * k, 0, 0), (2 * k + 1, 1, 1)) for k in range(limits.MESH_BODIES + 1)]
    message = cli("check", write_bodies(tmp_path / "a.stl", *cubes), expect=2).stderr
    assert f"over the limit of {limits.MESH_BODIES}" in message
