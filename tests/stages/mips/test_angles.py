import numpy as np
import pytest

from tests.support.shapes import box, joined
from volparam.optimize.unit_model import ENERGY_REACH
from volparam.options import Options
from volparam.pipeline.context import working
from volparam.runtime.monitor import Monitor
from volparam.stages.mips.angles import keep_angles
from volparam.stages.mips.search import MipsSearch
from volparam.validity.quality import measure_quality


@pytest.mark.parametrize(("push", "undone"), [(0.5, False), (0.97, True)])
def test_a_step_that_flattens_a_corner_is_undone_in_part(push, undone):
    """One free control point moves toward the plane through three of its neighbours."""
    mapping = joined([box([0, 0, 0], [1, 1, 1], 1, 3), box([1, 0, 0], [2, 1, 1], 1, 3)]).mapping
    with working(1, monitor := Monitor()):
        search = MipsSearch(mapping, Options(), monitor, ENERGY_REACH)
        earlier, later = search.points, search.points.copy()
        numbers = search.model.space.numbers[0]
        later[numbers[1, 1, 1]] += push * (earlier[numbers[0, 0, 0]] - earlier[numbers[1, 1, 1]]) / 3
        assert search.accept(later)
        assert (measure_quality(search.mapping).scaled_jacobian_min < 0.15) == undone
        assert keep_angles(search, earlier) == undone
        assert measure_quality(search.mapping).scaled_jacobian_min >= 0.15
        assert np.array_equal(search.points, later) != undone and not np.allclose(search.points, earlier)
