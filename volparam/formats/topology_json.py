"""A model's topology as JSON, for results and reports."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from volparam import limits
from volparam.errors import InputError, printable
from volparam.formats.json_text import as_numbers
from volparam.formats.shapes import checked_interface, checked_side
from volparam.patches.topology import Topology
from volparam.spline.arrays import Array

_REMEDY = "correct the entry, or remove it to have the interfaces found again"


def topology_entry(topology: Topology) -> dict[str, Any]:
    """Each interface is its patch, side, other patch, other side, swap and two flips."""
    joined = topology.with_seams_joined()
    entry: dict[str, Any] = {
        "interfaces": joined.table.tolist(),
        "boundary_ids": joined.boundary_ids.tolist(),
        "boundary_names": {str(number): name for number, name in joined.boundary_names.items()},
        "materials": joined.materials.tolist(),
    }
    if joined.groups_by_id:
        entry["groups_by_id"] = {str(number): list(groups) for number, groups in joined.groups_by_id.items()}
    if joined.material_names:
        entry["material_names"] = {str(number): name for number, name in joined.material_names.items()}
    if topology.count == 1:
        entry["seams_held"] = bool(topology.seams)
    return entry


def _wholes(entry: Any, key: str, row_shape: tuple[int, ...], least: int) -> Array:
    rows = entry.get(key) if isinstance(entry, dict) else None
    values = np.zeros((0, *row_shape)) if rows == [] else as_numbers(rows, key, row_shape)
    if not ((values >= least) & (values <= limits.IDS) & (values == values.round())).all():
        raise InputError(f"'{key}' must hold whole numbers from {least} on; {_REMEDY}")
    return values.astype(int)


def _by_id(entry: dict[str, Any], key: str, what: str) -> dict[str, Any]:
    table = entry.get(key, {})
    if not isinstance(table, dict) or not all(re.fullmatch("[0-9]{1,10}", number) for number in table):
        raise InputError(f"'{key}' must give {what} by their ids; {_REMEDY}")
    return table


def _names(entry: dict[str, Any], key: str) -> dict[int, str]:
    return {int(number): printable(name) for number, name in _by_id(entry, key, "names").items()}


def topology_from(entry: Any, count: int) -> Topology:
    ids, materials = _wholes(entry, "boundary_ids", (6,), 0), _wholes(entry, "materials", (), 1)
    if not len(ids) == len(materials) == count:
        raise InputError(f"is for {len(ids)} patches, and the file holds {count}; {_REMEDY}")
    interfaces = [
        checked_interface(
            checked_side(patch, side, count), checked_side(other, other_side, count), swap, flips
        )
        for patch, side, other, other_side, swap, *flips in _wholes(entry, "interfaces", (7,), 0).tolist()
    ]
    listed = _by_id(entry, "groups_by_id", "lists of groups")
    groups = {
        int(key): tuple(sorted(set(_wholes(listed, key, (), 1).tolist()))) or (int(key),) for key in listed
    }
    names, material_names = _names(entry, "boundary_names"), _names(entry, "material_names")
    topology = Topology(interfaces, ids, materials, names, groups, material_names=material_names)
    if count == 1 and entry.get("seams_held") is True:
        return replace(topology, interfaces=[], seams=interfaces)
    return topology
