"""GeoPDEs' geometry file: versions 0.7 and 2.1 are read, and 2.1 is written. Everything counts from 1."""

import math
import re
from dataclasses import replace

import numpy as np

from volparam import limits
from volparam.errors import InputError, about, printable
from volparam.formats.shapes import (
    Checked,
    Contents,
    checked_id,
    checked_interface,
    checked_side,
    checked_spline,
    dehomogenised,
    number_line,
    number_lines,
    u_fastest,
)
from volparam.formats.text import without_comments
from volparam.formats.words import Words
from volparam.patches.boundary_groups import ids_of_combinations, sides_by_group, with_groups
from volparam.patches.model import Model
from volparam.patches.split import without_self_interfaces
from volparam.patches.topology import Interface, Topology
from volparam.runtime.wording import in_a_row

_HEADINGS = ("PATCH", "INTERFACE", "SUBDOMAIN", "BOUNDARY")
_START = re.compile(r"\s*[123]([ \t]+\d+){1,4}[ \t]*\n\s*(PATCH|\d+([ \t]+\d+){0,2}[ \t]*\n)")


def recognises(start: str) -> bool:
    """Whether a text that starts so is such a file. The suffix .txt says nothing."""
    return bool(_START.match(without_comments(start)))


def _counts(words: Words) -> tuple[int, int]:
    """The numbers of patches and of interfaces. Version 0.7 gives one dimension, and 2.1 two."""
    first = [words.expect("3", "2", "1"), *words.rest_of_line()]
    if not all(word.isascii() and word.isdigit() and len(word) < 10 for word in first) or len(first) > 5:
        raise InputError("its first line must be the dimensions and the counts, as in '3 3 1 0 1'")
    numbers = [int(word) for word in first]
    in_2_1 = len(numbers) in (3, 5) or numbers[1:] == [3]
    if numbers[: 1 + in_2_1] != [3] * (1 + in_2_1):
        raise InputError("holds curves or surfaces; give a file of volumes, whose dimensions are 3")
    counts = numbers[1 + in_2_1 :]
    patches, interfaces = counts[0] if counts else 1, counts[1] if len(counts) > 1 else 0
    limits.check_patches(patches)
    return patches, interfaces


def _patch(words: Words) -> Checked:
    if words.peek() == "PATCH":
        words.expect("PATCH")
        words.rest_of_line()
    degrees, sizes = words.whole(3, "degrees"), words.whole(3, "numbers of control points")
    limits.check_net(degrees, sizes)
    knots = [words.numbers(size + degree + 1, "knots") for size, degree in zip(sizes, degrees)]
    net = words.numbers(4 * math.prod(sizes), "control points and weights").reshape(4, -1).T
    return checked_spline(degrees, sizes, knots, *dehomogenised(net), range(3))


def _interface(words: Words, count: int) -> Interface:
    ends = [words.whole(2, "patch and side") for _ in range(2)]
    first, second = (checked_side(patch, side, count, 1, 1) for patch, side in ends)
    swap, *flips = (number < 0 for number in words.whole(3, "flag and orientations"))
    return checked_interface(first, second, swap, flips)


def _ids(labels: list[list[str]], heading: str, changes: list[str]) -> list[int]:
    """The numbers in the headings, if each has its own. GeoPDEs itself goes by their order."""
    firsts = [label[0] if label else "" for label in labels]
    if not all(re.fullmatch("[1-9][0-9]{0,8}", word) for word in firsts) or len(set(firsts)) < len(firsts):
        return list(range(1, len(labels) + 1))
    ids = [int(word) for word in firsts]
    if ids != sorted(ids):
        changes.append(
            f"each {heading} has the number in its heading as its id, and not its place in the file"
        )
    return ids


def _names(labels: list[list[str]], ids: list[int]) -> dict[int, str]:
    """What the headings say besides their numbers."""
    texts = (
        " ".join(label[1:] if label[:1] == [str(number)] else label) for label, number in zip(labels, ids)
    )
    return {number: printable(text) for number, text in zip(ids, texts) if text}


