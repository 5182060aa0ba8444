import casadi
import numpy as np
import pytest
from scipy.interpolate import NdBSpline

import volparam
from benchmarks.families import FAMILIES, scrambled, valid_volume
from sample_inputs.sculpt import fitted
from tests.support import (
    SAMPLES,
    UNEQUAL,
    cube,
    curved_volume,
    face_error,
    moved,
    random_params,
    read_faces,
    read_volume,
    write_faces,
)
from volparam import Options
from volparam.optimize.nlp import Determinants
from volparam.patches.model import Model
from volparam.patches.space import in_patch
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import mesh, outer, triple
from volparam.spline.knots import KnotVector
from volparam.stages.bijective.collocation import collocation_points
from volparam.stages.bijective.max_min import thin_plate
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.bijective.subdomains import subdomains
from volparam.stages.harmonic import harmonic_stage
from volparam.stages.mips.stage import mips_stage
from volparam.validity.certificate import Suspects
from volparam.validity.quality import measure_quality
from volparam.validity.spline_map import SplineMap

SMOOTH = [
    KnotVector.clamped(2, [0.3, 0.55]),
    KnotVector.clamped(3, [0.2, 0.45, 0.45]),
    KnotVector.clamped(5, [0.6]),
]


def emptied(volume):
    return SplineMap(volume).with_points(np.zeros(3))


def folded_start():
    start = harmonic_stage(SplineMap(curved_volume(bend=2.6)), Monitor())
    assert start.certificate.verdict == "folded"
    return start


def with_knobs(volume, *sides):
    """A mushroom on each of these sides, which have 6×6 control points."""
    points = volume.points.copy()
    for axis, end in sides:
        face = np.moveaxis(points, axis, 0)[end]
        centre = face.mean(axis=(0, 1))
        offsets = face - centre
        face[1:5, 1:5] = centre + 0.3 * offsets[1:5, 1:5]
        face[2:4, 2:4] = centre + 3.5 * offsets[2:4, 2:4] + 0.7 * (centre - 0.5)
    return volume.with_points(points)


def knobbed():
    """A boundary that its own net cannot fill."""
    return with_knobs(cube(2, 6), *((axis, end) for axis in range(3) for end in (0, -1)))


@pytest.mark.parametrize("bases", [UNEQUAL, SMOOTH])
def test_an_affine_boundary_gives_the_affine_map_in_every_stage(bases):
    affine = fitted(lambda points: points @ np.array([[2, 0.1, 0], [0.5, 3, 0], [0.3, 0.4, 2.5]]) + 7, bases)
    mapping = harmonic_stage(emptied(affine), Monitor())
    np.testing.assert_allclose(mapping.volume.points, affine.points, atol=1e-10)
    mapping = mips_stage(bijective_stage(mapping, Options(), Monitor()), Options(), Monitor())
    np.testing.assert_allclose(mapping.volume.points, affine.points, atol=1e-8)


def test_the_harmonic_stage_finds_a_harmonic_polynomial():
    def field(points):
        x, y, z = points.T
        return np.c_[x * x - y * y, x * y * z, z**3 - 3 * z * x * x]

    exact = fitted(field, SMOOTH)
    np.testing.assert_allclose(
        harmonic_stage(emptied(exact), Monitor()).volume.points, exact.points, atol=1e-9
    )


def test_the_harmonic_map_minimises_the_laplacian_and_fairness_has_the_right_derivatives():
    volume = harmonic_stage(SplineMap(curved_volume(bases=SMOOTH)), Monitor()).volume
    nodes, weights = zip(*(basis.quadrature(6) for basis in SMOOTH))

    def energies(points):
        spline, eye = (
            NdBSpline(tuple(b.knots.copy() for b in SMOOTH), points, volume.degrees),
            np.eye(3, dtype=int),
        )
        second = np.array([[spline(mesh(nodes), nu=a + b) for b in eye] for a in eye])
        return (
            np.array([(np.trace(second) ** 2).sum(axis=1), (second**2).sum(axis=(0, 1, 3))])
            @ outer(weights).ravel()
        )

    free, step = np.zeros(volume.shape, dtype=bool), np.zeros(volume.points.shape)
    free[1:-1, 1:-1, 1:-1] = True
    step[free] = np.random.default_rng(0).normal(0, 0.01, (free.sum(), 3))
    ahead, here, behind = (energies(volume.points + sign * step) for sign in (1, 0, -1))
    assert ahead[0] == pytest.approx(behind[0], rel=1e-9) and ahead[0] > here[0]
    plate = thin_plate(Model.of(volume))
    gradient = plate.gradient(volume.points.reshape(-1, 3))
    bound = plate.gradient(1.0 * free.reshape(-1, 1), unsigned=True)[free.ravel(), 0]
    assert here[1] == pytest.approx(np.vdot(gradient, volume.points) / 2)
    assert (ahead[1] - behind[1]) / 2 == pytest.approx(np.vdot(gradient, step))
    assert 0 < ahead[1] - 2 * here[1] + behind[1] <= bound @ (step[free] ** 2).sum(axis=1)


