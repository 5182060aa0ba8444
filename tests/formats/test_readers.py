import base64
import json
import re

import numpy as np
import pytest

import volparam
from tests.support.environment import SAMPLES, corpus, outside_program
from tests.support.files import assert_same_faces, mutated, read_faces, read_volume, write_faces
from tests.support.measures import random_params, scipy_points
from tests.support.shapes import cube, curved_volume
from volparam import limits
from volparam.formats import gismo_xml, gotools_g2
from volparam.formats.iges import writer as iges
from volparam.patches.model import Model
from volparam.spline.knots import KnotVector


@pytest.mark.parametrize(
    ("name", "limit", "text"),
    [
        ("a.json", "CONTAINERS", "[" + "[]," * 2000 + "[]]"),
        ("a.json", "NUMBERS", "[" + "0," * 2000 + "0]"),
        ("a.xml", "ELEMENTS", "<xml>" + "<a/>" * 2000 + "</xml>"),
        ("a.g2", "NUMBERS", "0 " * 2000),
        ("a.igs", "LINES", "x\n" * 2000),
    ],
    ids=lambda value: value[:10],
)
def test_files_of_very_many_small_items_are_refused_before_parsing(
    cli, tmp_path, monkeypatch, name, limit, text
):
    monkeypatch.setattr(limits, limit, 1000)
    (tmp_path / name).write_text(text)
    assert "more than 1000" in cli("check", tmp_path / name, expect=2).stderr


SUFFIXES = [".json", ".xml", ".g2", ".igs"]
PIPE = SAMPLES / "quarter_pipe.json"


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_every_format_reads_alike_however_it_was_saved(tmp_path, suffix, encoding):
    path = tmp_path / f"PIPE{suffix.upper()}"
    path.write_text(PIPE.with_suffix(suffix).read_text(), encoding=encoding, newline="\r\n")
    assert_same_faces(read_faces(path), read_faces(PIPE))


def test_faces_may_come_in_several_files_and_formats(tmp_path):
    volume = curved_volume(rational=True)
    faces = volume.sides()
    write_faces(tmp_path / "a.json", faces[:1])
    (tmp_path / "b.xml").write_text(gismo_xml.write(*faces[1:3]))
    (tmp_path / "c.g2").write_text(gotools_g2.write(*faces[3:5]))
    (tmp_path / "d.iges").write_text(iges.write([("last", faces[5])], "cm"))
    result = volparam.parameterize(sorted(tmp_path.iterdir()))
    assert result.report["units"] == "cm" and result.report["boundary"]["deviation"] < 1e-14
    assert "face 2 of b.xml" in [face["label"] for face in result.report["boundary"]["faces"]]


def edited(tmp_path, change):
    document = json.loads(PIPE.read_text())
    change(document["shape"]["data"])
    (tmp_path / "edited.json").write_text(json.dumps(document))
    return tmp_path / "edited.json"


def test_any_knot_range_serves(tmp_path):
    path = edited(
        tmp_path,
        lambda faces: faces[2].update(knotvector_u=[7 * knot - 3 for knot in faces[2]["knotvector_u"]]),
    )
    assert_same_faces(read_faces(path), read_faces(PIPE))