def _with_materials(
    subdomains: list[tuple[list[str], list[int]]], count: int, changes: list[str]
) -> Topology:
    """Patches have one material if they are in the same subdomains, so that no border between two is lost."""
    ids = [
        checked_id(number, "subdomain")
        for number in _ids([label for label, _ in subdomains], "SUBDOMAIN", changes)
    ]
    memberships: list[tuple[int, ...]] = [()] * count
    for number, (_, members) in zip(ids, subdomains):
        for patch in set(members):
            memberships[patch] += (number,)
    material_of = ids_of_combinations(sorted(set(memberships)))
    for combination, material in material_of.items():
        if len(combination) > 1:
            changes.append(
                f"the patches in all of the subdomains {in_a_row(combination)} have the material {material}"
            )
    materials = np.array([material_of[combination] for combination in memberships])
    names = _names([label for label, _ in subdomains], ids)
    names = {
        number: name for number, name in names.items() if (number,) in material_of and not name.isdecimal()
    }
    return replace(Topology.unknown(count), materials=materials, material_names=names)


def _topology(words: Words, count: int, changes: list[str]) -> Topology:
    interfaces, subdomains, boundaries = [], [], []
    while words:
        line, heading = words.line, words.expect(*_HEADINGS[1:])
        label = words.rest_of_line()
        with about(f"{heading} at line {line}"):
            if heading == "INTERFACE":
                interfaces.append(_interface(words, count))
            elif heading == "BOUNDARY":
                pairs = [
                    words.whole(2, "patch and side") for _ in range(words.count("number of sides", 6 * count))
                ]
                boundaries.append((label, [checked_side(patch, side, count, 1, 1) for patch, side in pairs]))
            else:
                members = []
                while words and words.peek() not in _HEADINGS:
                    members.append(checked_side(words.whole(1, "patches")[0], 1, count, 1, 1)[0])
                subdomains.append((label, members))
    labels = [label for label, _ in boundaries]
    ids = _ids(labels, "BOUNDARY", changes)
    topology = replace(_with_materials(subdomains, count, changes), interfaces=interfaces)
    return with_groups(
        topology, {number: sides for number, (_, sides) in zip(ids, boundaries)}, _names(labels, ids)
    )


def read(text: str, tolerance: float) -> Contents:
    if not recognises(text):
        raise InputError("does not start as a GeoPDEs geometry file does, with a line such as '3 3 1 0 1'")
    words, contents = Words(without_comments(text)), Contents()
    count, promised = _counts(words)
    for number in range(count):
        with about(f"patch {number} (line {words.line})"):
            contents.add(f"patch {number}", _patch(words))
    contents.topology = _topology(words, count, contents.changes)
    if len(contents.topology.interfaces) < promised:
        raise InputError(
            f"promises {promised} interfaces and lists {len(contents.topology.interfaces)}; "
            "the file may be truncated"
        )
    return contents


def _heading(word: str, number: int, names: dict[int, str]) -> str:
    name = names.get(number, "").replace("#", "_")  # that would start a comment
    return f"{word} {number} {name}".strip()


def write(model: Model) -> str:
    """GeoPDEs crashes on a patch that is joined to itself, so such a patch is cut in two."""
    model = without_self_interfaces(model)
    topology, materials = model.topology, np.unique(model.topology.materials).tolist()
    lines = ["# nurbs mesh v.2.1", f"3 3 {topology.count} {len(topology.interfaces)} {len(materials)}"]
    for number, patch in enumerate(model.patches, 1):
        lines += [f"PATCH {number}", number_line(np.array(patch.degrees)), number_line(np.array(patch.shape))]
        lines += [
            *(number_line(basis.knots) for basis in patch.bases),
            number_lines(u_fastest(patch.homogeneous).T),
        ]
    for number, interface in enumerate(topology.interfaces, 1):
        lines += [f"INTERFACE {number}", *(f"{patch + 1} {side + 1}" for patch, side in interface.ends)]
        lines.append(" ".join("-1" if turned else "1" for turned in (interface.swap, *interface.flips)))
    for material in materials:
        lines.append(_heading("SUBDOMAIN", material, topology.material_names))
        lines.append(number_line(np.flatnonzero(topology.materials == material) + 1))
    for number, sides in sides_by_group(topology).items():
        lines += [_heading("BOUNDARY", number, topology.boundary_names), str(len(sides))]
        lines += [f"{patch + 1} {side + 1}" for patch, side in sides]
    return "\n".join(lines) + "\n"
