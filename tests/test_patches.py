"""The three stages over several patches, and the padded layout."""

import json

import numpy as np
import pytest
from geomdl import exchange

import volparam
from sample_inputs.sculpt import fitted, rounded, scattered_patches
from tests.support import (
    ROOT,
    box,
    cube,
    curved_volume,
    face_error,
    moved,
    random_params,
    read_model,
    report_in,
    scipy_jacobians,
    scipy_points,
    touching_sides,
    write_faces,
    write_patches,
    write_volume,
)
from volparam.formats import geopdes
from volparam.optimize.laplacian import Laplacian
from volparam.optimize.separable import DerivativeForm
from volparam.patches.model import Model
from volparam.patches.refine import refined_at
from volparam.patches.split import split
from volparam.patches.topology import Topology
from volparam.runtime.monitor import Monitor
from volparam.spline.knots import KnotVector
from volparam.spline.measure import enclosed_volume, project
from volparam.stages.harmonic import harmonic_stage
from volparam.validity.spline_map import SplineMap

CUTS = [[0.55], [0.2, 0.7], [0.6]]


@pytest.fixture
def scrambled(tmp_path):
    return write_patches(
        tmp_path / "in.g2", scattered_patches(curved_volume(bend=2.6), CUTS, 1, scramble=True)
    )


def assert_sound(path, volume, interfaces):
    """Unfolded by SciPy's evaluator, conforming, and with the volume's own boundary."""
    model = read_model(path, 0.0)
    assert all(np.linalg.det(scipy_jacobians(patch, random_params(200))).min() > 0 for patch in model.patches)
    assert len(touching_sides(model.patches)) == interfaces
    points = np.concatenate([scipy_points(face, random_params(3, 2)) for face in model.outer_faces.values()])
    assert np.min([project(face, points)[1] for face in volume.sides()], axis=0).max() < 1e-7
    assert sum(map(enclosed_volume, model.patches)) == pytest.approx(enclosed_volume(volume))


