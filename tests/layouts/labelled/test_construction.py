"""The steps from faces to rough blocks, against what a polycube must be."""

import itertools

import numpy as np
import pytest

from tests.support.solids import TURN
from volparam.layouts.labelled.axes import DIRECTIONS, best_frame
from volparam.layouts.labelled.base_complex import base_complex
from volparam.layouts.labelled.compaction import compacted
from volparam.layouts.labelled.construction import rough_polycube
from volparam.layouts.labelled.drawing import drawing_of
from volparam.layouts.labelled.facets import cut_by_plane, facets_of
from volparam.layouts.labelled.labelling import valid_labelling
from volparam.layouts.labelled.ordering import embedded
from volparam.layouts.labelled.program import Program
from volparam.layouts.obstacle import ObstacleError


def grid_of(geometry):
    frame, solid = best_frame(geometry.solid), geometry.solid
    ends = np.concatenate([list(set(edge.ends)) for edge, (a, b) in zip(solid.edges, solid.beside) if a != b])
    vertices = geometry.scaled(solid.vertices[np.flatnonzero(np.bincount(ends) > 1)]) @ frame.T
    labelling = valid_labelling(facets_of(geometry, frame), vertices, solid.materials_beside)
    return embedded(drawing_of(labelling.pricing, labelling.labels)), frame


def euler_characteristic(filled):
    """Of a union of closed cubes: its points, less its edges, and so on."""
    padded, total = np.pad(filled, 1), 0
    for axes in (axes for count in range(4) for axes in itertools.combinations(range(3), count)):
        present = padded
        for axis in axes:
            present = present | np.roll(present, 1, axis)
        total += (-1) ** (3 - len(axes)) * present.sum()
    return total


def ramp(cad):
    wedge = cad.prism(cad.polygon([(2, 2, 2), (8, 2, 2), (8, 2, 3.5)]), (0, 3, 0))
    return cad.fused(cad.box((0, 0, 0), (11, 7, 2)), wedge)


def test_the_frame_is_the_one_that_the_part_was_drawn_in(geometry_of, machine_parts):
    frame = best_frame(geometry_of(machine_parts.drilled_block()).solid)
    np.testing.assert_allclose(np.abs(frame @ TURN).max(axis=1), 1, atol=1e-9)
    assert np.linalg.det(frame) == pytest.approx(1)


def test_a_cylinder_is_cut_into_quarters_that_keep_its_area(cad, geometry_of):
    geometry = geometry_of(cad.cylinder((0, 0, 0), 2, (0, 0, 7)))
    facets = facets_of(geometry, best_frame(geometry.solid))
    areas = np.sort(facets.areas) * geometry.solid.diagonal**2
    np.testing.assert_allclose(areas, np.pi * np.array([4, 4, 7, 7, 7, 7]), rtol=0.02)
    assert sorted(facets.alignments.argmax(axis=1)) == list(range(6))


def test_a_plane_cuts_just_the_chosen_facets_and_leaves_the_surface_closed(cad, geometry_of):
    geometry = geometry_of(cad.box((0, 0, 0), (2, 3, 5)))
    facets = facets_of(geometry, best_frame(geometry.solid))
    chosen = int(facets.alignments[:, 0].argmax())
    low, high = np.sort(facets.triangles.points[:, 1])[[0, -1]]
    parted = cut_by_plane(
        facets, facets.facets == chosen, (0.75 * low + 0.25 * high) * DIRECTIONS[3], DIRECTIONS[3], 1e-9
    )
    own = parted.face_of == facets.face_of[chosen]
    np.testing.assert_allclose(np.sort(parted.areas[own]), facets.areas[chosen] * np.array([0.25, 0.75]))
    assert len(parted.areas) == 7 and not len(parted.triangles.edges.open)


