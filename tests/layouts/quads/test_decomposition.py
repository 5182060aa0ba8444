"""The greedy decomposition and the cells round holes, each alone."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from tests.support.outlines import circle, overlaid, polygon
from volparam.layouts.quads.arrangement import NO_NODE, area
from volparam.layouts.quads.decomposition import MOST_TURNING, Decomposer, Style
from volparam.layouts.quads.hole_cells import cut_into_cells
from volparam.layouts.quads.polygons import Polygons


def region(paths):
    arrangement = overlaid(paths)
    return Polygons(replace(arrangement, regions=[max(arrangement.regions, key=len)]))


def with_holes(outline, centres, radius=0.3):
    return region(outline + [path for centre in centres for path in circle(centre, radius)])


def assert_tiles(state, whole):
    """The polygons have no holes, have this area, and share each cut in both directions."""
    assert all(len(loops) == 1 for loops in state.polygons)
    areas = [area(np.concatenate([state.points(step) for step in loop])) for (loop,) in state.polygons]
    assert min(areas) > 0 and sum(areas) == pytest.approx(whole, rel=5e-3)
    steps = Counter(step for (loop,) in state.polygons for step in loop)
    assert set(steps.values()) == {1}
    for piece, forward in steps:
        assert (
            ((piece, not forward) in steps) == (state.pieces[piece].arc < 0) == (len(state.users[piece]) == 2)
        )


@pytest.mark.parametrize("seed", range(4))
def test_any_style_leaves_simple_polygons(seed):
    rng = np.random.default_rng(seed)
    state, style = (
        with_holes(polygon(0, 6, 6 + 2j, 2 + 2j, 2 + 5j, 5j), [1 + 1j, 4.5 + 1.1j]),
        Style.drawn(rng),
    )
    assert Decomposer(state, style, rng).run(200) is state
    assert_tiles(state, 18 - 0.18 * np.pi)
    for rim in map(state.rim, range(len(state.polygons))):
        assert rim.angles[rim.node != NO_NODE].max() < style.flat and rim.turning.max() <= MOST_TURNING


def test_a_decomposition_gives_up_past_its_count():
    state = with_holes(polygon(0, 6, 6 + 2j, 2j), [1 + 1j, 4.5 + 1.1j])
    assert Decomposer(state, Style(), np.random.default_rng(0)).run(2) is None


def test_a_grid_of_holes_takes_four_quads_each():
    state = with_holes(
        polygon(0, 7, 7 + 3j, 3j), [x + 0.5 + (y + 0.5) * 1j for x in range(7) for y in range(3)]
    )
    cut_into_cells(state)
    assert [len(loop) for (loop,) in state.polygons] == [4] * 84 and not state.changed
    assert_tiles(state, 21 * (1 - 0.09 * np.pi))


@pytest.mark.parametrize("seed", range(6))
def test_holes_of_any_size_and_place_get_cells_that_the_greedy_one_can_finish(seed):
    rng, holes = np.random.default_rng(seed), []
    while len(holes) < 15:
        centre, radius = complex(*rng.uniform(0.6, 5.4, 2)), rng.uniform(0.08, 0.5)
        in_the_notch = min(centre.real, centre.imag) > 3.4
        if not in_the_notch and all(abs(centre - other) > radius + size + 0.1 for other, size in holes):
            holes.append((centre, radius))
    state = region(
        polygon(0, 6, 6 + 4j, 4 + 4j, 4 + 6j, 6j) + [path for hole in holes for path in circle(*hole)]
    )
    cut_into_cells(state)
    assert Decomposer(state, Style(), rng).run(200) and len(state.polygons) < 8 * len(holes)
    assert_tiles(state, 32 - np.pi * sum(radius**2 for _, radius in holes))