def put(container, key, value):
    container[key] = value


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.pop(), "holds 5 faces"),
        (lambda f: f.append(f[0]), "holds 7 faces"),
        (lambda f: put(f, 1, f[0]), "edges are open"),
        (
            lambda f: put(f[2]["control_points"]["points"][4], 1, float("nan")),
            "face 3: a coordinate of control point 5 is NaN",
        ),
        (lambda f: put(f[2]["control_points"]["points"][4], 1, "1"), "face 3: 'points' must be"),
        (
            lambda f: f[2]["control_points"]["points"].pop(),
            "face 3: a 4×6 net needs 24 control points, but there are 23",
        ),
        (lambda f: put(f[0]["control_points"]["weights"], 2, 0), "face 1: weight 3 is 0"),
        (lambda f: put(f[0]["control_points"]["weights"], 2, -1), "face 1: weight 3 is -1"),
        (lambda f: put(f[1]["knotvector_v"], 3, 0.9), "face 2: v knots decrease"),
        (lambda f: f[1]["knotvector_u"].pop(), "face 2: 5 control points of degree 2 need 8 knots"),
        (
            lambda f: put(f[1], "knotvector_v", [0, 0, 0, 0.5, 0.5, 0.5, 1, 1, 1]),
            "face 2: v knot 0.5 .* torn",
        ),
        (lambda f: put(f[1], "size_u", 10**9), "face 2: .* over the limit"),
        (lambda f: put(f[1], "degree_u", 99), "face 2: .* degree 99"),
        (lambda f: f[1].pop("degree_v"), "face 2: has no 'degree_v'"),
        (lambda f: put(f[4], "trims", {"count": 1, "data": [{}]}), "face 5: has trims"),
        (lambda f: [put(p, 2, 0) for face in f for p in face["control_points"]["points"]], "zero volume"),
    ],
)
def test_bad_faces_are_named(cli, tmp_path, change, message):
    error = cli("run", edited(tmp_path, change), "-o", tmp_path / "out", "-q", expect=2).stderr
    assert re.search(f"^error: .*edited.json: .*{message}", error), error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", "", "empty"),
        ("a.json", "[" * 100_000, "nested"),
        ("a.xml", "<a>" * 100_000, "nested"),
        ("a.xml", '<!DOCTYPE x [<!ENTITY a "b">]><xml>&a;</xml>', "entities"),
        ("a.xml", '<xml><Geometry type="TensorBSpline1"/></xml>', "0 faces, besides 1 × 'TensorBSpline1'"),
        ("a.g2", "200 1 0 0\n3 0\n999999999 2\n", "over the limit"),
        ("a.g2", "210 1 0 0\n", "trimmed"),
        ("a.igs", "solid cube\nendsolid\n", "line 1: .* not an IGES record"),
        ("a.sat", "700 0 1 0", "unknown suffix"),
    ],
    ids=lambda value: value[:20],
)
def test_files_that_are_no_boundary_are_refused(cli, tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    assert re.search(message, cli("check", tmp_path / name, expect=2).stderr)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_truncated_files_are_called_so(cli, tmp_path, suffix):
    text = PIPE.with_suffix(suffix).read_text()
    (path := tmp_path / f"cut{suffix}").write_text(text[: len(text) * 9 // 10])
    assert "truncated" in cli("check", path, expect=2).stderr


def test_limits_hold_for_file_size_and_for_merged_knots(cli, tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "larger than the limit" in cli("check", tmp_path / "huge.json", expect=2).stderr
    random = np.random.default_rng(0)
    faces = [
        face.rebased([KnotVector.clamped(1, random.random(40)) for _ in "uv"]) for face in cube().sides()
    ]
    assert "merged faces" in cli("check", write_faces(tmp_path / "fine.json", faces), expect=2).stderr


@pytest.mark.parametrize(
    "sample", [PIPE.with_suffix(suffix).name for suffix in SUFFIXES] + ["capped_prism.igs"]
)
@pytest.mark.parametrize("first", [0, *corpus(20, 40)])
def test_mutated_files_give_a_result_or_a_clear_error(cli, without_cad, tmp_path, sample, first):
    text, path, codes = (SAMPLES / sample).read_text(), tmp_path / sample, set()
    for seed in range(first, first + 20):
        path.write_text(mutated(text, np.random.default_rng(seed)))
        result = cli("check", path, "--quiet", expect=None)
        assert result.exit_code == 0 or result.exit_code in (2, 3) and f"error: {path}: " in result.stderr, (
            seed
        )
        codes.add(result.exit_code)
    assert 2 in codes


_UNIT = cube().rebased([KnotVector.uniform(2, 4), KnotVector.uniform(1, 3), KnotVector.clamped(1)])
BLOCK = _UNIT.with_points(_UNIT.points @ np.array([[2.0, 0.5, 0], [0, 3, 0.25], [0, 0, 1]]))


def with_coefs(text, attributes, body):
    return re.sub(r"<coefs[^>]*>[^<]*", f'<coefs geoDim="3" {attributes}>{body}', text)


ROWS = BLOCK.points.transpose(2, 1, 0, 3).reshape(-1, 3).round(12)
SPELLINGS = {
    "indices out of order": lambda text: text.replace('index="0"', 'index="7"'),
    "by coordinates": lambda text: with_coefs(
        text, 'order="coordinates"', " ".join(map(str, ROWS.T.ravel()))
    ),
    "uniform knots": lambda text: re.sub(r'degree="2">[^<]*', 'degree="2" mode="uniform" csize="4">', text),
    "fractions": lambda text: with_coefs(text, "", " ".join(f"{round(48 * x)}/48" for x in ROWS.ravel())),
    "base64": lambda text: with_coefs(text, 'format="B64Float64"', base64.b64encode(ROWS.tobytes()).decode()),
    "base64 singles": lambda text: with_coefs(
        text, 'format="b64float32"', base64.b64encode(ROWS.astype("<f4").tobytes()).decode()
    ),
    "comment first": lambda text: "\n<!-- a note -->\n" + text,
    "dashes in a comment": lambda text: text.replace("<xml>", "<xml><!---- a -- b <Geometry> ---->"),
    "bare ampersand": lambda text: text.replace(
        "</xml>", '<Function id="9" note="a<b & c">x && y</Function></xml>'
    ),
    "wrong closing tag": lambda text: text.replace("</coefs>", "</Coefs>"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_xml_is_read_as_gismo_reads_it(tmp_path, spelling):
    text = SPELLINGS[spelling](gismo_xml.write_model(Model.of(BLOCK)))
    assert text != gismo_xml.write_model(Model.of(BLOCK))
    (path := tmp_path / "block.xml").write_text(text)
    assert_same_faces([read_volume(path)], [BLOCK], 1e-12)
    gismo = outside_program("pygismo")
    patches, params = gismo.core.gsMultiPatch(), random_params(5)
    assert gismo.io.gsFileData(str(path)).getAnyFirst(patches)
    np.testing.assert_allclose(patches.patch(0).eval(params.T).T, scipy_points(BLOCK, params), atol=1e-12)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</xml>", "<a>&other;</a></xml>", "entities"),
        ("</coefs>", "</coefs><transform><rotation>0 0 1 1</rotation></transform>", "<transform>"),
        ("<coefs", '<coefs format="B64Float64"', "line 15: is not a valid base64"),
        ("<coefs", '<coefs format="hex"', "format 'hex'"),
        ('"3">0.0', '"3">1/0', "finite"),
    ],
)
def test_xml_that_would_be_misread_is_refused(cli, tmp_path, old, new, message):
    (path := tmp_path / "block.xml").write_text(gismo_xml.write_model(Model.of(BLOCK)).replace(old, new))
    assert message in cli("check", path, expect=2).stderr


@pytest.mark.parametrize("kind", ["Bezier", "RationalBezier", "BSpline", "NURBS"])
@pytest.mark.parametrize("base64_encoded", [False, True])
def test_splinepy_files_hold_the_points_that_splinepy_evaluates(tmp_path, kind, base64_encoded):
    splinepy, random = outside_program("splinepy"), np.random.default_rng(0)
    fields, count = {"degrees": [2, 1, 3]}, 24
    if kind in ("BSpline", "NURBS"):
        fields["knot_vectors"], count = [[0, 0, 0, 0.3, 1, 1, 1], [0, 0, 1, 1], [0] * 4 + [1] * 4], 32
    if kind in ("RationalBezier", "NURBS"):
        fields["weights"] = random.uniform(0.5, 2, (count, 1))
    theirs = getattr(splinepy, kind)(control_points=random.random((count, 3)), **fields)
    curve = splinepy.Bezier([1], [[0, 0], [1, 1]])
    splinepy.io.json.export(str(tmp_path / "a.json"), [curve, theirs], base64encoding=base64_encoded)
    params = random_params(9)
    np.testing.assert_allclose(
        scipy_points(read_volume(tmp_path / "a.json"), params), theirs.evaluate(params), atol=1e-13
    )


@pytest.mark.parametrize(
    ("corners", "whole"),
    [
        ([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)], True),
        ([(0, 0.5), (0, 1), (1, 1), (1, 0), (0, 0), (0, 0.5)], True),
        ([(0, 0), (1, 0), (1, 1), (0, 0)], False),
        ([(0, 0), (0.9, 0), (0.9, 1), (0, 1), (0, 0)], False),
        ([(0, 0), (1, 0), (1, 1), (0, 1)], False),
    ],
)
def test_only_a_trim_round_the_whole_domain_is_let_pass(cli, tmp_path, corners, whole):
    legs = [
        {"type": "spline", "degree": 1, "knotvector": [0, 0, 1, 1], "control_points": {"points": pair}}
        for pair in zip(corners, corners[1:])
    ]
    trims = {"count": 1, "data": [{"type": "container", "count": len(legs), "reversed": True, "data": legs}]}
    result = cli(
        "check", edited(tmp_path, lambda faces: put(faces[1], "trims", trims)), expect=0 if whole else 2
    )
    assert ("face 2: has trims" in result.stderr) != whole


def test_curves_of_any_dimension_are_skipped_in_g2(tmp_path):
    curves = "100 1 0 0\n2 0\n2 2\n0 0 1 1\n0 0\n1 1\n100 1 0 0\n1 1\n2 2\n0 0 1 1\n0 1\n1 1\n"
    (tmp_path / "a.g2").write_text(curves + PIPE.with_suffix(".g2").read_text())
    assert_same_faces(read_faces(tmp_path / "a.g2"), read_faces(PIPE))
