"""Padding, halving and smoothing keep the cells conforming, and the solid filled once."""

import numpy as np
import pytest

from volparam.geometry.links import Links
from volparam.layouts.labelled.cells.halving import halved
from volparam.layouts.labelled.cells.kernels.distortion import distortion
from volparam.layouts.labelled.cells.padding import padded_all_over
from volparam.layouts.labelled.cells.quadratic import Cells
from volparam.layouts.labelled.cells.skin import Skin
from volparam.layouts.labelled.cells.sliding import lowest_between_nodes
from volparam.layouts.labelled.cells.smoothing import smoothed
from volparam.layouts.labelled.cells.two_grid import two_grid_solver
from volparam.layouts.labelled.construction import rough_polycube
from volparam.spline.arrays import mesh

UNIT_CELL = mesh([np.linspace(0, 1, 3)] * 3)


def volume_of(cells: Cells):
    """By Simpson's rule on exact differences."""
    grids = cells.grids(np.arange(len(cells)), [np.linspace(0, 1, 9)] * 3)
    tangents = np.stack(np.gradient(grids, 1 / 8, axis=(1, 2, 3), edge_order=2), axis=-2)
    weights = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
    return (
        np.einsum("nijk,i,j,k->", np.linalg.det(tangents), *[weights] * 3) * cells.geometry.solid.diagonal**3
    )


@pytest.fixture(scope="module")
def cylinder(cad, geometry_of):
    return rough_polycube(geometry_of(cad.cylinder((0, 0, 0), 2, (0, 0, 7))), np.inf)


def test_a_cylinder_is_padded_to_an_o_grid(cylinder):
    cells = cylinder.paddings[0]
    assert len(cells) == 5 and sorted(np.bincount(cells.faces[cells.faces >= 0])) == [4, 5, 5]
    assert Skin(cells).corner_angles.max() < 2


@pytest.mark.parametrize("refined", [padded_all_over, lambda cells: halved(cells, np.unique(cells.sheets))])
def test_more_cells_fill_the_same_cylinder(cylinder, refined):
    cells, lowest = smoothed(refined(cylinder.paddings[0]), cylinder.frame, 0.02)
    assert len(cells) in (5 + 14, 5 * 8) and np.array_equal(cells.faces >= 0, cells.topology.outer)
    assert lowest.min() > 0.3 and volume_of(cells) == pytest.approx(28 * np.pi, rel=0.015)


def test_smoothing_untangles_shaken_cells(cylinder):
    cells = halved(cylinder.paddings[0], np.unique(cylinder.paddings[0].sheets))
    cells.points[:] += np.random.default_rng(0).normal(0, 0.015, cells.points.shape)
    assert lowest_between_nodes(cells.nodes, cells.points, np.ones(cells.nodes.shape)).min() < 0
    cells, lowest = smoothed(cells.on_the_solid(), cylinder.frame, 0.02)
    assert lowest.min() > 0.3 and volume_of(cells) == pytest.approx(28 * np.pi, rel=0.003)


@pytest.mark.parametrize(
    ("thickness", "folds"),
    [
        (lambda u: (u - 0.75) ** 2 - 0.01, True),
        (lambda u: (u - 0.06) ** 2 - 0.001, True),
        (lambda u: (u - 0.62) ** 2 - 0.002, True),
        (lambda u: (u - 0.06) ** 2 + 0.001, False),
    ],
)
def test_a_fold_between_the_nodes_is_seen(thickness, folds):
    points = UNIT_CELL.copy()
    points[:, 2] *= thickness(points[:, 0])
    assert thickness(np.linspace(0, 1, 3)).min() > 0
    assert (lowest_between_nodes(np.arange(27)[None], points, np.ones((1, 27)))[0] < 0) == folds


def test_the_two_grid_cycle_is_symmetric_and_converges(cylinder):
    cells, rng = cylinder.paddings[0], np.random.default_rng(2)
    lines = (np.moveaxis(cells.nodes.reshape(-1, 3, 3, 3), axis, 0) for axis in (1, 2, 3))
    pairs = np.concatenate([np.c_[each[:-1].ravel(), each[1:].ravel()] for each in lines])
    links, masses = Links(pairs, rng.uniform(1, 2, len(pairs))), np.full(len(cells.points), 1e-3)
    cycle = np.array(list(map(two_grid_solver(links, masses, cells.nodes), np.eye(len(masses)))))
    np.testing.assert_allclose(cycle, cycle.T, atol=1e-9)
    eigenvalues = np.linalg.eigvals(cycle @ (links.laplacian(len(masses)).toarray() + np.diag(masses))).real
    assert eigenvalues.min() > 0.1 and eigenvalues.max() < 1.5


@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_the_gradient_of_the_distortion_against_differences(noise):
    rng = np.random.default_rng(1)
    points = UNIT_CELL * (1, 2, 0.5) + rng.normal(0, noise, (27, 3))
    nodes, sides = np.arange(27)[None], np.array([[0, -1, -1, 1, 2, -1]])
    given = (
        nodes,
        rng.uniform(0.5, 2, (1, 27, 3)),
        rng.uniform(0.5, 2, (1, 27)),
        sides,
        rng.normal(size=(3, 27, 3)),
    )

    def energy(at):
        gradient = np.empty((27, 3))
        return distortion(at, *given, 0.3, gradient, np.empty((1, 27)), np.empty((1, 27))), gradient

    for way in rng.normal(size=(5, 27, 3)):
        slope = (energy(points + 1e-7 * way)[0] - energy(points - 1e-7 * way)[0]) / 2e-7
        assert np.vdot(energy(points)[1], way) == pytest.approx(slope, rel=1e-5)