@pytest.mark.parametrize("seed", range(8))
def test_a_patch_that_is_split_turned_shuffled_and_scrambled_comes_back_proved(cli, tmp_path, seed):
    random = np.random.default_rng(seed)
    volume = curved_volume(rational=bool(seed % 2), bend=random.uniform(0.5, 2.9))
    cuts = [
        np.sort(random.choice(np.arange(1, 8) / 8, random.integers(0, 3) + (axis == 1), False))
        for axis in range(3)
    ]
    path = write_patches(tmp_path / "in.g2", scattered_patches(volume, cuts, seed, scramble=True))
    cli("run", path, "-o", tmp_path)
    counts = np.array([len(own) + 1 for own in cuts])
    assert report_in(tmp_path)["verdict"] == "proved" and len(report_in(tmp_path)["patches"]) == counts.prod()
    assert_sound(tmp_path / "volume.json", volume, (counts.prod() // counts * (counts - 1)).sum())


def test_the_stages_one_by_one_resuming_and_a_start_from_the_result(cli, scrambled, tmp_path):
    checked = json.loads(cli("check", scrambled, "--json", expect=1).stdout)
    assert checked["verdict"] == "folded" and {patch["verdict"] for patch in checked["patches"]} == {"folded"}
    cli("run", scrambled, "-o", tmp_path / "run")
    cli("harmonic", scrambled, "-o", tmp_path / "h.json")
    cli("bijective", tmp_path / "h.json", "-o", tmp_path / "b.json")
    staged = json.loads(cli("mips", tmp_path / "b.json", "-o", tmp_path / "m.json", "--json").stdout)
    first, result = report_in(tmp_path / "run"), (tmp_path / "run/volume.json").read_bytes()
    assert staged["quality"]["mips"] == pytest.approx(first["quality"]["mips"], rel=0.02)
    (tmp_path / "run/volume.json").unlink()
    cli("run", scrambled, "-o", tmp_path / "run", "--threads", 1)
    assert report_in(tmp_path / "run")["resumed"] == ["harmonic", "bijective"]
    assert (tmp_path / "run/volume.json").read_bytes() == result
    cli("run", scrambled, "-o", tmp_path / "again", "--initial", tmp_path / "m.json")
    again = report_in(tmp_path / "again")
    assert again["valid"] and again["quality"]["mips"] < 1.1 * first["quality"]["mips"]
    other = write_volume(tmp_path / "one.json", cube())
    assert "same layout" in cli("run", scrambled, "-o", tmp_path / "run", "--initial", other, expect=2).stderr


@pytest.mark.parametrize(
    "flags",
    [
        ["--no-warm-start"],
        ["--objective", "accuracy"],
        ["--refine", 1, "--degree", 2],
        ["--reference", "cube"],
    ],
)
def test_the_options_work_across_interfaces(cli, tmp_path, flags):
    volume = curved_volume(bend=3.0)
    path = write_patches(
        tmp_path / "in.g2", scattered_patches(volume, [[0.55], [0.45], []], 2, scramble=True)
    )
    cli("run", path, "-o", tmp_path, *flags)
    assert_sound(tmp_path / "volume.json", volume, 4)


def bulging_interface(depth):
    """Two boxes whose interface is pushed this far into the second."""
    model = split(Model.of(box((0, 0, 0), (2, 1, 1), 2, 4)), {0: [0.5]})
    points = model.points.copy()
    points[model.space.numbers[0][-1, 1:-1, 1:-1]] += (depth, 0, 0)
    return model.with_points(points).patches


def test_both_casadi_problems_move_an_interface(cli, tmp_path):
    path = write_patches(tmp_path / "in.g2", bulging_interface(1.5))
    report = json.loads(cli("bijective", path, "-o", tmp_path / "b.json", "--no-warm-start", "--json").stdout)
    assert report["verdict"] == "proved" and {nlp["problem"] for nlp in report["nlps"]} == {"max-min"}
    report = json.loads(
        cli("mips", tmp_path / "b.json", "-o", tmp_path / "m.json", "--no-warm-start", "--json").stdout
    )
    assert "mips" in {nlp["problem"] for nlp in report["nlps"]}
    before, after = (
        np.ptp(read_model(tmp_path / name).patches[0].points[-1, ..., 0]) for name in ("b.json", "m.json")
    )
    assert after < before / 2 and before < 1.5


def test_fixed_interfaces_stay_and_a_fold_that_they_force_is_not_the_boundarys(cli, tmp_path):
    given = bulging_interface(0.7)
    cli("run", write_patches(tmp_path / "in.g2", given), "-o", tmp_path, "--fixed-interfaces")
    for old, new in zip(given, read_model(tmp_path / "volume.json").patches):
        assert all(a.same_as(b) for a, b in zip(old.sides(), new.sides()))
    twisted = [moved(given[0], (-1, 1, 1), [0, -0.6, 0]), moved(given[1], (0, 1, 1), [0, -0.6, 0])]
    path = write_patches(tmp_path / "in.g2", twisted)
    assert (
        "Drop --fixed-interfaces" in cli("run", path, "-o", tmp_path, "--fixed-interfaces", expect=1).stderr
    )
    cli("run", path, "-o", tmp_path)


@pytest.mark.parametrize("seed", range(3))
def test_a_valid_model_is_never_made_worse(tmp_path, seed):
    path = write_patches(tmp_path / "0.g2", scattered_patches(curved_volume(seed == 1, 1 + seed), CUTS, seed))
    before = volparam.check(path)["quality"]
    for _ in range(2):
        result = volparam.parameterize(path)
        after = result.report["quality"]
        assert after["mips"] <= before["mips"] * (1 + 1e-8)
        assert after["scaled_jacobian_min"] >= before["scaled_jacobian_min"] - 1e-8
        result.save(path := tmp_path / "1.g2" if path.name == "0.g2" else tmp_path / "2.g2")
        before = after


def test_one_valid_volume_is_never_made_worse(tmp_path):
    volume = curved_volume(rational=True)
    first = volparam.parameterize(
        write_volume(tmp_path / "a.json", volume), volparam.Options(reference="cube")
    )
    assert first.report["quality"]["mips"] <= volparam.check(tmp_path / "a.json")["quality"]["mips"]


def test_a_fold_that_the_outer_boundary_forces_exits_3_and_can_be_repaired(cli, tmp_path):
    dented = moved(cube(2, 6), (0, 1, 2), [0, -0.3, 0])
    path = write_patches(tmp_path / "in.g2", split(Model.of(dented), {0: [0.5]}).patches)
    stderr = cli("run", path, "-o", tmp_path, expect=3).stderr
    assert "patch 0" in stderr and report_in(tmp_path)["verdict"] == "impossible"
    cli("run", path, "-o", tmp_path, "--repair-boundary", 0.1)
    assert (
        report_in(tmp_path)["verdict"] == "proved" and 0 < report_in(tmp_path)["boundary"]["deviation"] < 0.1
    )


@pytest.mark.parametrize(("overhang", "code"), [(1e-4, 0), (0.03, 3)])
def test_a_side_with_a_corner_just_over_180_degrees_is_mended_within_the_tolerance(
    cli, tmp_path, overhang, code
):
    """A flat face with a reflex corner folds over itself, and printing noise must not hide that."""
    dart = box((0, 0, 0), (1, 1, 1), 2, 5)
    x, y, z = np.moveaxis(dart.points, -1, 0)
    push = (0.3 + (0.2 + overhang) * z) * (1 - x) * (1 - y)
    noise = 1e-9 * np.random.default_rng(0).normal(size=z.shape)
    dart = dart.with_points(np.stack([x + push, y + push, z + noise], axis=-1))
    path = write_patches(tmp_path / "in.g2", split(Model.of(dart), {2: [0.5]}).patches)
    assert "folds over itself" in cli("run", path, "-o", tmp_path, "--tolerance", 1e-3, expect=code).stderr
    assert code or 0 < report_in(tmp_path)["boundary"]["deviation"] < 1e-3


def test_refinement_keeps_the_model_conforming(tmp_path):
    model = read_model(write_patches(tmp_path / "in.g2", scattered_patches(curved_volume(True), CUTS, 3)))
    finer = refined_at(model, np.array([[0.1, 0.2, 0.9, 0], [0.8, 0.1, 0.3, 7]]), 10_000)
    assert finer.space.size > model.space.size and len(touching_sides(finer.patches)) == 20
    for old, new in zip(model.patches, finer.patches):
        np.testing.assert_allclose(
            scipy_points(new, random_params(5)), scipy_points(old, random_params(5)), atol=1e-12
        )


def test_the_harmonic_map_of_a_block_cut_into_unequal_boxes_is_the_block():
    exact = split(Model.of(box((0, 0, 0), (3, 1, 2), 2, 4)), {0: [0.2, 0.7], 1: [0.4], 2: [0.1]})
    noise = np.random.default_rng(0).normal(size=exact.points.shape)
    found = harmonic_stage(SplineMap(exact).with_points(exact.points + noise), Monitor())
    np.testing.assert_allclose(found.model.points, exact.points, atol=1e-6)


def test_the_preconditioner_leaves_few_steps_however_many_patches():
    for count in (2, 5):
        cuts = dict.fromkeys(range(3), np.arange(1, count) / count)
        space = split(Model.of(cube(1, 2 * count + 1)), cuts).space
        ones = np.ones((space.count, 3))
        form = DerivativeForm(space, list(zip(np.eye(3, dtype=int).tolist(), ones.T)))
        laplacian, columns = Laplacian(space, ones), np.eye(space.size)[space.free]
        images = [
            laplacian.step(laplacian.whitened(form.gradient(np.outer(c, [1, 0, 0]))))[space.free, 0]
            for c in columns
        ]
        spectrum = np.linalg.eigvals(images).real
        assert 0 < spectrum.max() < 20 * spectrum.min()


def ball(roundness):
    return fitted(
        lambda points: rounded(points, roundness), [KnotVector.uniform(3, size) for size in (5, 6, 7)]
    )


def test_padding_solves_a_boundary_that_one_patch_cannot(cli, tmp_path):
    volume = ball(1.06)
    path = write_faces(tmp_path / "ball.json", volume.sides())
    assert "--layout padded" in cli("run", path, "-o", tmp_path, expect=3).stderr
    assert json.loads(cli("check", path, "--layout", "padded", "--json").stdout)["verdict"] == "admissible"
    cli("run", path, "-o", tmp_path, "--layout", "padded")
    report, model = report_in(tmp_path), read_model(tmp_path / "volume.json")
    assert (report["verdict"], report["patch_count"], report["interface_count"]) == ("proved", 7, 18)
    assert report["quality"]["scaled_jacobian_min"] > 0.3
    assert face_error(volume, model.outer_faces.values()) < 1e-14


def test_padding_several_patches_around_a_reentrant_edge_keeps_their_ids(tmp_path):
    patches = [box(low, np.add(low, 1)) for low in ((0, 0, 0), (1, 0, 0), (0, 1, 0))]
    plain = read_model(write_patches(tmp_path / "in.g2", patches))
    topology = Topology(plain.topology.interfaces, plain.topology.boundary_ids, np.array([4, 5, 6]))
    (path := tmp_path / "in.txt").write_text(geopdes.write(Model.of(patches, topology)))
    result = volparam.parameterize(path, volparam.Options(layout="padded"))
    assert (
        result.verdict == "proved"
        and len(result.volumes) == 17
        and result.report["volume"] == pytest.approx(3)
    )
    pads = result.report["patches"][3:]
    assert [pad["boundary_ids"][5] for pad in pads] == list(range(1, 15))
    assert [pad["material"] for pad in pads] == [4] * 4 + [5] * 5 + [6] * 5
    with pytest.raises(volparam.InputError, match="Result.volumes"):
        _ = result.volume
    with pytest.raises(volparam.InputError, match="drop --layout single"):
        volparam.parameterize(result.volumes, volparam.Options(layout="single"))
    assert volparam.check(result.volumes)["interface_count"] == result.report["interface_count"]


def test_the_stored_file_of_format_2_opens_whole():
    path = ROOT / "tests/data/format_2.json"
    stored, report = json.loads(path.read_text())["volparam"], volparam.check(path)
    assert stored["format"] == 2 and report["verdict"] == "proved" and not report["input_changes"]
    assert (
        [patch["material"] for patch in report["patches"]] == stored["topology"]["materials"] == [1, 2, 3, 4]
    )
    assert [patch["boundary_ids"] for patch in report["patches"]] == stored["topology"]["boundary_ids"]
    assert report["interface_count"] == 4 and len(exchange.import_json(str(path))) == 4
    assert report["volume"] == pytest.approx(enclosed_volume(curved_volume(True)))
