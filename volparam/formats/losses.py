"""What a format cannot carry of a model's interfaces, boundary groups, materials and unit, in words.

Each public function serves one format. It takes the topology and the unit, and yields a sentence a loss.
"""

from collections.abc import Iterator

import numpy as np

from volparam.formats.iges.records import UNITS
from volparam.formats.iges.writer import LONGEST_ID, written_unit
from volparam.formats.set_names import material_sets, named_sets
from volparam.formats.text import quoted
from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.topology import Topology
from volparam.runtime.wording import counted, in_a_row

# A user needs the whole list, within reason.
_MOST_NAMED = 40


def _title(topology: Topology, group: int) -> str:
    name = topology.boundary_names.get(group)
    return f"boundary {group} ({name})" if name else f"boundary {group}"


def _groups_as_ids(topology: Topology, called: str, named: bool = False) -> Iterator[str]:
    """For a format in which a side has one number, and no name unless it is `named`."""
    changed = [
        f"{_title(topology, group)} is {' and '.join(map(str, ids))}"
        for group, ids in ids_by_group(topology).items()
        if ids != [group] or group in topology.boundary_names and not named
    ]
    if changed:
        nameless = "" if named else " and no name"
        yield f"a side has one {called}{nameless}, so {in_a_row(changed, '; ', _MOST_NAMED)}"


def _materials_as_numbers(topology: Topology, called: str) -> Iterator[str]:
    if named := [f"{name} is {material}" for material, name in topology.material_names.items()]:
        yield f"a body has one {called} and no name, so {in_a_row(named, '; ', _MOST_NAMED)}"


def _renumbered(ids: list[int], what: str) -> Iterator[str]:
    moved = [f"{old} becomes {new}" for new, old in enumerate(ids, 1) if old != new]
    if moved:
        yield f"GeoPDEs numbers {what} by their order, so {in_a_row(moved, most=_MOST_NAMED)}"


def geopdes(topology: Topology, _: str | None) -> Iterator[str]:
    yield from _renumbered(list(ids_by_group(topology)), "boundaries")
    yield from _renumbered(np.unique(topology.materials).tolist(), "subdomains")


def iges(topology: Topology, units: str | None) -> Iterator[str]:
    yield from _groups_as_ids(topology, "label", named=True)
    if topology.borders.any():
        yield "IGES gets the outside alone, without the materials and the borders between them"
    if topology.boundary_ids.max() > LONGEST_ID:
        yield f"an IGES label has no room for a boundary id over {LONGEST_ID}, so those sides have none"
    written, factor = written_unit(units) if units else (units, 1.0)
    if written != units:
        yield f"IGES lacks the unit {units}, so the coordinates are in {written}, {factor:g} times as large"
    elif units and units not in UNITS.values():
        yield f"IGES lacks the unit {units}, so readers may take the coordinates for millimetres"


def _renamed(topology: Topology, with_unions: bool = True) -> Iterator[str]:
    changed = [
        f"{quoted(each.given)} is {each.name}" + f" for boundary {each.groups[0]}" * (len(each.groups) == 1)
        for each in named_sets(topology)
        if each.name != each.given and (with_unions or len(each.groups) == 1)
    ]
    changed += [
        f"{quoted(each.given)} is {each.name}" + f" for body {each.groups[0]}" * (len(each.groups) == 1)
        for each in material_sets(topology)
        if each.name != each.given and (with_unions or len(each.groups) == 1)
    ]
    if changed:
        yield f"sets need plain and distinct names, so {in_a_row(changed, '; ', _MOST_NAMED)}"


def gmsh(topology: Topology, _: str | None) -> Iterator[str]:
    yield from _groups_as_ids(topology, "physical group", named=True)
    yield from _renamed(topology, with_unions=False)


def gotools(topology: Topology, _: str | None) -> Iterator[str]:
    lacking = "GoTools holds no interfaces, boundary ids or materials"
    if topology.interfaces:
        yield (
            f"{lacking}; the model has {counted(len(topology.interfaces), 'interface')}, "
            "which your solver must couple or it will see cracks"
        )
    elif not topology.plain:
        yield f"{lacking}; set them in your solver"


def lsdyna(topology: Topology, _: str | None) -> Iterator[str]:
    return _renamed(topology, with_unions=False)


def bext(topology: Topology, _: str | None) -> Iterator[str]:
    if topology.borders.any() or topology.boundary_names or topology.material_names:
        yield "BEXT holds no boundary groups or materials, so they are listed in comments at its end"


def mfem(topology: Topology, _: str | None) -> Iterator[str]:
    yield from _groups_as_ids(topology, "attribute")
    yield from _materials_as_numbers(topology, "attribute")


def abaqus(topology: Topology, _: str | None) -> Iterator[str]:
    return _renamed(topology)
