"""Boundary groups: the sets of sides on which a solver's user sets conditions.

Groups may overlap, while a side has only one id. So the sides that are in the same groups share an id, and
`Topology.groups_by_id` lists the groups for each id that is not simply its own group.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from volparam.errors import printable
from volparam.patches.topology import Topology

# A patch, and one of its sides.
Side = tuple[int, int]


def free_ids(taken: Collection[int]) -> Iterator[int]:
    return (number for number in itertools.count(1) if number not in taken)


def names_by_id(given: Sequence[str]) -> dict[int, str]:
    """The names of faces, which count from 1, without those that a program made up for lack of one.

    Such are NONE, one name on every face, and a serial number on every face.
    """
    names = [printable(name.strip()) for name in given]
    if len(names) > 1 and (len(set(names)) == 1 or all(name.lstrip("#").isdigit() for name in names)):
        return {}
    return {number: name for number, name in enumerate(names, 1) if name not in ("", "NONE")}


def ids_by_group(topology: Topology) -> dict[int, list[int]]:
    """The ids that the sides of each group have, under the groups' ascending numbers."""
    found = defaultdict(list)
    for boundary_id in topology.sides_by_id():
        for group in topology.groups_by_id.get(boundary_id, (boundary_id,)):
            found[group].append(boundary_id)
    return dict(sorted(found.items()))


def sides_by_group(topology: Topology) -> dict[int, list[Side]]:
    """The sides of each group, under the groups' ascending numbers."""
    by_id = topology.sides_by_id()
    return {
        group: sorted(side for boundary_id in ids for side in by_id[boundary_id])
        for group, ids in ids_by_group(topology).items()
    }


def ids_of_combinations(combinations: Sequence[tuple[int, ...]]) -> dict[tuple[int, ...], int]:
    """An id for each combination of groups: that of a group which it makes up alone, or else a new one."""
    uses = Counter(itertools.chain(*combinations))
    new_ids = free_ids(uses)
    ids = {}
    for groups in combinations:
        whole = [group for group in groups if len(groups) == 1 or uses[group] == 1]
        ids[groups] = whole[-1] if whole else next(new_ids)
    return ids


def with_groups(
    topology: Topology, groups: Mapping[int, Iterable[Side]], names: Mapping[int, str] | None = None
) -> Topology:
    """The topology with these groups in place of its own."""
    memberships: dict[Side, tuple[int, ...]] = defaultdict(tuple)
    for group in sorted(groups):
        for side in set(groups[group]):
            memberships[side] += (group,)
    id_of = ids_of_combinations(sorted(set(memberships.values())))
    ids = np.zeros((topology.count, 6), dtype=int)
    for side, combination in memberships.items():
        ids[side] = id_of[combination]
    shared = {boundary_id: combination for combination, boundary_id in id_of.items() if len(combination) > 1}
    return replace(topology, boundary_ids=ids, boundary_names=dict(names or {}), groups_by_id=shared)


def with_marks(topology: Topology, names: Mapping[int, str], marks: Mapping[str, Sequence[int]]) -> Topology:
    """With these `names` on its ids, and a group for each of the `marks`, of the sides with its ids.

    A mark on one nameless id is that id's name. Any other is a new group, numbered after all others, and
    each of its ids stays a group too.
    """
    if not names and not marks:
        return topology
    names, groups = dict(names), dict(topology.groups_by_id)
    numbers = itertools.count(1 + max([int(topology.boundary_ids.max()), *names]))
    for name, ids in marks.items():
        if {group for group, given in names.items() if given == name} == set(ids):
            continue
        if len(ids) == 1 and ids[0] not in names:
            names[ids[0]] = name
            continue
        names[number := next(numbers)] = name
        groups |= {each: (*groups.get(each, (each,)), number) for each in ids}
    return replace(topology, boundary_names=names, groups_by_id=groups)


def without_names(topology: Topology, unwanted: Collection[str]) -> Topology:
    """An id with one of these names stays a group. A group that `with_marks` added for one goes."""
    gone = {group for group, name in topology.boundary_names.items() if name in unwanted}
    names = {group: name for group, name in topology.boundary_names.items() if group not in gone}
    groups = {
        own: tuple(group for group in listed if group == own or group not in gone)
        for own, listed in topology.groups_by_id.items()
    }
    shared = {own: listed for own, listed in groups.items() if listed != (own,)}
    return replace(topology, boundary_names=names, groups_by_id=shared)


def merged(parts: Sequence[Topology]) -> tuple[Topology, list[str]]:
    """The topology of several files' patches, and a remark on each group that had to be renumbered.

    Groups of one name are one group, and so are nameless ones of one number.
    """
    if len(parts) == 1:
        return parts[0], []
    listed = [sides_by_group(part) for part in parts]
    new_numbers = free_ids({group for groups in listed for group in groups})
    number_of: dict[str | int, int] = {}
    groups: dict[int, list[Side]] = {}
    remarks, first_patch = [], 0
    for file, (part, given) in enumerate(zip(parts, listed), 1):
        for group, sides in given.items():
            key = part.boundary_names.get(group, group)
            if key not in number_of:
                number_of[key] = next(new_numbers) if group in groups else group
            number = number_of[key]
            groups.setdefault(number, []).extend((first_patch + patch, side) for patch, side in sides)
            if number != group:
                remarks.append(f"boundary {key} of file {file} has the id {number} in place of {group}")
        first_patch += part.count
    names = {number: key for key, number in number_of.items() if isinstance(key, str)}
    return with_groups(Topology.joined(parts), groups, names), remarks
