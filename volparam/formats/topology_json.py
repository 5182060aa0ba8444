"""A model's topology as JSON, for results and reports."""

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
    return {
        "interfaces": [[*map(int, (*each[:5], *each.flips))] for each in topology.interfaces],
        "boundary_ids": topology.boundary_ids.tolist(),
        "boundary_names": {str(number): name for number, name in topology.boundary_names.items()},
        "materials": topology.materials.tolist(),
    }


def _wholes(entry: Any, key: str, row_shape: tuple[int, ...], least: int) -> Array:
    rows = entry.get(key) if isinstance(entry, dict) else None
    values = np.zeros((0, *row_shape)) if rows == [] else as_numbers(rows, key, row_shape)
    if not ((values >= least) & (values <= limits.IDS) & (values == values.round())).all():
        raise InputError(f"'{key}' must hold whole numbers from {least} on; {_REMEDY}")
    return values.astype(int)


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
    names = entry.get("boundary_names", {})
    if not isinstance(names, dict) or not all(
        key.isascii() and key.isdigit() and len(key) < 11 for key in names
    ):
        raise InputError(f"'boundary_names' must give names by their ids; {_REMEDY}")
    return Topology(interfaces, ids, materials, {int(key): printable(name) for key, name in names.items()})
