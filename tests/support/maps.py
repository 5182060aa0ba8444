import numpy as np

from tests.support.shapes import curved_volume
from volparam.runtime.monitor import Monitor
from volparam.spline.knots import KnotVector
from volparam.stages.harmonic import harmonic_stage
from volparam.validity.spline_map import SplineMap

SMOOTH = [
    KnotVector.clamped(2, [0.3, 0.55]),
    KnotVector.clamped(3, [0.2, 0.45, 0.45]),
    KnotVector.clamped(5, [0.6]),
]


def emptied(volume):
    return SplineMap(volume).with_points(np.zeros(3))


def folded_start():
    start = harmonic_stage(SplineMap(curved_volume(bend=2.6)), Monitor())
    assert start.certificate.verdict == "folded"
    return start
