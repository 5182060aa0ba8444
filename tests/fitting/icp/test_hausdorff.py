import numpy as np
import pytest
import trimesh

from tests.support.shapes import box
from volparam.fitting.icp.hausdorff import Distances
from volparam.geometry.triangles import Triangles
from volparam.patches.model import Model


def test_the_distance_is_measured_both_ways():
    mesh = trimesh.creation.box(bounds=[[0, 0, 0], [2, 3, 6]])
    surface = Triangles(np.array(mesh.vertices), np.array(mesh.faces))
    for low, high, on, largest in (
        ([0.1, 0.2, 0.2], [2, 3, 6], "mesh", 0.3),
        ([0, 0, 0], [2.2, 3.2, 6.1], "spline", 0.3),
    ):
        found = Distances(Model.of(box(low, high)), surface).summary()
        assert (found.on, found.largest) == (on, pytest.approx(largest / 7))
        assert found.point == pytest.approx(high if on == "spline" else [0, 0, 0])
