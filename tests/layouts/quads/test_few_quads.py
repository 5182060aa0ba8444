from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from tests.support.outlines import circle, overlaid, polygon
from volparam.layouts.quads.arrangement import cross
from volparam.layouts.quads.few_quads import few_quads, one_quad


def cell_areas(quads):
    """Of a fine grid on each quad."""
    steps = np.linspace(0, 1, 41)
    grids = np.array([quads.grid(quad, steps, steps) for quad in range(len(quads.corners))])
    return cross(grids[:, 1:, 1:] - grids[:, :-1, :-1], grids[:, :-1, 1:] - grids[:, 1:, :-1]) / 2


@pytest.mark.parametrize(
    ("paths", "area", "count", "holes"),
    [
        (polygon(0, 5, 4 + 3j, 1 + 2j), 10, 1, 0),
        (polygon(0, 4, 1 + 3j), 6, 3, 0),
        (polygon(0, 7, 7 + 2j, 3 + 2j, 3 + 6j, 6j), 26, 2, 0),
        (circle(0, 2), 4 * np.pi, 5, 0),
        (polygon(0, 6, 6 + 5j, 5j) + circle(2.5 + 2j, 1), 30 - np.pi, 4, 1),
    ],
    ids=["quad", "triangle", "angle", "O-grid", "plate"],
)
def test_the_fewest_quads_tile_the_region_and_conform(paths, area, count, holes):
    arrangement = overlaid(paths)
    quads = few_quads(replace(arrangement, regions=[max(arrangement.regions, key=len)]))
    areas = cell_areas(quads)
    assert len(quads.corners) == count and areas.min() > 0 and areas.sum() == pytest.approx(area, rel=5e-4)
    uses = Counter(frozenset(ends) for row in quads.corners.tolist() for ends in zip(row, [*row[1:], row[0]]))
    on_outline = set(map(frozenset, quads.spans))
    assert uses == {side: 1 if side in on_outline else 2 for side in uses}
    assert len(np.unique(quads.corners)) - len(uses) + count == 1 - holes


def test_one_quad_covers_a_disc_and_no_pentagon():
    assert cell_areas(one_quad(overlaid(circle(0, 2)))).sum() == pytest.approx(4 * np.pi, rel=5e-4)
    assert one_quad(overlaid(polygon(0, 4, 5 + 3j, 2 + 5j, -1 + 3j))) is None
