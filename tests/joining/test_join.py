import json

import numpy as np
import pytest

from sample_inputs.sculpt import scattered_patches
from tests.support.environment import cases
from tests.support.files import write_patches
from tests.support.measures import random_params, scipy_points, touching_sides
from tests.support.shapes import box, cube, curved_volume, joined, moved, ring_piece
from volparam import limits
from volparam.formats import geopdes
from volparam.patches.model import Model
from volparam.patches.topology import Interface, Topology
from volparam.spline.measure import enclosed_volume
from volparam.spline.tensor import Spline

CUTS = [[0.3], [0.2, 0.6], [0.5]]
LEFT, RIGHT = box((0, 0, 0), (1, 1, 1)), box((1, 0, 0), (2, 1, 1))


@pytest.mark.parametrize("seed", cases(range(6), quick=[0, 1]))
def test_turned_patches_with_unlike_knots_degrees_and_weights_merge_exactly(seed):
    volume, random = curved_volume(rational=bool(seed % 2)), np.random.default_rng(seed)
    given = []
    for patch in scattered_patches(volume, CUTS, seed):
        bases = [
            b.elevated(b.degree + (random.random() < 0.2)).inserted(random.random(random.integers(2)))
            for b in patch.bases
        ]
        richer = patch.rebased(bases)
        given.append(Spline(richer.bases, richer.points, richer.weights * random.uniform(0.2, 5)))
    boundary = joined(given)
    model, params = boundary.mapping.model, random_params(8)
    assert {frozenset(each.ends) for each in model.topology.interfaces} == touching_sides(model.patches)
    assert len(model.topology.interfaces) == 20 and boundary.deviation < 1e-12 and not boundary.contacts
    assert boundary.joining.turned == [k for k, patch in enumerate(given) if enclosed_volume(patch) < 0]
    for number, (old, new) in enumerate(zip(given, model.patches)):
        old = old.reversed(0) if number in boundary.joining.turned else old
        np.testing.assert_allclose(scipy_points(new, params), scipy_points(old, params), atol=1e-11)
    assert boundary.mapping.survey.size == pytest.approx(enclosed_volume(volume))


def test_corners_do_not_make_an_interface_and_a_patch_may_meet_itself():
    halves = joined([ring_piece(0, 0.5), ring_piece(0.5, 1)]).mapping.model
    assert len(halves.topology.interfaces) == 2 and halves.topology.outer.sum() == 8
    whole = ring_piece(0, 1)
    stacked = joined([whole, whole.with_points(whole.points + (0, 0, 0.5))]).mapping.model
    assert sorted(each.patch == each.other_patch for each in stacked.topology.interfaces) == [
        False,
        True,
        True,
    ]


def test_sides_that_have_their_partners_are_not_matched_across_a_flat_patch():
    """Four patches round an edge. Two sides of the first are within the tolerance of each other."""
    rays = np.exp(1j * np.array([0, 1e-5, 2, 4, 0]))
    sections = [np.array([[0, second], [first, first + second]]) for first, second in zip(rays, rays[1:])]
    nets = [np.stack([np.dstack([x.real, x.imag, np.full((2, 2), z)]) for z in (0, 1)], 2) for x in sections]
    model = joined([cube().with_points(net) for net in nets]).mapping.model
    pairs = sorted((each.patch, each.other_patch) for each in model.topology.interfaces)
    assert [(a, b) for a, b in pairs if a != b] == [(0, 1), (0, 3), (1, 2), (2, 3)]


def test_a_gap_is_closed_and_reported_and_the_inside_gives_way(cli, tmp_path):
    patches = [
        box((0, 0, 0), (1, 1, 1), 2, 3),
        moved(box((1, 0, 0), (2, 1, 1), 2, 3), (0, 1, 1), [1e-4, 0, 0]),
    ]
    report = json.loads(cli("check", write_patches(tmp_path / "a.g2", patches), "--json").stdout)
    assert report["verdict"] == "proved" and report["boundary"]["deviation"] == 0
    assert 1e-5 < report["interfaces"][0]["gap"] == report["widest_closed_gap"] <= 1e-4 / np.sqrt(6) * 1.001


def test_thin_patches_keep_their_own_sides():
    sheets = [box((0, 0, z * 1e-5), (1, 1, (z + 1) * 1e-5)) for z in range(3)]
    boundary = joined(sheets)
    assert len(boundary.mapping.model.topology.interfaces) == 2 and not boundary.contacts


def test_blocks_that_share_only_an_edge_are_separate_bodies(cli, tmp_path):
    path = write_patches(tmp_path / "a.g2", [LEFT, box((1, 1, 0), (2, 2, 1))])
    assert "2 separate bodies" in cli("check", path).stderr


