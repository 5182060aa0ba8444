"""Moving the outer sides of a layout onto the faces of a solid, with knots where they need them.

Samples of a side are projected onto its face, and least squares moves its inner control points after them.
Its edges are on the solid already. Sides that are exact are left alone, and so stay exact.
"""

from dataclasses import dataclass

import numpy as np

from volparam.fitting.faces.hausdorff import misses, side_params
from volparam.patches.blending import blend_inward
from volparam.patches.model import Model
from volparam.patches.refine import halved
from volparam.patches.sheets import bases_from_sheets, sheet_bases
from volparam.patches.topology import layer, plane_axes
from volparam.shapes.solid.virtual_topology import VirtualTopology
from volparam.spline.arrays import Array, along, along_each, lengths
from volparam.validity.spline_map import SplineMap

Misses = dict[tuple[int, int], Array]


@dataclass(frozen=True)
class Projection:
    # Sides are brought within this share of the tolerance, as the samples may pass over the worst place.
    aim: float = 0.8
    # Each round halves some spans. Moving a side shifts its feet, so it is moved again before that.
    rounds: int = 12
    moves_a_round: int = 2
    # Refining stops after so many rounds that leave more than this share of the largest miss.
    patience: int = 3
    progress: float = 0.8
    # It stops at once if a side folds while one misses by this share of the diagonal: the layout is wrong.
    far: float = 0.01


PROJECTION = Projection()


def _moved_onto(model: Model, wanted: Misses) -> Model:
    """Each of these sides moved by least squares, and the insides moved along."""
    space, moves = model.space, np.zeros(model.points.shape)
    for (patch, number), vectors in wanted.items():
        side = model.faces_with_ids[patch, number]
        matrices = [basis.matrix(params) for basis, params in zip(side.bases, side_params(side))]
        weighted = vectors * along_each(matrices, side.weights)[..., None]
        inner = along_each([np.linalg.pinv(matrix[:, 1:-1]) for matrix in matrices], weighted)
        # A border comes once from each side, with the same moves.
        moves[layer(space.numbers[patch], number)[1:-1, 1:-1]] = inner / side.weights[1:-1, 1:-1, None]
    on_sides = space.on_sides(np.ones((space.count, 6), dtype=bool))
    blend_inward(space.numbers, space.bases, moves, on_sides)
    return model.with_points(model.points + moves)


def _coarse_cells(model: Model, wanted: Misses, aims: Array) -> list[tuple[int, int]]:
    """The sheets and their cells along which a miss varies faster than the basis can follow."""
    sheets, found = model.topology.sheets, set()
    for (patch, number), vectors in wanted.items():
        side, rough = model.faces_with_ids[patch, number], []
        for axis, (basis, params) in enumerate(zip(side.bases, side_params(side))):
            matrix = basis.matrix(params)
            rough.append(
                lengths(vectors - along(matrix @ np.linalg.pinv(matrix), vectors, axis)).max(axis=1 - axis)
            )
        level = min(0.4 * aims[patch, number], 0.5 * max(errors.max() for errors in rough))
        for axis, basis, params, errors in zip(plane_axes(number), side.bases, side_params(side), rough):
            cells = np.unique(basis.cell_of(params[errors >= max(level, 0.1 * errors.max())]))
            cells = basis.cells - 1 - cells if sheets.opposed[patch, axis] else cells
            found |= {(int(sheets.group[patch, axis]), cell) for cell in cells.tolist()}
    return sorted(found)


def _richer(model: Model, cells: list[tuple[int, int]], most: int) -> Model | None:
    """Sheets that are still quadratic become cubic, which gains more than knots do. Others get knots."""
    bases = sheet_bases(model)
    if quadratic := {sheet for sheet, _ in cells if bases[sheet].degree < 3}:
        raised = [basis.elevated(3) if sheet in quadratic else basis for sheet, basis in enumerate(bases)]
        model = model.rebased(bases_from_sheets(model.topology, raised))
    others = [(sheet, cell) for sheet, cell in cells if sheet not in quadratic]
    return halved(model, others, most) if others else model


def fitted_to_faces(model: Model, virtual: VirtualTopology, allowed: Array, most: int) -> Model:
    """The model within the distance `allowed` to each face, or as near as `most` control points get it."""
    aims, history = PROJECTION.aim * allowed[model.topology.boundary_ids - 1], []

    def too_far(found: Misses) -> Misses:
        return {end: vectors for end, vectors in found.items() if lengths(vectors).max() > aims[end]}

    wanted = misses(model, virtual, list(model.faces_with_ids))
    for _ in range(PROJECTION.rounds):
        wanted = too_far(wanted)
        for _ in range(PROJECTION.moves_a_round if wanted else 0):
            model = _moved_onto(model, wanted)
            wanted = misses(model, virtual, list(wanted))
        wanted = too_far(wanted)
        history.append(max((lengths(vectors).max() for vectors in wanted.values()), default=0.0))
        stalled = (
            len(history) > PROJECTION.patience
            and history[-1] > PROJECTION.progress * history[-1 - PROJECTION.patience]
        )
        stalled |= history[-1] > PROJECTION.far * virtual.solid.diagonal and bool(
            SplineMap(model).survey.folded_faces
        )
        if not wanted or stalled or not (finer := _richer(model, _coarse_cells(model, wanted, aims), most)):
            break
        model = finer
        wanted = misses(model, virtual, list(wanted))
    return model
