import numpy as np
import pytest

import volparam
from tests.support.environment import SHARED, corpus, needs_shared
from tests.support.files import read_faces, report_in, write_faces
from tests.support.measures import random_params, scipy_points
from tests.support.real_models import corpus_except, judge
from volparam.formats.iges import faces as reader
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

pytestmark = [needs_shared, pytest.mark.slow]

PARAMS = random_params(20, 2)


def test_transformed_surfaces_match_open_cascade(occ):
    path = SHARED / "iges/surf128_transforms.igs"
    faces, shape = reader.read(path.read_text(), 1e-4).faces, occ.read(path)
    assert len(faces) == 4
    for face, theirs in zip(faces, occ.face_points(shape, PARAMS)):
        np.testing.assert_allclose(25.4 * scipy_points(face.surface, PARAMS), theirs, atol=1e-6)


TARGETS = {"duck": 12.5, "tooth": 1.37, "femur": 2790, "lion": 5.15, "max_planck": 2.42}
# The least det J / volume away from the edges, and G+Smo's greatest.
RANGES = {
    "duck": (0.09, 10.7),
    "tooth": (0.35, 2.74),
    "femur": (0.11, 21.6),
    "lion": (0.2, 5.71),
    "max_planck": (0.18, 8),
}


@pytest.fixture
def solved(cli, tmp_path):
    def solve(path, *flags):
        cli("run", path, "-o", tmp_path, *flags)
        reference = path if path.suffix in (".json", ".xml") else None
        found = judge(tmp_path / "volume.json", *[reference] * bool(reference))
        assert (
            found["verdict"]
            == {"proved": "bijective", "singular": "undecided"}[report_in(tmp_path)["verdict"]]
        )
        return found

    return solve


@pytest.mark.parametrize("name", corpus_except(["duck", "tooth"], TARGETS))
def test_the_five_models_meet_their_targets(solved, tmp_path, name):
    found = solved(SHARED / f"models/{name}.json")
    assert found["verdict"] == "bijective" and found["boundary_error"] < 1e-9
    assert report_in(tmp_path)["added_control_points"] == 0 and found["kappa_max"] <= 2 * found["kappa_floor"]
    for key in set(found) & set(report_in(tmp_path)["quality"]):
        assert report_in(tmp_path)["quality"][key] == pytest.approx(found[key], rel=1e-4, abs=1e-6)
    assert found["dvol_inner_min"] >= RANGES[name][0] and found["dvol_max"] <= RANGES[name][1]
    assert {nlp["problem"] for nlp in report_in(tmp_path)["nlps"]} == {"max-min", "mips"}
    if name == "duck":
        assert (
            found["kappa_centre_max"] <= 10
            and found["dvol_cell_min"] >= 0.17
            and found["dvol_cell_max"] <= 7.15
        )
    if name == "femur":
        assert found["orth_mean"] >= 0.48
        found = solved(SHARED / "models/femur.json", "--reference", "cube")
    assert found["mips"] <= TARGETS[name]


@pytest.mark.corpus
def test_the_duck_by_casadi_alone(solved):
    found = solved(SHARED / "models/duck.json", "--no-warm-start")
    assert found["verdict"] == "bijective" and found["size"] == [18, 8, 12] and found["mips"] <= 12.5


@pytest.mark.parametrize(
    "change",
    [
        lambda face, _: face.with_points(face.points * 1e-6),
        lambda face, _: face.with_points(face.points * 1e3 + 1e7),
        lambda face, _: face.with_points(face.points * (1, -1, 1)),
        lambda face, k: Spline.polynomial(
            [KnotVector(2, b.knots * (k + 2) - k) for b in face.bases], face.points
        ),
        lambda face, k: face.rebased([face.bases[0].inserted([0.07 + 0.13 * k]), face.bases[1]]),
        lambda face, k: Spline(face.bases, face.points, face.weights * (0.3 + k)),
    ],
    ids=["tiny", "far away", "mirrored", "knot ranges", "extra knots", "weight factors"],
)
@pytest.mark.corpus
def test_the_duck_in_disguise(solved, tmp_path, change):
    faces = [change(face, k) for k, face in enumerate(read_faces(SHARED / "models/duck.json"))]
    found = solved(write_faces(tmp_path / "duck.json", faces))
    assert found["verdict"] == "bijective" and found["mips"] <= 12.6 and found["boundary_error"] < 1e-9


