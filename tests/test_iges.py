"""The IGES reader on records written here, and on files that Open CASCADE writes."""

import re

import numpy as np
import pytest

import volparam
from tests.support import (
    SAMPLES,
    SHARED,
    cube,
    curved_volume,
    needs_shared,
    outside_program,
    random_params,
    read_faces,
    scipy_points,
)
from volparam.formats.iges import faces as reader
from volparam.formats.iges.writer import surface_parameters, write_entities
from volparam.spline.measure import project

FACE = curved_volume(rational=True).side(2, 1)
PARAMS = random_params(20, 2)


def text_of(*entities, fields=()):
    """Entity k has pointer 2k + 1. `fields` sets directory fields: (pointer, line 0 or 1, column, value)."""
    lines = write_entities(entities, [""] * len(entities), "mm", 10.0).splitlines()
    first = next(number for number, line in enumerate(lines) if line[72] == "D")
    for pointer, row, column, value in fields:
        line = lines[first + pointer - 1 + row]
        lines[first + pointer - 1 + row] = f"{line[: 8 * column]}{value:8}{line[8 * column + 8 :]}"
    return "\n".join(lines) + "\n"


def only_face(text):
    contents = reader.read(text, 1e-4)
    if contents.refusals:
        raise contents.refusals[0]
    (face,) = contents.faces
    return face


def segment(start, end):
    return [
        110,
        *map(float, np.r_[start, [0] * (3 - len(start))]),
        *map(float, np.r_[end, [0] * (3 - len(end))]),
    ]


def polygon(*corners):
    return [segment(a, b) for a, b in zip(corners, [*corners[1:], corners[0]])]


def test_transforms_chain_from_the_inside_out_and_cycles_are_refused():
    turn, shift = [124, 0, -1, 0, 1, 1, 0, 0, 0, 0, 0, 1, 0], [124, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 2, 5]
    entities = (surface_parameters(FACE), turn, shift, [144, 1, 0, 0, 0])
    x, y, z = scipy_points(FACE, PARAMS).T
    found = only_face(text_of(*entities, fields=[(1, 0, 6, 3), (3, 0, 6, 5), (7, 0, 6, 3)])).surface
    np.testing.assert_allclose(
        scipy_points(found, PARAMS), np.c_[1 - x, 1 - y, 2 * (2 * z + 5) + 5], atol=1e-13
    )
    with pytest.raises(volparam.InputError, match="cycle"):
        only_face(text_of(*entities, fields=[(1, 0, 6, 3), (3, 0, 6, 5), (5, 0, 6, 3)]))
    with pytest.raises(volparam.InputError, match="cycle"):
        only_face(
            text_of(
                surface_parameters(FACE), [144, 1, 1, 0, 5], [142, 0, 1, 7, 0, 1], [102, 1, 9], [102, 1, 7]
            )
        )


@pytest.mark.parametrize("span", [[], [0.1, 0.7, 0.25, 1.0]])
def test_the_parameter_range_may_be_missing_or_cut(span):
    found = only_face(text_of(surface_parameters(FACE)[:-4] + span)).surface
    start, end = np.reshape(span or [0, 1, 0, 1], (2, 2)).T
    np.testing.assert_allclose(
        scipy_points(found, PARAMS), scipy_points(FACE, start + PARAMS * (end - start)), atol=1e-13
    )


@pytest.mark.parametrize(
    "restyle",
    [
        lambda text: text.replace(",", "/").replace(";", "#"),
        lambda text: re.sub(r"^1H,,1H;,(.{64})", r",,\1      ", text, flags=re.M),
        lambda text: re.sub(r" +( [0-9]*[SGP] +[0-9]+)$", r"\1", text, flags=re.M),
        lambda text: text.replace("\n", ""),
        lambda text: text.replace("1.0,1.0,", "1.D0,1.,").replace("0.0,0.0,", "0.E+00,,"),
    ],
    ids=["own delimiters", "default delimiters", "short lines", "no line ends", "exponents and blanks"],
)
def test_spellings_of_the_same_file(restyle):
    text = text_of([314, 1.0, 0.0, 0.0, "red, or; not"], surface_parameters(FACE))
    assert restyle(text) != text
    assert np.array_equal(only_face(restyle(text)).surface.points, FACE.points)
    assert reader.read(restyle(text), 1e-4).units == "mm"


def test_names_outside_ascii_count_in_bytes():
    text = text_of(surface_parameters(FACE)).replace("8Hvolparam", "8HДеть", 1).replace("Spline", "Größe")
    assert reader.read(text, 1e-4).units == "mm"


def test_a_string_may_span_lines_and_hold_delimiters():
    lines = text_of(surface_parameters(FACE)).splitlines()
    settings = ",,90H" + "a;b," * 22 + "cd,,,,32,38,6,308,15,,1.,6,1HM;"
    own = [f"{settings[k : k + 72]:72}G{k // 72 + 1:7}" for k in range(0, len(settings), 72)]
    assert (
        reader.read("\n".join([lines[0], *own, *(line for line in lines[1:] if line[72] != "G")]), 1e-4).units
        == "m"
    )


