"""The colours, layers and part names of STEP and IGES files."""

import numpy as np
import pytest

import volparam
from tests.support.environment import outside_program
from tests.support.files import report_in
from tests.support.finite_elements import seen_by_gmsh, set_areas
from tests.support.marks import named_areas

pytestmark = pytest.mark.usefixtures("cad_in_process")
END, OUTSIDE, BORE = 300 * np.pi, 400 * np.pi, 200 * np.pi


@pytest.fixture
def document(cad):
    return outside_program("tests.support.xcaf").Document()


@pytest.fixture
def tube(cad, occ, document):
    """The labels of the solid, and of its outside, bottom, top and bore."""
    part = document.add(shape := cad.thick_tube())
    return part, *(document.face(part, face) for face in occ.faces(shape))


@pytest.mark.parametrize("suffix", [".step", ".igs"])
def test_a_colour_that_only_some_faces_have_is_a_group(cli, document, tube, tmp_path, suffix):
    part, _, bottom, top, bore = tube
    document.colour(part, 90, 90, 90)
    document.colour(bore, 0x12, 0x80, 0xCC)
    for end in (bottom, top):
        document.colour(end, 255, 0, 0)
    cli("run", document.write(tmp_path / f"a{suffix}"), "-o", tmp_path, "--export", "abaqus")
    expected = {"colour_1280cc": BORE, "colour_ff0000": 2 * END}
    for areas in (named_areas(report_in(tmp_path)), set_areas(tmp_path / "volume.inp")):
        assert {name: areas[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert (
        len([group for group in report_in(tmp_path)["boundary_groups"] if len(group["side_ids"]) == 1]) == 4
    )


def test_one_colour_on_every_face_marks_none(document, tube, tmp_path):
    for face in tube[1:]:
        document.colour(face, 255, 0, 0)
    assert named_areas(volparam.check(document.write(tmp_path / "a.step"))) == {}


def test_layers_and_colours_overlap_in_every_export(cli, document, tube, tmp_path):
    _, outside, bottom, top, _ = tube
    document.layer(bottom, "held")
    document.layer(outside, "gekühlt")
    document.layer(top, "gekühlt")
    document.colour(top, 0, 0, 255)
    formats = [word for name in ("abaqus", "gmsh", "gismo", "vtk", "mfem") for word in ("--export", name)]
    cli("run", document.write(tmp_path / "a.step"), "-o", tmp_path, *formats)
    expected = {"held": END, "gekühlt": END + OUTSIDE, "colour_0000ff": END}
    assert named_areas(report_in(tmp_path)) == pytest.approx(expected)
    assert named_areas(volparam.check(tmp_path / "volume.json")) == pytest.approx(expected)
    assert set_areas(tmp_path / "volume.inp")["gekuhlt"] == pytest.approx(END + OUTSIDE, rel=1e-3)
    assert seen_by_gmsh(tmp_path / "volume.msh")["groups"]["held"]["size"] == pytest.approx(END, rel=1e-3)
    assert all(name in (tmp_path / "volume.xml").read_text(encoding="utf-8") for name in expected)


def test_parts_that_are_faces_give_their_names(cad, occ, document, tmp_path):
    document.assembly(dict(zip(("wall", "inlet", "outlet", "bore"), occ.faces(cad.thick_tube()))))
    found = named_areas(volparam.check(document.write(tmp_path / "a.step")))
    assert found == pytest.approx({"wall": OUTSIDE, "inlet": END, "outlet": END, "bore": BORE})


def test_line_ends_change_no_mark(document, tube, tmp_path):
    document.layer(tube[2], "held")
    text = (path := document.write(tmp_path / "a.step")).read_text()
    (other := tmp_path / "B.STP").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert (
        named_areas(volparam.check(other))
        == named_areas(volparam.check(path))
        == {"held": pytest.approx(END)}
    )
