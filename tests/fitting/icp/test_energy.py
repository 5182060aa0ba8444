import numpy as np
import pytest
import trimesh

from sample_inputs.sculpt import fitted
from tests.support.meshes import cleaned
from volparam.boundary.crossing import crossing_points
from volparam.boundary.facets import Shell
from volparam.fitting.icp.correspondences import (
    IcpSettings,
    Matching,
    crease_penalties,
    sharp_edge_penalties,
    surface_penalties,
)
from volparam.fitting.icp.energy import FittingEnergy
from volparam.fitting.icp.hausdorff import boundary_triangles
from volparam.fitting.icp.level import RefinementLevel
from volparam.fitting.icp.probes import Probes
from volparam.fitting.icp.target import Target
from volparam.geometry.triangles import Triangles
from volparam.kernels import pointwise
from volparam.kernels.samplers import Density
from volparam.layouts.boxes.box import boxes_in
from volparam.patches.model import Model
from volparam.pipeline.context import working
from volparam.runtime.monitor import Monitor
from volparam.spline.knots import KnotVector


def unit_target(surface):
    return Target(
        Triangles(surface.points / np.cbrt(abs(surface.volume)), surface.faces), 0.01
    ).with_sharp_edges()


def test_the_gradient_of_a_fit_agrees_with_differences():
    mesh = trimesh.creation.box([1, 1.3, 0.8])
    target, rng = (
        unit_target(Triangles(np.array(mesh.vertices), np.array(mesh.faces))),
        np.random.default_rng(0),
    )
    model = RefinementLevel(boxes_in(target.surface, 0.6, 2, 200)[-1], target).model
    points, settings = (
        1.8 * model.points + 0.02 * rng.normal(size=model.points.shape),
        IcpSettings(500, 0.05, 0.02, Matching(2, 0.05), 1.5),
    )
    energy, probes, density = (
        FittingEnergy(model),
        Probes(model, 500, 3),
        Density(pointwise.UNTANGLE, epsilon=1e-5, volume_weight=0.05),
    )
    energy.penalties = surface_penalties(target, probes, points, settings) + crease_penalties(
        target, probes, points, settings
    )
    energy.penalties += sharp_edge_penalties(target, probes, points, settings)
    assert len(energy.penalties) == 5
    way = rng.normal(size=points.shape)
    ahead, behind = (energy.sweep(points + step * way, density).energy for step in (1e-7, -1e-7))
    assert np.vdot(energy.sweep(points, density).output, way) == pytest.approx(
        (ahead - behind) / 2e-7, rel=1e-4
    )


@pytest.mark.parametrize(
    "output", [pointwise.GRADIENT, pointwise.STIFFNESS_DIAGONAL, pointwise.STIFFNESS_OFF_DIAGONAL]
)
@pytest.mark.parametrize(
    "density", [Density(pointwise.UNTANGLE, epsilon=0.1, volume_weight=0.05), Density(pointwise.ANGLES)]
)
def test_the_kernel_for_nets_agrees_with_the_one_for_splines(density, output):
    bases = [KnotVector.clamped(2, [0.3]), KnotVector.uniform(3, 6), KnotVector.uniform(1, 3)]
    model = Model.of(fitted(lambda cube: cube * [1, 0.4, 0.3], bases)).holding(np.zeros((1, 6), dtype=bool))
    points = model.points + 0.09 * np.random.default_rng(0).normal(size=model.points.shape)
    general = FittingEnergy(model)
    general._splines.clear()
    expected, found = (
        each.sweep(points, density, output) for each in (general, FittingEnergy(model, net_only=True))
    )
    assert general.folds(points) and found.energy == pytest.approx(expected.energy)
    assert found.output == pytest.approx(expected.output, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("between_quads", [False, True])
def test_walls_that_pass_through_each_other_are_set_apart(monkeypatch, between_quads):
    """A ring with a slit, whose two ends overlap by less than the tolerance."""
    if between_quads:
        monkeypatch.setattr("volparam.fitting.icp.level.crossing_points", lambda _: np.zeros((0, 3)))

    def ring(sweep):
        def shape(cube):
            angle, radius = sweep * cube[:, 1] + 0.01 * cube[:, 1] * cube[:, 2], 0.65 + 0.25 * cube[:, 0]
            return np.c_[radius * np.cos(angle), radius * np.sin(angle), 0.25 * cube[:, 2]]

        return Model.of(fitted(shape, [KnotVector.uniform(2, size) for size in (4, 20, 4)]))

    start, skin, monitor = ring(np.pi), boundary_triangles(ring(np.pi - 0.002)), Monitor()
    level = RefinementLevel(start, Target(cleaned(skin).surface, 0.01))
    with working(1, monitor):
        assert len(crossing_points(Shell(start, 1.0)))
        assert not len(level.mend(IcpSettings(4e4, 0.015, 0.005, Matching(2, 0.05)), monitor))
        assert not len(crossing_points(Shell(level.model, 1.0)))
