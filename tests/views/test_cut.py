import numpy as np
import pytest

from sample_inputs.sculpt import scattered_patches
from tests.support.shapes import CUTS, box, joined
from volparam.views.cells import cells_of
from volparam.views.cut import cut_at


@pytest.fixture(scope="module")
def cells():
    """A unit cube, in patches that are turned every way."""
    mapping = joined(scattered_patches(box((0, 0, 0), (1, 1, 1), 2, 4), CUTS, 4)).mapping
    return cells_of(mapping.model, mapping.scaled(), 8, 0)


def test_an_oblique_section_of_a_cube_is_its_flat_hexagon(cells):
    heights = cells.points.sum(axis=1) - 1.4
    cut = cut_at(cells, cells.points[:, 0], heights)
    assert cut.area == pytest.approx(np.sqrt(3) / 2 * (1.4**2 - 3 * 0.4**2))
    np.testing.assert_allclose(cut.section[..., :3].sum(axis=-1), 1.4)
    np.testing.assert_allclose(cut.section[..., 3], cut.section[..., 0], atol=1e-12)
    # Three squares have lost a corner, and three have only a corner left.
    polygons = cut.edges[..., :3].reshape(-1, 8, 3)
    areas = np.linalg.norm(np.cross(polygons, np.roll(polygons, -1, axis=1)).sum(axis=1), axis=1) / 2
    assert areas.sum() == pytest.approx(3 * (1 - 0.6**2 / 2) + 3 * 0.4**2 / 2)


def test_only_the_sides_toward_the_viewer_are_drawn(cells):
    centres = cells.points[cells.quads].mean(axis=1)
    expected = cells.outer & np.isclose(centres, (1, 0, 1)).any(axis=1)
    np.testing.assert_array_equal(cells.facing(np.array([0.6, -0.64, 0.48])), expected)
