import numpy as np
import pytest
import trimesh

from tests.support.solids import TURN
from volparam.geometry.triangles import Triangles, search_tree
from volparam.layouts.boxes.bent_box import bent_box
from volparam.layouts.boxes.box import boxes_in, core_of
from volparam.spline.measure import enclosed_volume


def test_every_box_has_the_volume_of_a_brick_and_one_is_the_brick():
    mesh = trimesh.creation.box([1, 2, 5])
    surface = Triangles(mesh.vertices @ TURN.T, np.array(mesh.faces))
    boxes = [model.patches[0] for model in boxes_in(surface, 1.0, 2, 200)]
    assert [enclosed_volume(each) for each in boxes] == pytest.approx([10] * len(boxes))
    assert (
        min(search_tree(each.points.reshape(-1, 3)).query(surface.points)[0].max() for each in boxes) < 1e-6
    )
    assert bent_box(surface, 2, 200) == []


def test_the_core_of_a_cone_is_the_centre_of_its_inscribed_ball():
    mesh = trimesh.creation.cone(3, 4, sections=90)
    np.testing.assert_allclose(
        core_of(Triangles(np.array(mesh.vertices), np.array(mesh.faces))), [0, 0, 1.5], atol=0.1
    )
