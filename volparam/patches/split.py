"""Cutting a model's patches into smaller ones, exactly and so that they still conform."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from volparam.errors import InputError
from volparam.patches.model import Model
from volparam.patches.sheets import sheet_bases
from volparam.patches.topology import Interface, layer
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


def _ranges(basis: KnotVector, cuts: Sequence[float], against: bool) -> list[tuple[float, float]]:
    """The pieces of one axis. A cut that rounding moved off a knot goes back onto it."""
    params = np.sort([1 - cut if against else cut for cut in cuts])
    nearest = basis.breaks[np.abs(basis.breaks - params[:, None]).argmin(axis=1)]
    return list(itertools.pairwise([0.0, *np.where(np.abs(nearest - params) < 1e-12, nearest, params), 1.0]))


def _inner_interfaces(pieces: Array) -> list[Interface]:
    return [
        Interface(int(before), 2 * axis + 1, int(after), 2 * axis)
        for axis in range(3)
        for before, after in zip(np.delete(pieces, -1, axis).flat, np.delete(pieces, 0, axis).flat)
    ]


def split(model: Model, cuts: Mapping[int, Sequence[float]]) -> Model:
    """Cut each of these sheets at its parameters. A patch's pieces follow each other, with its ids."""
    topology, patches, pieces = model.topology, list[Spline](), []
    for patch, sheets, opposed in zip(model.patches, topology.sheets.group, topology.sheets.opposed):
        ranges = [
            _ranges(b, cuts.get(sheet, []), against)
            for b, sheet, against in zip(patch.bases, sheets, opposed)
        ]
        first = len(patches)
        parts = [patch]
        # One axis after another, so that no small piece is cut from the whole.
        for axis, spans in enumerate(ranges):
            boxes = [[span if other == axis else (0.0, 1.0) for other in range(3)] for span in spans]
            parts = [part.cut(box) for part in parts for box in boxes]
        patches += parts
        pieces.append(np.arange(first, len(patches)).reshape([len(spans) for spans in ranges]))
    interfaces = [interface for net in pieces for interface in _inner_interfaces(net)]
    for interface in topology.interfaces:
        pairs = zip(*(side.ravel().tolist() for side in interface.facing(pieces)))
        interfaces += [interface._replace(patch=piece, other_patch=other) for piece, other in pairs]
    ids = np.zeros((len(patches), 6), dtype=int)
    for number, side in np.argwhere(topology.with_ids).tolist():
        ids[layer(pieces[number], side), side] = topology.boundary_ids[number, side]
    materials = topology.materials.repeat([net.size for net in pieces])
    return Model.of(patches, replace(topology, interfaces=interfaces, boundary_ids=ids, materials=materials))


def split_in_two(model: Model, sheets: Iterable[int]) -> Model:
    """Cut each of these sheets at the knot nearest its middle, or at the middle if no knot will do."""
    bases, cuts = sheet_bases(model), {}
    for sheet in sheets:
        nearest = bases[sheet].breaks[np.abs(bases[sheet].breaks - 0.5).argmin()]
        on_knot = 0 < nearest < 1 and not model.topology.sheets.twisted[sheet]
        cuts[sheet] = [nearest if on_knot else 0.5]
    return split(model, cuts)


def without_self_interfaces(model: Model) -> Model:
    """The model cut up so that no patch meets itself, for solvers that cannot join it to itself."""
    seams = [each for each in model.topology.interfaces if each.patch == each.other_patch]
    for seam in seams:
        if seam.side // 2 != seam.other_side // 2:
            raise InputError(
                f"{seam} are joined round their common edge, so no cut keeps the patch from meeting itself, "
                "which this format cannot hold; choose another format"
            )
    across = {int(model.topology.sheets.group[seam.patch, seam.side // 2]) for seam in seams}
    return split_in_two(model, across) if seams else model
