import numpy as np
import pytest

from volparam.geometry.connectivity import components, genus_of, halved_sides, joined_by, oriented_components


@pytest.mark.parametrize("seed", range(5))
def test_components_are_those_of_the_transitive_closure(seed):
    first, second = np.random.default_rng(seed).integers(0, 30, (2, 22))
    linked = np.eye(30)
    linked[first, second] = linked[second, first] = 1
    labels = components(30, first, second)
    assert np.array_equal(labels[:, None] == labels, np.linalg.matrix_power(linked, 30) > 0)
    assert list(dict.fromkeys(labels)) == list(range(labels.max() + 1))


def test_items_without_links_stand_alone():
    assert joined_by(3, []).tolist() == [0, 1, 2]


def test_a_cylinder_can_be_oriented_and_a_moebius_strip_cannot():
    cylinder = [(0, 1, True), (1, 2, False), (2, 0, True)]
    strip = [(3, 4, True), (4, 5, False), (5, 3, False)]
    found = oriented_components(7, cylinder + strip)
    assert found.group.tolist() == [0, 0, 0, 1, 1, 1, 2]
    assert found.opposed[[0, 1, 2, 6]].tolist() == [False, True, True, False]
    assert found.twisted.tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("counts", "genus"),
    [((8, 12, 6), 0), ((12, 24, 12), 1), ((24, 84, 56), 3), ((16, 24, 12), -1)],
    ids=["cube", "torus", "Klein quartic", "hollow cube"],
)
def test_the_genus_of_known_polyhedra(counts, genus):
    assert genus_of(*counts) == genus


def test_a_triangles_split_runs_straight_through_a_row_of_quads():
    triangle, quads = [0, 1, 2], [[2, 3, 4, 5], [4, 6, 7, 8]]
    assert np.flatnonzero(halved_sides(9, [triangle, *quads], [])).tolist() == [0, 1, 2, 4, 7]
    assert np.flatnonzero(halved_sides(9, quads, [3])).tolist() == [3, 5]
