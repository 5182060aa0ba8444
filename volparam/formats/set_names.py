"""The names that boundary groups and materials get in exports: safe for the format, and no two alike."""

import itertools
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from volparam.patches.boundary_groups import ids_by_group
from volparam.patches.topology import Topology

ALL_NODES, ALL_ELEMENTS, UNPROVED = "NODES", "ELEMENTS", "UNPROVED"
_RESERVED = re.compile(rf"{ALL_NODES}|{ALL_ELEMENTS}|{UNPROVED}|(MATERIAL|BOUNDARY)_\d+", re.IGNORECASE)
# A name may have 80 characters. This leaves room for what tells two apart, and for what solvers append.
_LONGEST = 64


class NamedSet(NamedTuple):
    """The boundary `groups`, or the materials, that a set holds, its safe `name`, and the `given` one."""

    groups: list[int]
    name: str
    given: str


def distinct_names(topology: Topology, reserved: str) -> dict[int, str]:
    """For a format that takes any text. A name that is shared or `reserved` gets its group's id added."""
    given = {group: name for group in ids_by_group(topology) if (name := topology.boundary_names.get(group))}
    uses, names = Counter(given.values()), {}
    for group, name in given.items():
        if uses[name] > 1 or re.fullmatch(reserved, name) and name != str(group):
            while name in uses:
                name = f"{name} ({group})"
        names[group] = name
    return names


def material_set(material: int) -> str:
    return f"MATERIAL_{material}"


def boundary_set(group: int) -> str:
    return f"BOUNDARY_{group}"


def _safe(text: str, prefix: str) -> str:
    """ASCII letters, digits and underscores, starting with a letter."""
    unaccented = (each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    name = re.sub(r"\W+", "_", "".join(unaccented), flags=re.ASCII).strip("_")
    if not name[:1].isalpha() or _RESERVED.fullmatch(name):
        name = f"{prefix}_{name}".rstrip("_")
    return name[:_LONGEST]


def _variants(name: str, group: int) -> Iterator[str]:
    yield from (name, f"{name}_{group}")
    yield from (f"{name}_{group}_{number}" for number in itertools.count(2))


def _sets(bearers: Mapping[str, list[int]], prefix: str, taken: Collection[str] = ()) -> list[NamedSet]:
    """A set for each name, of all its `bearers`. If there are several, each gets a set of its own too.

    Abaqus' rules for names are the strictest, and are kept for Gmsh too, so that both files agree.
    No two differ only in case, and a name that is safe as it stands has the first claim on itself.
    """
    wanted = [NamedSet(groups, _safe(given, prefix), given) for given, groups in bearers.items()]
    wanted.sort(key=lambda each: each.name != each.given)
    wanted += [
        each._replace(groups=[group]) for each in wanted if len(each.groups) > 1 for group in each.groups
    ]
    found: dict[str, NamedSet] = {}
    for each in wanted:
        free = (name for name in _variants(each.name, each.groups[0]) if name.upper() not in found)
        name = next(name for name in free if not _RESERVED.fullmatch(name) and name.upper() not in taken)
        found[name.upper()] = each._replace(name=name)
    return sorted(found.values())


def material_sets(topology: Topology) -> list[NamedSet]:
    bearers = defaultdict(list)
    for material in np.unique(topology.materials).tolist():
        if (given := topology.material_names.get(material)) and given.upper() != material_set(material):
            bearers[given].append(material)
    return _sets(bearers, "BODY")


def named_sets(topology: Topology) -> list[NamedSet]:
    """Those of the boundary groups. Some readers keep all names in one table, so none is a material's too."""
    bearers = defaultdict(list)
    for group in ids_by_group(topology):
        if (given := topology.boundary_names.get(group)) and given.upper() != boundary_set(group):
            bearers[given].append(group)
    return _sets(bearers, "FACE", {each.name.upper() for each in material_sets(topology)})


def names_of_materials(topology: Topology) -> dict[int, str]:
    """For a format in which a material has one name, which is its own."""
    names = {each.groups[0]: each.name for each in material_sets(topology) if len(each.groups) == 1}
    return {
        material: names.get(material, material_set(material))
        for material in np.unique(topology.materials).tolist()
    }


def names_of_groups(topology: Topology) -> dict[int, str]:
    """The name of each group that has one to itself."""
    return {each.groups[0]: each.name for each in named_sets(topology) if len(each.groups) == 1}


def names_of_ids(topology: Topology) -> dict[int, str]:
    """For a format in which a side has one id and one name. No name stands for less than its whole group."""
    names = names_of_groups(topology)
    ids, found = ids_by_group(topology), {}
    for boundary_id in topology.sides_by_id():
        name = names.get(boundary_id, boundary_set(boundary_id))
        is_whole = ids.get(boundary_id, [boundary_id]) == [boundary_id]
        found[boundary_id] = name if is_whole else f"PART_OF_{name}"
        named = [group for group in topology.groups_by_id.get(boundary_id, ()) if group in names]
        if boundary_id in ids and boundary_id not in names and named:
            found[boundary_id] = f"PART_{boundary_id}_OF_{names[named[0]]}"
    return found
