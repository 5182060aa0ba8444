import re

import numpy as np
import pytest

import volparam
from tests.support.environment import SAMPLES, cases
from tests.support.files import read_faces
from tests.support.marks import named_areas
from tests.support.measures import random_params, scipy_points
from tests.support.shapes import box, cube, curved_volume
from volparam.formats.iges import faces as reader
from volparam.formats.iges.writer import surface_parameters, write_entities
from volparam.spline.construct import extruded
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume, project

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
    records = [f"{settings[k : k + 72]:72}G{k // 72 + 1:7}" for k in range(0, len(settings), 72)]
    assert (
        reader.read(
            "\n".join([lines[0], *records, *(line for line in lines[1:] if line[72] != "G")]), 1e-4
        ).units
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


@pytest.mark.parametrize("as_solid", [False, True], ids=["144", "186"])
@pytest.mark.parametrize(
    "name",
    cases(
        ["box", "pipe_sector", "elbow", "loft", "curved_prism", "cut_patches", "rounded_prism"],
        quick=["elbow", "cut_patches", "rounded_prism"],
    ),
)
def test_solids_written_by_open_cascade(cad, occ, tmp_path, name, as_solid):
    shape, path = getattr(occ, name)(), tmp_path / "solid.igs"
    cad.write_iges(shape, path, as_solid)
    result = volparam.parameterize(path)
    assert (
        result.verdict == ("singular" if name == "rounded_prism" else "proved")
        and result.report["units"] == "mm"
    )
    assert result.report["volume"] == pytest.approx(occ.volume(shape), rel=1e-5)
    result.save(tmp_path / "volume.json")
    points = np.concatenate([scipy_points(side, PARAMS[:4]) for side in read_faces(tmp_path / "volume.json")])
    assert occ.distances(shape, points).max() < 1e-6 * result.report["boundary"]["diagonal"]


TURN = [124, 0.0, -1.0, 0.0, 1.0, 1.0, 0.0, 0.0, 2.0, 0.0, 0.0, 1.0, 3.0]
DEPENDENT, HIDDEN = 10000, 1000000


@pytest.mark.parametrize(
    ("containers", "fields"),
    [
        ([[308, 0, "b", 1, 1], [408, 5, 10.0, 20.0, 30.0, 2.0]], [(7, 0, 6, 3)]),
        ([[308, 0, "b", 1, 1], [408, 5, 10.0, 20.0, 30.0, 0.5]], []),
        ([[308, 0, "b", 1, 1], [408, 5, 10.0, 20.0, 30.0, 1.0]], [(5, 0, 6, 3)]),
        (
            [
                [308, 0, "b", 1, 1],
                [408, 5, 1.0, 0.0, 0.0, 1.0],
                [308, 1, "c", 1, 7],
                [408, 9, 0.0, 5.0, 0.0, 1.0],
            ],
            [(7, 0, 6, 3), (11, 0, 6, 3)],
        ),
        *(([[402, 1, 1]], [(5, 0, 6, 3), (5, 1, 4, form)]) for form in (1, 7, 14, 15)),
        ([[402, 1, 1], [402, 1, 5]], [(5, 0, 6, 3), (5, 1, 4, 7), (7, 0, 6, 3), (7, 1, 4, 7)]),
    ],
)
def test_subfigures_and_groups_are_placed_as_open_cascade_places_them(occ, tmp_path, containers, fields):
    inner = [(pointer, 0, 8, DEPENDENT) for pointer in range(1, 3 + 2 * len(containers), 2)]
    text = text_of(surface_parameters(FACE), TURN, *containers, fields=[*fields, *inner])
    (path := tmp_path / "placed.igs").write_text(text)
    (theirs,) = occ.face_points(occ.read(path), PARAMS)
    np.testing.assert_allclose(scipy_points(only_face(text).surface, PARAMS), theirs, atol=1e-9)
    assert np.abs(theirs - scipy_points(FACE, PARAMS)).max() > 1


def test_a_face_in_two_groups_is_one_face():
    text = text_of(surface_parameters(FACE), [402, 1, 1], [402, 1, 1], fields=[(3, 1, 4, 7), (5, 1, 4, 1)])
    assert np.array_equal(only_face(text).surface.points, FACE.points)


@pytest.mark.parametrize(("shown", "hidden", "read"), [(6, 1, 6), (5, 1, 6), (0, 6, 6), (6, 6, 6), (2, 1, 2)])
def test_hidden_surfaces_count_only_where_they_make_six(shown, hidden, read):
    fields = [(2 * k + 1, 0, 8, HIDDEN) for k in range(hidden)]
    contents = reader.read(text_of(*[surface_parameters(FACE)] * (shown + hidden), fields=fields), 1e-4)
    assert len(contents.faces) == read and bool(contents.changes) == (read < shown + hidden)


SQUARE = [*polygon((0, 0), (1, 0), (1, 1), (0, 1)), [102, 4, 1, 3, 5, 7]]
PLANE = [108, 0.0, 0.0, 1.0, 0.0, 9, 0.0, 0.0, 0.0, 0.0]


@pytest.mark.parametrize(
    ("entities", "fields", "message"),
    [
        (
            [*SQUARE, PLANE, PLANE, [402, 1, 1, 11, 13]],
            [(11, 1, 4, 1), (13, 1, 4, -1), (15, 1, 4, 9)],
            "inner loop",
        ),
        ([*SQUARE, PLANE], [(11, 1, 4, -1)], "form -1"),
        ([surface_parameters(FACE), [150, 1.0, 1.0, 1.0]], [], "entity 150 .* primitive solid"),
        ([surface_parameters(FACE), [308, 0, "b", 1, 1], [412, 3, 1.0]], [], "entity 412 .* array"),
        ([surface_parameters(FACE), [140, 0.0, 0.0, 1.0, 0.1, 1]], [], "entity 140 .* offset surface"),
        (
            [[104, 1.0, 0.0, 0.0, 0.0, -1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0], [122, 1, 0.0, 0.0, 1.0]],
            [],
            "parabola",
        ),
    ],
)
def test_what_is_not_read_is_refused_by_name(entities, fields, message):
    with pytest.raises(volparam.InputError, match=message):
        only_face(text_of(*entities, fields=fields))


@pytest.mark.parametrize("turn", [0, 1e-17, 0.4, np.pi / 4, 2.0])
@pytest.mark.parametrize("centre", [(0, 0), (3, -1)])
@pytest.mark.parametrize("factor", [1, -1e-3])
def test_an_ellipse_may_lie_anywhere(turn, centre, factor):
    axes = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    form = axes.T @ np.diag([1 / 4, 1.0]) @ axes
    ends = centre + np.array([[2 * np.cos(t), np.sin(t)] for t in (0.3, 4.0)]) @ axes
    conic = [form[0, 0], 2 * form[0, 1], form[1, 1], *(-2 * form @ centre), centre @ form @ centre - 1]
    text = text_of(
        [104, *(factor * np.array(conic)).tolist(), 0.0, *ends.ravel().tolist()],
        [122, 1, *ends[0].tolist(), 1.0],
    )
    local = (
        (scipy_points(only_face(text).surface, np.c_[np.linspace(0, 1, 9), np.zeros(9)])[:, :2] - centre)
        @ axes.T
        / (2, 1)
    )
    np.testing.assert_allclose(np.hypot(*local.T), 1, atol=1e-12)
    angles = np.unwrap(np.arctan2(local[:, 1], local[:, 0]))
    assert (angles[0], angles[-1]) == pytest.approx((0.3, 4.0))


CORNERS = np.array([(0.0, 0.0, 2.0), (3.0, 0.0, 2.0), (2.5, 2.0, 2.0), (0.0, 1.0, 2.0)])


def outlined(*curves, form=0):
    """The corners and area of the flat face within the last of these curves."""
    plane = [108, 0.0, 0.0, 1.0, 2.0, 2 * len(curves) - 1, 0.0, 0.0, 0.0, 0.0]
    face = only_face(
        text_of(*curves, plane, fields=[(1, 1, 4, form), (2 * len(curves) + 1, 1, 4, 1)])
    ).surface
    corners = sorted(face.points[np.ix_([0, -1], [0, -1])].reshape(4, 3).round(9).tolist())
    return corners, abs(enclosed_volume(extruded(face, np.array([0, 0, 1.0]))))


def spline_curve(degree, points):
    basis = KnotVector.uniform(degree, len(points))
    numbers = [*basis.knots, *np.ones(len(points)), *np.ravel(points), 0, 1]
    return [126, len(points) - 1, degree, 0, 0, 1, 0, *map(float, numbers)]


RING = CORNERS[[0, 1, 2, 3, 0]]
FROM_MID_EDGE = np.r_[[(1.0, 0.0, 2.0)], CORNERS[[1, 2, 3, 0]], [(1.0, 0.0, 2.0)]]


@pytest.mark.parametrize(
    ("curves", "form"),
    [
        ([[106, 1, 5, 2.0, *RING[:, :2].ravel().tolist()]], 11),
        ([[106, 1, 4, 2.0, *CORNERS[:, :2].ravel().tolist()]], 63),
        ([[106, 2, 6, *FROM_MID_EDGE.ravel().tolist()]], 12),
        ([[106, 3, 5, *np.c_[RING, RING + 9].ravel().tolist()]], 13),
        ([spline_curve(1, RING)], 0),
        ([spline_curve(1, FROM_MID_EDGE)], 0),
        ([spline_curve(2, np.linspace(*CORNERS[:2], 700)), spline_curve(1, RING[1:]), [102, 2, 1, 3]], 0),
    ],
    ids=["106 flat", "106 closed", "106 split edge", "106 with vectors", "126", "126 from mid edge", "dense"],
)
def test_any_outline_with_four_corners_makes_a_flat_face(curves, form):
    corners, area = outlined(*curves, form=form)
    assert corners == sorted(CORNERS.tolist()) and area == pytest.approx(4.25)


@pytest.mark.parametrize("reverse", [0, 1])
@pytest.mark.parametrize(("form", "share"), [(1, 0.5), (0, 0.25)])
def test_the_pieces_of_a_rail_share_it_by_their_parameters_or_lengths(form, share, reverse):
    far = np.array([(0, 0, 2.0), (1, 3, 5.0)])
    rails = [
        segment((0, 0, 0), (1, 0, 0)),
        segment((1, 0, 0), (1, 3, 0)),
        [102, 2, 1, 3],
        segment(*far[:: 1 - 2 * reverse]),
    ]
    face = only_face(text_of(*rails, [118, 5, 7, reverse, 0], fields=[(9, 1, 4, form)]))
    ruling = np.linspace((1, 0, 0), far[0] + share * (far[1] - far[0]), 5)
    assert project(face.surface, ruling)[1].max() < 1e-7 and face.deviation < 1e-7


@pytest.mark.parametrize("surface", [[122, 1, 1.0, 0.0, 1.0], [118, 1, 3, 0, 0]], ids=["122", "118"])
def test_a_trim_in_parameters_follows_the_angle_of_an_arc(surface):
    arcs = [[100, z, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0] for z in (0.0, 1.0)]
    loop = [*polygon((0, 0), (2 / 3, 0), (2 / 3, 1), (0, 1)), [102, 4, 7, 9, 11, 13], [142, 0, 5, 15, 0, 1]]
    face = only_face(text_of(*arcs, surface, *loop, [144, 5, 1, 0, 17])).surface
    np.testing.assert_allclose(face.points[-1, 0], [0.5, np.sqrt(0.75), 0], atol=1e-6)


@pytest.mark.parametrize("as_solid", [False, True], ids=["144", "186"])
@pytest.mark.parametrize("degrees", cases([100, 350, 359.5], quick=[359.5]))
@pytest.mark.parametrize("name", ["ring", "shell_sector"])
def test_round_faces_of_any_sweep_written_by_open_cascade(cad, occ, tmp_path, name, degrees, as_solid):
    shape, path = getattr(occ, name)(np.radians(degrees)), tmp_path / "solid.igs"
    cad.write_iges(shape, path, as_solid)
    assert ("\n196," in path.read_text()) == (as_solid and name == "shell_sector")
    report = volparam.parameterize(path).report
    assert (report["verdict"], report["volume"]) == ("proved", pytest.approx(occ.volume(shape), rel=1e-6))


def prism(outline):
    """Tabulated walls on these curves' control points (n, 2), and two planes trimmed by them."""
    entities = []
    for z in (0.0, 1.0):
        first = 2 * len(entities) + 1
        entities += [
            spline_curve(min(len(edge) - 1, 3), np.c_[edge, np.full(len(edge), z)]) for edge in outline
        ]
        entities += [
            [102, 4, *range(first, first + 8, 2)],
            [108, 0.0, 0.0, 1.0, z, first + 8, 0.0, 0.0, 0.0, 0.0],
        ]
    walls = [[122, 2 * k + 1, *map(float, edge[0]), 1.0] for k, edge in enumerate(outline)]
    return text_of(*entities, *walls, fields=[(11, 1, 4, 1), (23, 1, 4, 1)])


def test_a_flat_face_is_not_blamed_for_an_edge_of_over_180_degrees(cli, tmp_path):
    dart = [(0, 0), (4, 0), (1, 1), (0, 4), (0, 0)]
    (path := tmp_path / "dart.igs").write_text(prism([dart[k : k + 2] for k in range(4)]))
    error = cli("check", path, expect=3).stderr
    assert "over 180°" in error and error.count("point (") == 1 and "point (1, 1, " in error


def test_an_outline_that_crosses_itself_gains_no_knots(cli, tmp_path):
    looped = [(0, 0), (3, 0.3), (1.5, 1), (0, 0.3), (3, 0)]
    (path := tmp_path / "loop.igs").write_text(
        prism([looped, [(3, 0), (3, 3)], [(3, 3), (0, 3)], [(0, 3), (0, 0)]])
    )
    assert sorted(volparam.check(path)["boundary"]["size"]) == [2, 2, 5]
    cli("check", path, expect=3)


def test_entities_that_all_share_one_long_record_are_refused():
    entities = [[402, 500, *[0] * 500], *[[402, 0]] * 40]
    fields = [
        (2 * k + 1, row, column, value) for k in range(41) for row, column, value in ((0, 1, 1), (1, 4, 7))
    ]
    with pytest.raises(volparam.InputError, match="many entities share parameter line 1"):
        reader.read(text_of(*entities, fields=fields), 1e-4)


def test_colours_and_levels_of_six_faces_are_groups(tmp_path):
    """The second face has a numbered colour, the third a defined one, and the last two a named level."""
    faces = [surface_parameters(face) for face in box((0, 0, 0), (2, 3, 5)).sides()]
    colours, levels = [(3, 1, 2, 2), (5, 1, 2, -13)], [(1, 0, 4, 4), (9, 0, 4, 7), (11, 0, 4, 7)]
    text = text_of(
        *faces, [314, 20.0, 40.0, 100.0], [406, 2, 7, "caps"], fields=[*colours, *levels, (15, 1, 4, 3)]
    )
    (path := tmp_path / "a.igs").write_text(text)
    expected = {"layer_4": 15, "colour_ff0000": 15, "colour_3366ff": 10, "caps": 12}
    assert named_areas(volparam.check(path)) == pytest.approx(expected)
