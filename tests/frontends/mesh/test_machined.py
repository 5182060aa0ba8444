"""A machined mesh gets the model of the solid that it shows."""

import numpy as np
import pytest
import trimesh

import volparam
from tests.support.environment import need_mesher
from tests.support.files import read_model, report_in
from tests.support.finite_elements import set_areas
from tests.support.marks import tessellated
from tests.support.meshes import COLLAR, exact_obj, hollow_ball, true_distance
from tests.support.written_step import Step
from volparam.cad import process

pytestmark = pytest.mark.usefixtures("cad", "cad_in_process")


def areas_in(report):
    return sorted(group["area"] for group in report["boundary_groups"])


def test_an_angle_has_the_patches_and_faces_of_its_step_file(cli, cad, step_file, tmp_path):
    angle = cad.prism(cad.polygon([(0, 0), (50, 0), (50, 5), (5, 5), (5, 30), (0, 30)]), (0, 0, 20))
    cad.write_stl(angle, path := tmp_path / "a.stl", 0.1, as_text=True)
    cli("run", path, "-o", tmp_path, "--export", "abaqus")
    report, expected = report_in(tmp_path), [100, 100, 375, 375, 500, 600, 900, 1000]
    assert (report["verdict"], report["volume"], report["warnings"]) == ("proved", pytest.approx(7500), [])
    assert report["patch_count"] == volparam.check(step_file(angle))["patch_count"]
    assert sorted(set_areas(tmp_path / "volume.inp").values()) == pytest.approx(expected)
    listed = volparam.check(path)["boundary_groups"]
    assert [group["area"] for group in listed] == pytest.approx(
        [g["area"] for g in report["boundary_groups"]]
    )
    assert "375" in cli("check", path).stdout
    cli("run", path, "-o", tmp_path, "--refine", 1)
    again = report_in(tmp_path)
    assert "fit" in again["resumed"] and areas_in(again) == pytest.approx(expected)


def test_a_thin_floor_and_a_thin_rib_keep_their_thickness(cad, tmp_path):
    block = cad.fused(cad.box((0, 0, 0), (80, 50, 20)), cad.box((10, 5, 20), (10.15, 45, 32)))
    cad.write_stl(cad.cut(block, cad.cylinder((50, 25, 0.25), 12, (0, 0, 30))), tmp_path / "a.stl", 0.05)
    report = volparam.parameterize(tmp_path / "a.stl").report
    centres = np.array([group["centre"] for group in report["boundary_groups"]])
    assert report["verdict"] == "proved" and np.isclose(centres, (50, 25, 0.25), atol=1e-3).all(axis=1).any()
    assert sorted(centres[np.isclose(centres[:, 2], 26), 0]) == pytest.approx([10, 10.075, 10.075, 10.15])


def test_a_tolerance_below_the_sag_of_the_facets_is_kept(cli, tmp_path):
    trimesh.creation.cylinder(10, 8, sections=16).export(path := tmp_path / "a.stl")
    cli("fit", path, "-o", tmp_path / "fit.json", "--fit-tolerance", 0.001)
    assert true_distance(tmp_path / "fit.json", path, 8) <= 0.001


@pytest.mark.usefixtures("rough_fit")
@pytest.mark.parametrize(("layout", "patches"), [("single", 1), ("padded", 7)])
def test_one_box_is_still_one_box(cli, cad, tmp_path, layout, patches):
    cad.write_stl(cad.box((0, 0, 0), (30, 10, 6)), path := tmp_path / "a.stl", 0.1)
    report = volparam.parameterize(path, volparam.Options(layout=layout, degree=3)).report
    assert (report["verdict"], report["patch_count"]) == ("proved", patches)
    assert areas_in(report) == pytest.approx([60, 60, 180, 180, 300, 300])
    assert {degree for patch in report["patches"] for degree in patch["degrees"]} == {3}


def test_the_reported_distance_holds_for_the_facets(cli, tmp_path):
    cli("run", COLLAR, "-o", tmp_path)
    report = report_in(tmp_path)
    assert report["fit"]["machined"] and len(report["boundary_groups"]) == 4
    assert true_distance(tmp_path / "volume.json", COLLAR, 30) == pytest.approx(
        report["fit"]["distance_max"], rel=0.2
    )


@pytest.mark.usefixtures("rough_fit")
def test_without_open_cascade_the_user_hears_what_the_faces_need(cad, tmp_path, monkeypatch):
    cad.write_stl(cad.box((0, 0, 0), (12, 10, 8)), path := tmp_path / "a.stl", 0.1)
    monkeypatch.setattr(process, "available", lambda: False)
    report = volparam.parameterize(path).report
    assert report["valid"] and 'pip install ".[cad]"' in report["warnings"][0]


@pytest.mark.corpus
@pytest.mark.usefixtures("rough_fit")
def test_a_mesh_without_edges_gets_a_polycube_before_the_fallback(tmp_path):
    need_mesher()
    path = exact_obj(tmp_path / "a.obj", hollow_ball().points, hollow_ball().faces)
    report = volparam.parameterize(path).report
    assert (report["fit"]["layout"], report["warnings"]) == ("polycube", [])


def faceted_step(surface):
    """With a flat face for each triangle, as converters write a mesh."""
    step, points, edges, faces = Step(), surface.points, {}, []
    vertices = [step.vertex(point) for point in points]
    for corners, normal in zip(surface.faces.tolist(), surface.doubled_areas):
        uses = []
        for start, end in zip(corners, np.roll(corners, -1).tolist()):
            if (end, start) not in edges:
                edges[start, end] = step.line(points[start], points[end], (vertices[start], vertices[end]))
            uses.append((edges.get((start, end)) or edges[end, start], (start, end) in edges))
        frame = step.frame(points[corners[0]], normal, points[corners[1]] - points[corners[0]])
        faces.append(step.face([step.bound(*uses)], f"PLANE('',{frame})"))
    return step.text([step.solid(faces)])


@pytest.mark.slow
def test_a_step_file_of_flat_triangles_is_a_mesh(cli, cad, tmp_path):
    surface = tessellated(cad, cad.thick_tube(), tmp_path / "a.stl", 0.003)
    (path := tmp_path / "a.step").write_text(faceted_step(surface))
    cli("run", path, "-o", tmp_path)
    report = report_in(tmp_path)
    assert len(surface.faces) > 1000 and report["units"] == "mm" and "as a mesh" in report["warnings"][0]
    assert areas_in(report) == pytest.approx(np.pi * np.array([200, 300, 300, 400]), rel=1e-5)
    assert len(read_model(tmp_path / "volume.json").patches) == 4
