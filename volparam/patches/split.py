"""Cutting a model's patches into smaller ones, exactly and so that they still conform."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from volparam.patches.model import Model
from volparam.patches.topology import Interface, Topology, layer
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline


def _ranges(basis: KnotVector, cuts: Sequence[float], against: bool) -> list[tuple[float, float]]:
    """The pieces of one axis. A cut that rounding moved off a knot goes back onto it."""
    own = np.sort([1 - cut if against else cut for cut in cuts])
    nearest = basis.breaks[np.abs(basis.breaks - own[:, None]).argmin(axis=1)]
    return list(itertools.pairwise([0.0, *np.where(np.abs(nearest - own) < 1e-12, nearest, own), 1.0]))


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
        patches += [patch.cut(box) for box in itertools.product(*ranges)]
        pieces.append(np.arange(first, len(patches)).reshape([len(own) for own in ranges]))
    interfaces = [interface for own in pieces for interface in _inner_interfaces(own)]
    for interface in topology.interfaces:
        pairs = zip(*(side.ravel().tolist() for side in interface.facing(pieces)))
        interfaces += [interface._replace(patch=own, other_patch=other) for own, other in pairs]
    ids = np.zeros((len(patches), 6), dtype=int)
    for number, side in np.argwhere(topology.outer).tolist():
        ids[layer(pieces[number], side), side] = topology.boundary_ids[number, side]
    materials = topology.materials.repeat([own.size for own in pieces])
    return Model.of(patches, Topology(interfaces, ids, materials, topology.boundary_names))
