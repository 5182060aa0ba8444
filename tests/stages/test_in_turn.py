import numpy as np
import pytest

import volparam
from benchmarks.families import FAMILIES, scrambled, valid_volume
from sample_inputs.sculpt import fitted
from tests.support.environment import SAMPLES, cases
from tests.support.files import read_faces, read_volume, write_faces
from tests.support.maps import SMOOTH, emptied, folded_start
from tests.support.measures import face_error
from tests.support.shapes import UNEQUAL, curved_volume
from volparam import Options
from volparam.runtime.monitor import Monitor
from volparam.spline.arrays import triple
from volparam.stages.bijective.stage import bijective_stage
from volparam.stages.harmonic import harmonic_stage
from volparam.stages.mips.stage import mips_stage
from volparam.validity.quality import measure_quality
from volparam.validity.spline_map import SplineMap


@pytest.mark.parametrize("bases", [UNEQUAL, SMOOTH])
def test_an_affine_boundary_gives_the_affine_map_in_every_stage(bases):
    affine = fitted(lambda points: points @ np.array([[2, 0.1, 0], [0.5, 3, 0], [0.3, 0.4, 2.5]]) + 7, bases)
    mapping = harmonic_stage(emptied(affine), Monitor())
    np.testing.assert_allclose(mapping.volume.points, affine.points, atol=1e-10)
    mapping = mips_stage(bijective_stage(mapping, Options(), Monitor()), Options(), Monitor())
    np.testing.assert_allclose(mapping.volume.points, affine.points, atol=1e-8)


@pytest.mark.parametrize("warm_start", [True, False])
def test_both_paths_remove_the_folds_and_reach_the_same_optimum(warm_start):
    start, options, monitor = folded_start(), Options(warm_start=warm_start, auto_refine=False), Monitor()
    valid = bijective_stage(start, options, monitor)
    assert valid.certificate.verdict == "proved"
    result = mips_stage(valid, options, monitor)
    assert SplineMap(result.volume).certificate.verdict == "proved"
    assert all(
        np.array_equal(a.points, b.points) for a, b in zip(result.volume.sides(), start.volume.sides())
    )
    assert {nlp.problem for nlp in monitor.nlps} == {"max-min", "mips"}
    reference = mips_stage(SplineMap(curved_volume(bend=2.6)), Options(), Monitor())
    assert measure_quality(result).mips == pytest.approx(measure_quality(reference).mips, rel=0.02)


def test_a_richer_space_can_be_asked_for():
    report = volparam.parameterize(SAMPLES / "quarter_pipe.json", Options(refine=1, degree=3)).report
    assert report["degrees"] == [3, 3, 3] and sorted(report["size"]) == [8, 11, 14]
    assert report["volume"] == pytest.approx(9 * np.pi / 8)


@pytest.mark.parametrize("seed", cases(range(len(FAMILIES)), quick=[2, 4]))
def test_boundaries_of_valid_volumes_are_solved(tmp_path, seed):
    path = write_faces(
        tmp_path / "faces.json", scrambled(valid_volume(seed).sides(), np.random.default_rng(seed))
    )
    volparam.parameterize(path).save(tmp_path / "volume.json")
    volume = read_volume(tmp_path / "volume.json")
    assert triple(volume.grid_tangents([basis.closed_samples(9) for basis in volume.bases])).min() > 0
    assert face_error(volume, read_faces(path)) < 1e-12
