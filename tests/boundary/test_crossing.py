import numpy as np
import pytest

import volparam
from tests.support.environment import cases, corpus
from tests.support.files import report_in, write_faces, write_volume
from tests.support.shapes import cube, moved, right_handed
from volparam.boundary.facets import Shell
from volparam.boundary.winding import find_overlap, winding_number
from volparam.patches.model import Model
from volparam.spline.construct import extruded, line, revolved
from volparam.spline.knots import KnotVector
from volparam.spline.measure import diagonal
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap


def test_faces_that_cross_are_refused_with_the_place(cli, tmp_path):
    poked = write_faces(tmp_path / "poked.json", moved(cube(2, 7), (3, 3, -1), [0, 0, -2.5]).sides())
    assert "crosses itself" in cli("run", poked, "-o", tmp_path / "out", expect=3).stderr
    first, second = report_in(tmp_path / "out")["places"]
    assert first["point"] == pytest.approx(second["point"], abs=1e-8) and first["point"][2] == pytest.approx(
        0, abs=1e-8
    )
    assert not (tmp_path / "out/volume.json").exists()


def test_a_ring_that_overlaps_itself_is_not_valid_though_det_j_is_positive(tmp_path):
    wall = extruded(line(np.array([1.0, 0, 0]), np.array([2.0, 0, 0])), np.array([0, 0, 1.0]))
    ring = revolved(wall, np.zeros(3), np.array([0, 0, 1.0]), 0, 6.7)
    assert volparam.check(write_faces(tmp_path / "ring.json", ring.sides()))["verdict"] == "impossible"


def thin_ring(degrees, end_span=None):
    wall = extruded(line(np.array([1.0, 0, 0]), np.array([1.5, 0, 0])), np.array([0, 0, 0.5]))
    volume = right_handed(revolved(wall, np.zeros(3), np.array([0, 0, 1.0]), 0, np.radians(degrees)))
    if end_span is None:
        return volume
    inner = np.linspace(end_span, 1 - end_span, volume.cells[2] - 1)
    return Spline((*volume.bases[:2], KnotVector.clamped(2, inner.repeat(2))), volume.points, volume.weights)


@pytest.mark.parametrize("degrees", cases([360.5, 450, 720], quick=[360.5]) + corpus(1080))
@pytest.mark.parametrize("end_span", [None, 1e-3, 1e-7])
def test_a_ring_of_more_than_one_turn_is_refused_however_its_knots_lie(cli, tmp_path, degrees, end_span):
    volume = thin_ring(degrees, end_span)
    assert SplineMap(volume).certificate.verdict == "proved"
    for path in (write_volume(tmp_path / "v.json", volume), write_faces(tmp_path / "f.json", volume.sides())):
        assert "itself" in cli("check", path, expect=3).stderr


@pytest.mark.parametrize("degrees", [300, 359.9, 360, 360.002])
@pytest.mark.parametrize("end_span", [None, 1e-7])
def test_a_ring_of_up_to_one_turn_is_proved(tmp_path, degrees, end_span):
    report = volparam.check(write_volume(tmp_path / "ring.json", thin_ring(degrees, end_span)))
    assert report["verdict"] == "proved" and bool(report["boundary"]["seams"]) == (degrees >= 360)


@pytest.mark.parametrize(("degrees", "turns"), [(200, 0), (300, 1), (720, 2), (1000, 3)])
def test_the_winding_number_counts_the_turns_of_a_ring(degrees, turns):
    point = np.array([0, -1.499, 0.3])
    assert winding_number(
        Shell(Model.of(thin_ring(degrees)), 1.0), point - thin_ring(degrees).points[0, 0, 0], 1e-6
    ) == pytest.approx(turns, abs=0.1)


@pytest.mark.parametrize("degrees", [361, 450, 720])
def test_the_winding_test_alone_finds_a_point_of_the_overlap(degrees):
    volume = thin_ring(degrees, 1e-3)
    size = diagonal(volume.sides())
    shell = Shell(Model.of(volume), size)
    point, turns, _ = find_overlap(shell, 1, 1e-6)
    x, y, z = shell.in_space(point)
    assert turns == 2 and 1 < np.hypot(x, y) < 1.5 and 0 < z < 0.5
    assert np.degrees(np.arctan2(y, x)) % 360 < degrees - 360