@pytest.mark.parametrize("wrapper", [143, 144])
def test_an_iso_trim_is_cut_exactly_and_any_other_is_refused(wrapper):
    def trimmed(*corners):
        loop = (
            [[144, 1, 1, 0, 15], [142, 0, 1, 11, 0, 1]]
            if wrapper == 144
            else [[143, 1, 1, 1, 15], [141, 1, 2, 1, 1, 0, 1, 1, 11]]
        )
        return only_face(text_of(surface_parameters(FACE), *polygon(*corners), [102, 4, 3, 5, 7, 9], *loop))

    found = trimmed((0.2, 0.1), (0.9, 0.1), (0.9, 0.6), (0.2, 0.6)).surface
    np.testing.assert_allclose(
        scipy_points(found, PARAMS), scipy_points(FACE, (0.2, 0.1) + PARAMS * (0.7, 0.5)), atol=1e-13
    )
    with pytest.raises(volparam.InputError, match=r"face 1 \(D13\): is a curved face trimmed"):
        trimmed((0.2, 0.1), (0.9, 0.1), (0.88, 0.6), (0.2, 0.6))


def test_holes_and_flat_faces_without_four_edges_are_refused():
    with pytest.raises(volparam.InputError, match="hole"):
        only_face(text_of(surface_parameters(FACE), [144, 1, 0, 1, 0, 5], [142, 0, 1, 0, 0, 1]))
    plane, triangle = surface_parameters(cube().side(2, 0)), polygon((0, 0), (1, 0), (0, 1))
    with pytest.raises(volparam.InputError, match="trimmed by 3 edges"):
        only_face(text_of(plane, *triangle, [102, 3, 3, 5, 7], [142, 0, 1, 9, 0, 1], [144, 1, 1, 0, 11]))


def test_ruled_revolved_and_tabulated_surfaces_lie_on_their_closed_forms():
    arc, wide_arc = [100, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0], [100, 2.0, 0.0, 0.0, 3.0, 0.0, 0.0, 3.0]
    cones = [
        text_of(arc, wide_arc, [118, 1, 3, 0, 0]),
        text_of(segment((0, 0, 0), (0, 0, 1)), segment((1, 0, 0), (3, 0, 2)), [120, 1, 3, 0.0, np.pi / 2]),
    ]
    for text in cones:
        x, y, z = scipy_points(only_face(text).surface, PARAMS).T
        np.testing.assert_allclose(np.hypot(x, y), 1 + z, atol=1e-12)
        assert min(x.min(), y.min()) > 0
    x, y, z = scipy_points(only_face(text_of(arc, [122, 1, 2.0, 0.0, 4.0])).surface, PARAMS).T
    np.testing.assert_allclose(np.hypot(x - z / 4, y), 1, atol=1e-12)
    # Rulings from an arc to a line join equal shares of angle and of length.
    mixed = only_face(
        text_of(arc, segment((0, 1, 2), (1, 0, 2)), [118, 1, 3, 1, 0], fields=[(5, 1, 4, 1)])
    ).surface
    t = np.linspace(0, 1, 9)
    middles = (np.c_[np.cos(t * np.pi / 2), np.sin(t * np.pi / 2), 0 * t] + np.c_[1 - t, t, 2 + 0 * t]) / 2
    assert project(mixed, middles)[1].max() < 1e-5


def test_a_cap_whose_blend_would_fold_is_rebuilt_without_folds():
    report = volparam.parameterize(SAMPLES / "capped_prism.igs").report
    assert report["verdict"] == "proved" and report["boundary"]["deviation"] < 1e-12
    assert [face["treatment"] for face in report["boundary"]["faces"]].count("rebuilt") == 2
    caps = read_faces(SAMPLES / "capped_prism.igs")[4:]
    normals = np.cross(*np.moveaxis(caps[0].grid_tangents([np.linspace(0, 1, 30)] * 2), 2, 0))[..., 2]
    assert normals.min() < 0 < normals.max()


@pytest.fixture
def occ():
    outside_program("OCP")
    from tests import open_cascade

    return open_cascade


@pytest.mark.parametrize("as_solid", [False, True], ids=["144", "186"])
@pytest.mark.parametrize(
    "name", ["box", "pipe_sector", "elbow", "loft", "curved_prism", "cut_patches", "rounded_prism"]
)
def test_solids_written_by_open_cascade(occ, tmp_path, name, as_solid):
    shape, path = getattr(occ, name)(), tmp_path / "solid.igs"
    occ.write(shape, path, as_solid)
    result = volparam.parameterize(path)
    assert (
        result.verdict == ("singular" if name == "rounded_prism" else "proved")
        and result.report["units"] == "mm"
    )
    assert result.report["volume"] == pytest.approx(occ.volume(shape), rel=1e-5)
    result.save(tmp_path / "volume.json")
    points = np.concatenate([scipy_points(side, PARAMS[:4]) for side in read_faces(tmp_path / "volume.json")])
    assert occ.distances(shape, points).max() < 1e-6 * result.report["boundary"]["diagonal"]


@needs_shared
def test_transformed_surfaces_match_open_cascade(occ):
    path = SHARED / "iges/surf128_transforms.igs"
    faces, shape = reader.read(path.read_text(), 1e-4).faces, occ.read(path)
    assert len(faces) == 4
    for face, theirs in zip(faces, occ.face_points(shape, PARAMS)):
        np.testing.assert_allclose(25.4 * scipy_points(face.surface, PARAMS), theirs, atol=1e-6)
