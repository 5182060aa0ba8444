import json

import numpy as np
import pytest

import volparam
from sample_inputs.sculpt import scattered_patches
from tests.support.environment import cases, corpus
from tests.support.files import read_model, report_in, write_patches, write_volume
from tests.support.measures import random_params, scipy_jacobians, scipy_points, touching_sides
from tests.support.shapes import CUTS, box, cube, curved_volume, moved
from volparam.patches.model import Model
from volparam.patches.split import split
from volparam.spline.measure import enclosed_volume, project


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


@pytest.mark.parametrize("seed", cases(range(4), quick=[0, 1]) + corpus(4, 5, 6, 7))
def test_a_patch_that_is_split_turned_shuffled_and_scrambled_comes_back_proved(cli, tmp_path, seed):
    random = np.random.default_rng(seed)
    volume = curved_volume(rational=bool(seed % 2), bend=random.uniform(0.5, 2.9))
    cuts = [
        np.sort(random.choice(np.arange(1, 8) / 8, random.integers(0, 3) + (axis == 1), False))
        for axis in range(3)
    ]
    path = write_patches(tmp_path / "in.g2", scattered_patches(volume, cuts, seed, scramble=True))
    cli("run", path, "-o", tmp_path)
    counts = np.array([len(knots) + 1 for knots in cuts])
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
    cli("run", scrambled, "-o", tmp_path / "run", "--threads", 2)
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


@pytest.mark.parametrize("seed", [1, *corpus(0, 2)])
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