SLOW_RIGHT = moved(box((1, 0, 0), (2, 1, 1), 2, 3), (slice(None), 1), [0, 0.2, 0])
FAULTS = {
    "half a side": ([LEFT, box((1, 0, 0), (2, 0.5, 1))], "partial contact"),
    "a sliver of a side": ([LEFT, box((1, 0.99, 0.3), (2, 2, 2))], "partial contact"),
    "a hanging interface": (
        [LEFT, box((1, 0, 0), (2, 0.5, 1)), box((1, 0.5, 0), (2, 1, 1))],
        "partial contact",
    ),
    "a narrow gap": ([LEFT, box((1.001, 0, 0), (2, 1, 1))], "crack"),
    "other parameters": ([LEFT, SLOW_RIGHT], "crack"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_model_that_does_not_conform_is_not_valid(cli, tmp_path, fault):
    patches, kind = FAULTS[fault]
    turn = np.linalg.qr(np.random.default_rng(4).normal(size=(3, 3)))[0]
    path = write_patches(
        tmp_path / "a.g2", [p.with_points(p.points @ turn * np.linalg.det(turn) + 50) for p in patches]
    )
    result = cli("check", path, "--json", expect=2)
    report = json.loads(result.stdout)
    assert (report["verdict"], report["valid"], report["contacts"][0]["kind"]) == (
        "nonconforming",
        False,
        kind,
    )
    assert f"{kind}: patch 0, side u=1 and patch 1, side u=0" in result.stderr
    assert (
        kind in cli("run", path, "-o", tmp_path / "out", expect=2).stderr and not (tmp_path / "out").exists()
    )


def test_curved_sides_that_meet_in_part_are_found():
    volume = curved_volume(rational=True)
    inner, outer = volume.cut([(0, 0.5), (0, 1), (0, 1)]), volume.cut([(0.5, 1), (0.13, 0.71), (0, 1)])
    assert [(c.kind, c.sides) for c in joined([inner, outer]).contacts] == [
        ("partial contact", ((0, 1), (1, 0)))
    ]


@pytest.mark.parametrize("other", [box((0.6, 0.3, 0.2), (2, 2, 2)), box((0.2, 0.2, 0.2), (0.7, 0.7, 0.7))])
def test_overlapping_patches_are_impossible(cli, tmp_path, other):
    stderr = cli("check", write_patches(tmp_path / "a.g2", [LEFT, other]), expect=3).stderr
    assert "patch 1, side" in stderr and "itself" in stderr


def test_three_sides_on_one_interface(cli, tmp_path):
    path = write_patches(tmp_path / "a.g2", [LEFT, RIGHT, box((1, 0, 0), (3, 1, 1))])
    stderr = cli("run", path, "-o", tmp_path, expect=2).stderr
    assert "3 sides lie on one interface: patch 0, side u=1; patch 1, side u=0; patch 2, side u=0" in stderr


def test_a_patch_that_is_there_twice(cli, tmp_path):
    assert "twice" in cli("check", write_patches(tmp_path / "a.g2", [LEFT, LEFT]), expect=2).stderr


def listed(path, patches, interfaces):
    """A GeoPDEs file with this list, whatever the geometry says."""
    text = geopdes.write(Model.of(patches)).partition("SUBDOMAIN")[0]
    for number, (patch, side, other, other_side, *turn) in enumerate(interfaces, 1):
        text += f"INTERFACE {number}\n{patch} {side}\n{other} {other_side}\n{' '.join(map(str, turn))}\n"
    path.write_text(text)
    return path


def test_a_listed_interface_is_checked_against_the_geometry(cli, tmp_path):
    path = listed(tmp_path / "a.txt", [LEFT, box((1.02, 0, 0), (2, 1, 1))], [(1, 2, 2, 1, 1, 1, 1)])
    stderr = cli("run", path, "-o", tmp_path / "out", expect=2).stderr
    assert "patch 0, side u=1 and patch 1, side u=0: 0.0082 of the diagonal" in stderr
    report = json.loads(cli("check", path, "--tolerance", 0.01, "--json").stdout)
    assert report["verdict"] == "proved" and report["boundary"]["deviation"] == pytest.approx(
        0.01 / np.sqrt(6)
    )
    three = [LEFT, RIGHT, box((2, 0, 0), (3, 1, 1))]
    stderr = cli("check", listed(path, three, [(1, 2, 2, 1, -1, 1, 1)])).stderr
    assert "another orientation" in stderr and "the file does not list them" in stderr
    assert "side 7 of patch 2" in cli("check", listed(path, three, [(1, 2, 2, 7, 1, 1, 1)]), expect=2).stderr


def test_sides_that_the_file_declares_boundary_are_a_crack(cli, tmp_path):
    three = [LEFT, RIGHT, box((2, 0, 0), (3, 1, 1))]
    topology = Topology([Interface(0, 1, 1, 0)], np.zeros((3, 6), dtype=int), np.ones(3, dtype=int))
    (path := tmp_path / "a.txt").write_text(geopdes.write(Model.of(three, topology)))
    assert "the file lists both as boundary" in cli("check", path, expect=2).stderr


def test_too_many_patches(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PATCHES", 30)
    (path := tmp_path / "a.g2").write_text(write_patches(path, [cube()]).read_text() * (limits.PATCHES + 1))
    assert "more than 30 patches" in cli("check", path, expect=2).stderr
