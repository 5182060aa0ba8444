import numpy as np
import pytest

import volparam
from tests.support.bext import free_area, poisson, read_bext
from tests.support.environment import SAMPLES, SHARED, needs_shared
from tests.support.shapes import box, joined, ring
from volparam.formats import bext
from volparam.patches.extraction import with_one_degree
from volparam.patches.model import Model
from volparam.spline.tensor import Spline

pytestmark = pytest.mark.usefixtures("without_crossing_test")

WAY = np.array([0.5, -0.7, 0.5])


def written(model, path):
    path.write_bytes(bext.write(with_one_degree(model)))
    return read_bext(path)


@needs_shared
def test_the_reader_understands_libmeshs_own_sample():
    """A quarter of a tube with the radii 0.6 and 1."""
    sample = read_bext(SHARED / "formats/libmesh_cylinder.bxt")
    volume, error = poisson(sample, WAY)
    assert volume == pytest.approx(0.16 * np.pi, rel=1e-6)
    # It cannot be refined, so the wave grows instead. Its elements are quadratic.
    assert error > 3.5 * poisson(sample, WAY / 2)[1] and error < 0.01
    assert free_area(sample) == pytest.approx(0.32 * np.pi + 0.8 * np.pi + 0.8, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("tube.json", 0.12),
        pytest.param("solids/bracket.step", 0.16, marks=pytest.mark.slow),
        pytest.param("meshes/neckbone.obj", 0.06, marks=pytest.mark.corpus),
    ],
)
def test_poisson_converges_at_the_rate_of_the_degree(name, size, tmp_path, cad, cad_in_process):
    result, counts, errors = volparam.parameterize(SAMPLES / name), [], []
    diagonal, area = (
        result.report["boundary"]["diagonal"],
        sum(g["area"] for g in result.report["boundary_groups"]),
    )
    for share in (size, size / 2):
        result.save(tmp_path / "a.bxt", size=share * diagonal, degree=2)
        found = read_bext(tmp_path / "a.bxt")
        volume, error = poisson(found, 6 * WAY / diagonal)
        assert (volume, free_area(found)) == pytest.approx((result.report["volume"], area), rel=1e-4)
        counts.append(sum(len(nodes) for nodes, _ in found.blocks))
        errors.append(error)
    assert np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0]) * 3 > found.degree + 0.7
    assert not result.report["warnings"]


def test_across_a_crack_it_would_not(tmp_path):
    halves = [box((x, 0, 0), (x + 1, 1, 1), 2, 4) for x in (0, 1)]

    def error(model):
        return poisson(
            written(model, tmp_path / "a.bxt"), WAY, lambda x: np.abs(x[..., 0] - 1).max(axis=1) > 1e-9
        )[1]

    assert error(Model.of(halves)) > 100 * error(joined(halves).mapping.model)


def test_weights_that_grow_round_a_ring_give_the_same_solid(tmp_path):
    """No factor makes them agree at both ends."""
    plain = ring()
    growing = Spline(plain.bases, plain.points, plain.weights * 1.3 ** np.arange(plain.shape[2]))
    found = written(joined([growing]).mapping.model, tmp_path / "a.bxt")
    volume, error = poisson(found, 0.2 * WAY)
    assert volume == pytest.approx(7.5 * np.pi, rel=1e-4) and error < 0.01
    assert len(found.points) == len(np.unique(found.points.round(9), axis=0))


def test_a_collapsed_side_has_each_node_once(cli, tmp_path):
    cli("run", SAMPLES / "wedge.json", "-o", tmp_path, "--export", "bext")
    found = read_bext(tmp_path / "volume.bxt")
    assert len(found.blocks) > 1 and len(found.points) == len(np.unique(found.points.round(9), axis=0))
    volume, error = poisson(found, WAY)
    assert volume == pytest.approx(2 * np.pi / 3, rel=1e-5) and error < 1e-3


def test_groups_are_listed_and_a_degree_beyond_libmesh_is_named(cli, tmp_path):
    cli("run", SAMPLES / "tube.json", "-o", tmp_path)
    said = cli(
        "export", tmp_path / "volume.json", "-o", tmp_path / "a.bxt", "--degree", "3", "--size", "40%"
    ).stderr
    assert "libMesh and MOOSE read at most 2; give --degree 2" in said
    found = read_bext(tmp_path / "a.bxt")
    heights = [found.points[members, 2] for (what, _), members in found.listed.items() if what == "boundary"]
    caps = [each for each in heights if np.ptp(each) < 1e-12]
    assert len(heights) == 4 and len(caps) == 2
    assert [len(each) for each in caps] == [np.isclose(found.points[:, 2], each[0]).sum() for each in caps]
    assert len(found.listed["material", 1]) == len(found.blocks[0][0])