def test_the_nlp_constraints_and_jacobian_match_direct_evaluation():
    volume, params, free = curved_volume(rational=True), random_params(30), np.arange(41, 140, 3)
    x, scale = casadi.MX.sym("x", 3 * len(free)), np.linspace(1, 2, 30)
    function = casadi.Function(
        "f",
        [x],
        Determinants(Model.of(volume), in_patch(0, params), free).of(casadi.reshape(x, -1, 3), scale),
    )

    def direct(moves):
        shifted = moved(volume, np.unravel_index(free, volume.shape), moves.reshape(3, -1).T)
        return scale * triple(shifted.at(params)[1])

    point, direction = np.random.default_rng(0).normal(0, 0.05, (2, 3 * len(free)))
    values, jacobian = (np.array(output) for output in function(point))
    np.testing.assert_allclose(values.ravel(), direct(point), rtol=1e-10)
    np.testing.assert_allclose(
        jacobian @ direction,
        (direct(point + 1e-5 * direction) - direct(point - 1e-5 * direction)) / 2e-5,
        atol=1e-7,
    )


def test_collocation_is_denser_where_det_j_is_steeper():
    volume = fitted(lambda p: np.c_[(p[:, 0] + 1.1) ** 4, p[:, 1:]], [KnotVector.clamped(4)] * 3)
    points = collocation_points(
        Model.of(volume), Suspects(np.zeros((1, 3)), np.ones((1, 3)), np.zeros(1, int), np.zeros((1, 4)))
    )
    assert (points[:, 0] > 0.5).sum() > (points[:, 0] < 0.5).sum() > 1


def test_subdomains_cover_the_cells_and_free_only_what_reaches_them():
    volume = cube(2, 20)
    cells = np.ravel_multi_index(tuple(np.r_[[[0, 0, 0]], mesh([np.arange(8, 17)] * 3)].T), volume.cells)
    domains = list(subdomains(Model.of(volume).space, cells))
    assert sorted(np.concatenate([domain.cells for domain in domains])) == sorted(cells)
    assert (
        len(domains) > 2
        and np.argwhere(domains[0].free.reshape(volume.shape)).tolist()
        == mesh([np.arange(1, 3)] * 3).tolist()
    )


@pytest.mark.parametrize("warm_start", [True, False])
def test_both_paths_remove_the_folds_and_reach_the_same_optimum(warm_start):
    start, options, monitor = folded_start(), Options(warm_start=warm_start, auto_refine=False), Monitor()
    valid = bijective_stage(start, options, monitor)
    assert valid.certificate.verdict == "proved"
    result = mips_stage(valid, options, monitor)
    assert SplineMap(result.volume).certificate.verdict == "proved"
    assert all(
        np.array_equal(a.points, b.points) for a, b in zip(result.volume.sides(), start.volume.sides())
    )
    assert {nlp.problem for nlp in monitor.nlps} == {"max-min", "mips"}
    reference = mips_stage(SplineMap(curved_volume(bend=2.6)), Options(), Monitor())
    assert measure_quality(result).mips == pytest.approx(measure_quality(reference).mips, rel=0.02)


def test_mips_never_returns_a_worse_map():
    options, energies = Options(reference="cube"), []
    mapping = bijective_stage(folded_start(), options, Monitor())
    for _ in range(4):
        energies.append(measure_quality(mapping).mips)
        mapping = mips_stage(mapping, options, Monitor())
    assert energies == sorted(energies, reverse=True) and energies[-1] < energies[0]


def test_knots_are_added_only_when_needed_and_allowed(tmp_path):
    path = write_faces(tmp_path / "knob.json", knobbed().sides())
    result = volparam.parameterize(path)
    result.save(tmp_path / "volume.json")
    assert (
        result.verdict == "proved"
        and face_error(read_volume(tmp_path / "volume.json"), knobbed().sides()) < 1e-13
    )
    assert result.report["added_control_points"] == np.prod(result.report["size"]) - 6**3 > 0
    for limit in ({"auto_refine": False}, {"max_control_points": 6**3}):
        with pytest.raises(volparam.NotProvedError):
            volparam.parameterize(path, Options(max_level=0, **limit))


