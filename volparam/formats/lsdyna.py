"""LS-DYNA's keyword deck: NURBS patches whose control points are nodes, which those that meet share.

`*IGA_SOLID` holds its own control points, and `*IGA_INCLUDE_BEZIER` takes one part a file. So only
`*ELEMENT_SOLID_NURBS_PATCH` gives one connected solid of several parts.
"""

import json
from collections.abc import Iterator
from functools import cache

import numpy as np

from volparam.errors import InputError
from volparam.formats.cards import cards, cards_of, fields_of
from volparam.formats.set_names import boundary_set, names_of_groups, names_of_materials
from volparam.formats.tables import in_parts
from volparam.patches.connected import numbers_by_group, solver_numbers, weights_scaled_alike
from volparam.patches.model import Model
from volparam.patches.topology import Topology
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array
from volparam.spline.knots import KnotVector

_WIDTH, _PER_CARD = 10, 8
_NODE_WIDTH, _COORDINATE_WIDTH = 8, 16
# All parts have this one section, whose formulation is that of isogeometric solids.
_SECTION, _NURBS_SOLID = 1, 201


def _card(*values: int) -> bytes:
    return "".join(f"{value:{_WIDTH}d}" for value in values).encode() + b"\n"


def _parts(topology: Topology) -> Iterator[bytes]:
    yield b"*SECTION_SOLID\n" + _card(_SECTION, _NURBS_SOLID)
    for material, title in names_of_materials(topology).items():
        if name := topology.material_names.get(material):
            yield f"$ part {material} is named {json.dumps(name)}\n".encode()
        yield f"*PART\n{title}\n".encode() + _card(material, _SECTION, material)


def _nodes(points: Array) -> Iterator[bytes]:
    def text_of(part: slice) -> bytes:
        ids = fields_of(np.arange(part.start, part.stop) + 1, _NODE_WIDTH)
        x, y, z = fields_of(points[part], _COORDINATE_WIDTH).T
        return cards_of((ids + x + y + z)[:, None], 1)

    yield b"*NODE\n"
    yield from in_parts("the nodes", len(points), text_of)


def _knot_cards(basis: KnotVector) -> bytes:
    fields = fields_of(basis.knots, _WIDTH)
    if len(np.unique(fields)) < len(basis.breaks):
        raise InputError(
            f"some knots are too close to tell apart in {_WIDTH} characters; export .bxt instead"
        )
    return cards_of(fields[None], _PER_CARD)


def _rows_along_u(net: Array) -> bytes:
    return cards_of(net.T.reshape(-1, len(net)), _PER_CARD)


def _patches(model: Model, numbers: Array) -> Iterator[bytes]:
    space, knot_cards = model.space, cache(_knot_cards)
    ids, weights = fields_of(numbers + 1, _WIDTH), weights_scaled_alike(space.weights, model.topology)
    is_rational = np.ptp(np.concatenate(weights, axis=None)) > 0
    for patch, (bases, material) in enumerate(zip(space.bases, model.topology.materials.tolist())):
        tick("writing the patches")
        sizes = [value for basis in bases for value in (basis.size, basis.degree)]
        yield b"*ELEMENT_SOLID_NURBS_PATCH\n" + _card(patch + 1, material, *sizes) + _card(int(is_rational))
        yield from map(knot_cards, bases)
        yield _rows_along_u(ids[space.numbers[patch]])
        if is_rational:
            yield _rows_along_u(fields_of(weights[patch], _WIDTH))


def _node_sets(model: Model, numbers: Array) -> Iterator[bytes]:
    topology = model.topology
    titles = names_of_groups(topology)
    for group, members in numbers_by_group(model, numbers).items():
        if name := topology.boundary_names.get(group):
            yield f"$ boundary {group} is named {json.dumps(name)}\n".encode()
        yield f"*SET_NODE_LIST_TITLE\n{titles.get(group, boundary_set(group))}\n".encode() + _card(group)
        yield cards(members[None] + 1, _WIDTH, _PER_CARD)


def write(model: Model) -> bytes:
    """Patch k has the id k + 1. Its material is its part, and a boundary group's id is that of its set."""
    numbers, points = solver_numbers(model)
    blocks = _parts(model.topology), _nodes(points), _patches(model, numbers), _node_sets(model, numbers)
    return b"".join([b"*KEYWORD\n", *(text for block in blocks for text in block), b"*END\n"])