@pytest.mark.parametrize(
    ("name", "verdict", "volume"),
    [
        pytest.param("cases/duck.xml", "bijective", 1.1905, marks=pytest.mark.corpus),
        ("cases/twisted_pipe.json", "bijective", 2.07566),
        pytest.param("cases/igloo.json", "bijective", 0.221284, marks=pytest.mark.corpus),
        pytest.param("cases/bent_pipe.json", "bijective", 72.6876, marks=pytest.mark.corpus),
        ("cases/g_shape.json", "undecided", 0.29772),
        pytest.param("cases/sphere.xml", "undecided", 4.1886, marks=pytest.mark.corpus),
        pytest.param("cases/jigsaw.json", "bijective", 134.239, marks=pytest.mark.corpus),
        ("cases/jigsaw_deep.json", "bijective", 1168.61),
        pytest.param("iges/occ_duck.igs", "bijective", 1.1905, marks=pytest.mark.corpus),
        pytest.param("iges/occ_igloo.igs", "bijective", 0.221284, marks=pytest.mark.corpus),
        ("iges/occ_loft.igs", "bijective", 29608.8),
        ("iges/rhino_cube.iges", "bijective", 1),
        ("iges/rhino_beam_mixed_degree.iges", "bijective", 5),
        ("iges/rhino_rounded_cube.iges", "undecided", 1.17697),
        ("iges/inventor_cube.igs", "bijective", 1000),
    ],
)
def test_cases_that_can_be_solved(solved, name, verdict, volume):
    found = solved(SHARED / name)
    assert (found["verdict"], found["volume"]) == (verdict, pytest.approx(volume, rel=1e-4))
    assert found.get("boundary_error", 0) < 1e-9 and np.prod(found["size"]) <= 18**3
    assert "twisted" not in name or found["orth_mean"] >= 0.8


@pytest.mark.parametrize(
    ("name", "code", "message"),
    [
        ("cases/crossing.json", 3, "crosses itself"),
        ("cases/molar.json", 3, "--repair-boundary"),
        ("cases/moai.json", 3, "--repair-boundary"),
        ("cases/curved_block.g2", 3, "forces det J < 0"),
        ("iges/pygeo_c172.igs", 2, "edges are open"),
        ("iges/ugs_wing.igs", 2, "edges are open"),
        ("iges/solidworks2008_fuse.igs", 2, "5 faces (3 × surface of revolution"),
        ("iges/occ68_pipe.iges", 2, "face 6 (D83): is a curved face trimmed"),
        ("iges/surf128_transforms.igs", 2, "4 faces"),
        ("iges/gotools_143.igs", 2, "1 face "),
    ],
)
def test_cases_that_cannot(cli, without_cad, tmp_path, name, code, message):
    assert message in cli("run", SHARED / name, "-o", tmp_path, expect=code).stderr


def test_the_curved_block_keeps_its_faces_exactly(cli, tmp_path):
    cli("harmonic", SHARED / "cases/curved_block.g2", "-o", tmp_path / "harmonic.json")
    faces = write_faces(tmp_path / "faces.json", read_faces(SHARED / "cases/curved_block.g2"))
    assert judge(tmp_path / "harmonic.json", faces)["boundary_error"] < 1e-9


@pytest.mark.corpus
@pytest.mark.parametrize(("name", "limit"), [("molar", 2e-4), ("moai", 5e-3)])
def test_repairs_stay_within_their_limit(solved, tmp_path, name, limit):
    found = solved(SHARED / f"cases/{name}.json", "--repair-boundary", limit)
    assert found["verdict"] == "bijective"
    assert found["boundary_error"] <= 1.001 * report_in(tmp_path)["boundary"]["deviation"] <= limit


@pytest.mark.parametrize("digits", [7, 11, *corpus(9, 10, 12, 14)])
def test_a_printed_sphere_is_singular_even_at_its_corners(tmp_path, digits):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    faces = [
        face.with_points((face.points @ turn).round(digits))
        for face in read_faces(SHARED / "cases/sphere.xml")
    ]
    report = volparam.parameterize(write_faces(tmp_path / "printed.json", faces)).report
    assert report["verdict"] == "singular" and report["quality"]["mips"] < 2


@pytest.mark.corpus
@pytest.mark.parametrize("reference", ["cube", "box"])
@pytest.mark.parametrize("name", ["needle", "spiral", "weights_a", "weights_b"])
def test_hard_cases_are_proved_on_their_own_knots(solved, tmp_path, name, reference):
    assert solved(SHARED / f"cases/{name}.json", "--reference", reference)["verdict"] == "bijective"
    assert report_in(tmp_path)["added_control_points"] == 0


def test_the_padded_duck(cli, tmp_path):
    cli("run", SHARED / "models/duck.json", "--layout", "padded", "-o", tmp_path)
    assert report_in(tmp_path)["quality"]["scaled_jacobian_min"] >= 0.13 and report_in(tmp_path)["valid"]