@pytest.mark.parametrize(
    ("name", "handles"), [("manifold", 3), ("nut", 1), ("slotted_screw", 0), ("ramp", 0), ("tangent_boss", 0)]
)
def test_the_polycube_has_the_solids_topology_and_faces(cad, geometry_of, machine_parts, name, handles):
    shape = ramp(cad) if name == "ramp" else getattr(machine_parts, name)()
    geometry = geometry_of(shape)
    fine, frame = grid_of(geometry)
    for grid in (fine, compacted(fine, 1e6)):
        assert euler_characteristic(grid.materials(geometry.solid.materials_beside) > 0) == 1 - handles
        cells = base_complex(grid, geometry, frame)
        assert np.array_equal(cells.faces >= 0, cells.topology.outer)
        assert set(cells.faces[cells.faces >= 0]) == set(range(len(geometry.solid.faces)))


def test_faces_along_the_axes_keep_their_own_labels_and_give_the_fewest_blocks(cad, geometry_of):
    geometry = geometry_of(cad.cut(cad.box((0, 0, 0), (7, 5, 3)), cad.box((4, 2, 1), (8, 6, 4))))
    grid, frame = grid_of(geometry)
    normals = np.array([geometry.solid.faces[face].normal for face in grid.drawing.faces]) @ frame.T
    np.testing.assert_allclose(normals, DIRECTIONS[grid.drawing.labels], atol=1e-9)
    assert len(base_complex(grid, geometry, frame)) == 7


def test_holes_that_nearly_line_up_share_their_planes(cad, geometry_of):
    holes = [cad.cylinder((x, y, -1), 1, (0, 0, 5)) for x, y in [(4, 5), (12, 5.3), (20, 4.8)]]
    geometry = geometry_of(cad.cut(cad.box((0, 0, 0), (24, 10, 2)), *holes))
    grid, frame = grid_of(geometry)
    counts = [len(base_complex(each, geometry, frame)) for each in (grid, compacted(grid, 0.5))]
    assert counts[0] > counts[1] == 7 * 3 - 3


def test_rows_that_lie_apart_share_their_planes_though_one_ends_before_the_other_begins(cad, geometry_of):
    places = [(3, 4), (7, 4), (11, 56), (15, 56)]
    holes = [cad.box((x - 1, y - 1, -1), (x + 1, y + 1, 5)) for x, y in places]
    geometry = geometry_of(cad.cut(cad.box((0, 0, 0), (18, 60, 2)), *holes))
    grid, frame = grid_of(geometry)
    counts = [len(base_complex(compacted(grid, shear), geometry, frame)) for shear in (0.01, 0.5)]
    assert counts == [9 * 5 - 4, 5 * 5 - 4]


def test_a_wall_that_a_ledge_runs_into_keeps_its_label(cad, geometry_of):
    """Only the tips of the ledge can make room for it. Turning the whole wall would collapse the pocket."""
    pocket, bore = cad.box((10, 8, -1), (50, 22, 11)), cad.cylinder((22, 15, 6), 7.5, (0, 0, 5))
    geometry = geometry_of(cad.cut(cad.box((0, 0, 0), (60, 30, 10)), pocket, bore))
    frame, solid = best_frame(geometry.solid), geometry.solid
    vertices = geometry.scaled(solid.vertices) @ frame.T
    labelling = valid_labelling(facets_of(geometry, frame), vertices, solid.materials_beside)
    facets = labelling.pricing.network.facets
    has_turned = facets.alignments[np.arange(len(facets.areas)), labelling.labels] < 0.3
    assert 0 < facets.areas[has_turned].sum() * solid.diagonal**2 < 14 * 4


def test_too_many_blocks_are_declined(geometry_of, machine_parts):
    with pytest.raises(ObstacleError, match=r"takes \d+ blocks"):
        rough_polycube(geometry_of(machine_parts.manifold()), 10)


def test_a_program_whose_relaxation_is_fractional():
    """The largest independent set of a five-cycle has two members, and the relaxation takes half of each."""
    program = Program()
    members = program.choices(np.full(5, -1.0))
    for pair in zip(members.tolist(), np.roll(members, 1).tolist()):
        program.require(dict.fromkeys(pair, 1), most=1)
    assert sorted(program.solved().round(6)) == [0, 0, 0, 1, 1]