def test_a_net_without_interior_gets_one_when_it_folds(tmp_path):
    plate = with_knobs(cube().rebased([KnotVector.uniform(2, 6)] * 2 + [KnotVector.clamped(1)]), (2, -1))
    assert SplineMap(plate).certificate.verdict == "folded"
    result = volparam.parameterize(write_faces(tmp_path / "plate.json", plate.sides()))
    assert result.verdict == "proved" and min(result.report["size"]) > 2


def test_a_richer_space_can_be_asked_for():
    report = volparam.parameterize(SAMPLES / "quarter_pipe.json", Options(refine=1, degree=3)).report
    assert report["degrees"] == [3, 3, 3] and sorted(report["size"]) == [8, 11, 14]
    assert report["volume"] == pytest.approx(9 * np.pi / 8)


def test_reference_and_volume_weight_trade_as_documented():
    bar = {
        name: volparam.parameterize(SAMPLES / "twisted_bar.json", Options(reference=name)).report
        for name in ("cube", "box", "auto")
    }
    assert bar["auto"]["reference"] == "box" and bar["auto"]["quality"] == bar["box"]["quality"]
    assert bar["box"]["quality"]["orth_mean"] > bar["cube"]["quality"]["orth_mean"]
    assert bar["box"]["quality"]["mips"] > bar["cube"]["quality"]["mips"]
    plain, even = (
        volparam.parameterize(SAMPLES / "synthetic/tooth.json", Options(volume_weight=w)).report["quality"]
        for w in (0, 3)
    )
    assert (
        even["dvol_cell_max"] / even["dvol_cell_min"] < 0.8 * plain["dvol_cell_max"] / plain["dvol_cell_min"]
    )
    assert even["mips"] > plain["mips"]


@pytest.mark.parametrize(
    ("name", "verdict", "volume"),
    [
        ("sheared_box.json", "proved", 15),
        ("quarter_pipe.igs", "proved", 9 * np.pi / 8),
        ("tube.json", "proved", 9 * np.pi),
        ("cylinder.json", "singular", 2 * np.pi),
        ("wedge.json", "singular", 2 * np.pi / 3),
    ],
)
def test_samples_have_their_known_answers(name, verdict, volume):
    report = volparam.parameterize(SAMPLES / name).report
    assert (report["verdict"], report["volume"]) == (verdict, pytest.approx(volume, rel=1e-9))
    assert bool(report["boundary"]["singular_places"]) == (verdict == "singular")
    assert report["quality"]["mips"] is not None


@pytest.mark.parametrize("name", ["tooth", "duck", "lion", "femur", "max_planck"])
def test_the_stand_ins_harmonic_maps_fold(cli, tmp_path, name):
    assert (
        '"verdict": "folded"'
        in cli("harmonic", SAMPLES / f"synthetic/{name}.json", "-o", tmp_path / "h.json", "--json").stdout
    )


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_boundaries_of_valid_volumes_are_solved(tmp_path, seed):
    path = write_faces(
        tmp_path / "faces.json", scrambled(valid_volume(seed).sides(), np.random.default_rng(seed))
    )
    volparam.parameterize(path).save(tmp_path / "volume.json")
    volume = read_volume(tmp_path / "volume.json")
    assert triple(volume.grid_tangents([basis.closed_samples(9) for basis in volume.bases])).min() > 0
    assert face_error(volume, read_faces(path)) < 1e-12


def test_an_earlier_result_is_a_short_cut_in_any_orientation(tmp_path):
    volume = curved_volume(bend=2.6)
    earlier = volparam.parameterize(write_faces(tmp_path / "old.json", volume.sides()))
    faces = volume.with_points(volume.points + 0.02 * np.sin(volume.points[..., ::-1])).sides()
    path, heard = write_faces(tmp_path / "new.json", scrambled(faces, np.random.default_rng(4))), []
    result = volparam.parameterize(path, initial=earlier, listener=lambda _, message: heard.append(message))
    result.save(tmp_path / "volume.json")
    assert face_error(read_volume(tmp_path / "volume.json"), faces) < 1e-13
    assert result.report["quality"]["mips"] == pytest.approx(
        volparam.parameterize(path).report["quality"]["mips"], rel=0.02
    )
    assert not any("untangling" in message for message in heard)
    assert (
        volparam.parameterize(
            path, initial=volparam.parameterize(SAMPLES / "sheared_box.json").volume
        ).verdict
        == "proved"
    )
