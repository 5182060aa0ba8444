"""An earlier model of an assembly, carried onto the changed bodies piece by piece."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from volparam.boundary.earlier import Earlier
from volparam.errors import FacesDifferError, about
from volparam.layouts.assemblies.pieces import (
    FaceSet,
    Piece,
    first_free_id,
    joined_distance,
    marks_of,
    part_of,
)
from volparam.layouts.carrying.carried import Carried
from volparam.layouts.carrying.matching import cheapest_pairing
from volparam.patches.model import Model
from volparam.request import Request
from volparam.shapes.assembly import Assembly
from volparam.spline.arrays import Array, box_of
from volparam.validity.spline_map import SplineMap

# Bodies are paired by their boxes. Having the same number decides only between those that are this alike.
_SAME_NUMBER = 1e-6


def _relative(boxes: Array) -> Array:
    """The `boxes` (n, 2, 3) as rows (n, 6), in a frame that moves and grows with the whole."""
    low, high = box_of(boxes)
    return ((boxes - (low + high) / 2) / np.linalg.norm(high - low)).reshape(-1, 6)


def _kept_bodies(model: Model, assembly: Assembly, numbers: Sequence[int]) -> dict[int, int]:
    """The material that the model has for each of the bodies with these `numbers`."""
    materials = np.unique(model.topology.materials)
    if len(materials) != len(numbers):
        raise FacesDifferError(f"it had {len(materials)} bodies, and now has {len(numbers)}")
    grids = np.array([box_of(grid) for grid in model.grids(lambda basis: basis.subdivisions(2))])
    old = np.array([box_of(grids[model.topology.materials == material]) for material in materials])
    new = np.array([box_of(assembly.body(number).surface.points) for number in numbers])
    costs = cdist(_relative(new), _relative(old), "sqeuclidean") - _SAME_NUMBER * np.equal.outer(
        numbers, materials
    )
    # A body that an overlap has cut is smaller than its box says, so a name that is its own goes first.
    names = model.topology.material_names
    for row, name in enumerate(assembly.body(number).name for number in numbers):
        costs[row] -= [bool(name) and names.get(material) == name for material in materials.tolist()]
    return dict(zip(numbers, materials[cheapest_pairing(costs)].tolist()))


def _require_same_bonds(model: Model, pieces: Sequence[Piece], assembly: Assembly) -> None:
    piece_of = {number: index for index, piece in enumerate(pieces) for number in piece.numbers}
    for pair in np.unique(model.topology.materials[model.topology.table[:, [0, 2]]], axis=0).tolist():
        if piece_of[pair[0]] != piece_of[pair[1]]:
            raise FacesDifferError(f"{assembly.titles(sorted(pair))} are no longer bonded")


def onto_assembly(assembly: Assembly, pieces: Sequence[Piece], earlier: Earlier, request: Request) -> Carried:
    """Raises NoLayoutError."""
    assert earlier.fit
    kept_bodies = _kept_bodies(
        earlier.model, assembly, [number for piece in pieces for number in piece.numbers]
    )
    numbers = {material: number for number, material in kept_bodies.items()}
    materials = np.array([numbers[material] for material in earlier.model.topology.materials.tolist()])
    model = Model.of(earlier.model.patches, replace(earlier.model.topology, materials=materials))
    _require_same_bonds(model, pieces, assembly)
    patches, first_free = list(model.patches), first_free_id(pieces)
    parts, sets = list[Carried](), list[FaceSet]()
    for piece in pieces:
        with about(assembly.titles(piece.numbers)):
            part, own_sets = piece.carried(part_of(model, piece.numbers), earlier, request, first_free)
        for index, patch in zip(
            np.flatnonzero(np.isin(materials, piece.numbers)), part.mapping.model.patches
        ):
            patches[index] = patch
        parts.append(part)
        sets += own_sets
        first_free = max(first_free, 1 + max(part.kept_ids, default=0))
    diagonals = [part.mapping.survey.diagonal for part in parts]
    return Carried(
        parts[0].mapping if len(pieces) == 1 else SplineMap(earlier.model.with_patches(patches)),
        joined_distance([part.distance for part in parts], diagonals, assembly, earlier.fit.of),
        max(part.tolerance for part in parts),
        {new: kept for part in parts for new, kept in part.kept_ids.items()},
        marks_of(sets, assembly),
        kept_bodies,
    )
