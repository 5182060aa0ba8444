import numpy as np
import pytest

from tests.support.outlines import circle, overlaid, placed, polygon
from volparam.layouts.quads.arrangement import area, encloses, inner_points, traced

SQUARE = polygon(0, 4, 4 + 4j, 4j)
LENS = 2 * np.pi / 3 - np.sqrt(3) / 2


def areas_of(arrangement):
    return sorted(
        sum(area(traced(arrangement.arcs, loop)) for loop in loops) for loops in arrangement.regions
    )


@pytest.mark.parametrize(
    ("paths", "areas"),
    [
        (SQUARE + circle(1.5 + 2j, 1), [np.pi, 16 - np.pi]),
        (SQUARE + circle(4 + 4j, 1), [np.pi / 4, 3 * np.pi / 4, 16 - np.pi / 4]),
        (circle(0, 1) + circle(1j, 1), [LENS, np.pi - LENS, np.pi - LENS]),
        (circle(0, 1) + circle(0.2, 2) + circle(0, 3), [np.pi, 3 * np.pi, 5 * np.pi]),
        (SQUARE + polygon(1, 3, 3 + 1j, 1 + 1j), [2, 14]),
        (SQUARE + SQUARE, [16]),
    ],
    ids=["hole", "round a corner", "lens", "nested", "shared side", "repeated"],
)
def test_the_regions_have_their_known_areas(paths, areas):
    arrangement = overlaid(paths)
    assert areas_of(arrangement) == pytest.approx(areas, rel=2e-3)
    for loops in arrangement.regions:
        outlines = [np.r_[points, points[0]] for points in (traced(arrangement.arcs, loop) for loop in loops)]
        inner = inner_points(arrangement.arcs, [region[0] for region in arrangement.regions])
        assert encloses(outlines, inner).tolist() == [region is loops for region in arrangement.regions]


def test_crossings_lie_on_the_true_curves():
    arrangement = overlaid(circle(0, 1) + circle(1j, 1))
    used = arrangement.nodes[np.unique([arc.ends for arc in arrangement.arcs])]
    expected = placed([0.5j + np.sqrt(0.75), 0.5j - np.sqrt(0.75)])
    np.testing.assert_allclose(np.sort_complex(used), np.sort_complex(expected), atol=1e-9)
