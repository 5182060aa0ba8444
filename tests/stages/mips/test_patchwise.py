import pytest

import volparam
from tests.support.environment import need_mesher
from tests.support.files import read_model
from tests.support.shapes import box, joined
from tests.support.solids import PLATE
from volparam.patches.split_tetrahedra import is_unstructured
from volparam.runtime.monitor import Monitor
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.mips.stage import mips_stage
from volparam.validity.quality import measure_quality
from volparam.validity.spline_map import SplineMap


def test_a_lattice_of_boxes_is_not_unstructured():
    corners = [(x, y, z) for x in range(5) for y in range(5) for z in range(5)]
    assert not is_unstructured(joined([box(low, [x + 1 for x in low]) for low in corners]).mapping.model)


@pytest.mark.slow
@pytest.mark.usefixtures("cad_in_process")
def test_the_energy_of_split_tetrahedra_falls_and_their_worst_angle_holds(cli, cad, tmp_path):
    need_mesher()
    cli("fit", PLATE, "-o", tmp_path / "fit.json", "--layout", "unstructured")
    model, options = read_model(tmp_path / "fit.json"), volparam.Options()
    assert is_unstructured(model)
    start = bijective_stage(SplineMap(model), options, Monitor())
    result = mips_stage(start, options, Monitor())
    before, after = measure_quality(start), measure_quality(result)
    assert result.certificate.valid and after.mips < 0.95 * before.mips
    assert after.scaled_jacobian_min >= 0.95 * min(before.scaled_jacobian_min, 0.07)
