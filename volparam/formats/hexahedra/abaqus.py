"""Abaqus' .inp: the nodes and elements of a flat deck, or of parts that instances place."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from volparam import limits
from volparam.errors import InputError, about, printable
from volparam.formats.hexahedra.cells import Cells, corners_by_number
from volparam.formats.shapes import parse_numbers
from volparam.formats.text import decode, quoted, read_bytes, words_of
from volparam.spline.arrays import Array, lengths

# Solid elements for any kind of analysis. The number is that of their nodes.
_SOLID = re.compile(r"(?:(?:C|DC|DCC|AC|EC|EMC|FC|Q|COH|GK)3D|SC|CSS)(\d{1,2})[A-Z0-9]*")
_HEXAHEDRON_NODES = (8, 20, 27)
# These make or move nodes and elements, so passing over them would misread the layout.
_UNREAD = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
# A keyword and its parameters up to `input=`, the name of that file, and the rest of the line.
_WITH_INPUT = re.compile(
    r"(?im)^[ \t]*(\*(include|node|element)[ \t]*(?:,[^\n]*?)?)"
    r',[ \t]*input[ \t]*=[ \t]*("[^"\n]*"|[^,\n]*)([^\n]*)'
)
_MOST_INCLUDES = 1000


class _Block(NamedTuple):
    """A keyword and its parameters' names in lower case, and the lines of data under it."""

    keyword: str
    parameters: dict[str, str]
    lines: list[str]


def with_includes(path: Path, text: str) -> str:
    """The deck as one text, with each file that it names by `input=` in its place."""
    files, size = 0, len(text)

    def expanded(text: str, trail: tuple[Path, ...]) -> str:
        def contents(match: re.Match[str]) -> str:
            nonlocal files, size
            name = match[3].strip().strip('"').replace("\\", "/")
            # Abaqus looks from the main deck's folder, and other programs from the including file's.
            file = path.parent / name if (path.parent / name).exists() else trail[-1].parent / name
            with about(f"the included file {printable(name)}"):
                if not file.is_file():
                    raise InputError("is not there; put it beside the deck")
                if file.resolve() in trail or len(trail) > limits.NESTING:
                    raise InputError("includes itself; remove that line")
                included = decode(read_bytes(file))
            files, size = files + 1, size + len(included)
            limits.check_count(files, _MOST_INCLUDES, "included files")
            limits.check_count(size, limits.FILE_BYTES, "characters")
            heading = "" if match[2].lower() == "include" else f"{match[1]}{match[4]}\n"
            return heading + expanded(included, (*trail, file.resolve())).rstrip("\n")

        return _WITH_INPUT.sub(contents, text)

    return expanded(text, (path.resolve(),))


def _blocks(text: str) -> Iterator[_Block]:
    lines = (line.strip() for line in text.split("\n"))
    uncommented = "\n".join(line for line in lines if line and not line.startswith("**"))
    for piece in f"\n{uncommented}".split("\n*")[1:]:
        heading, *data = piece.split("\n")
        while heading.endswith(",") and data and data[0][0].isalpha():
            heading += data.pop(0)
        keyword, *settings = heading.replace(" ", "").replace("\t", "").replace('"', "").split(",")
        pairs = (setting.partition("=") for setting in settings)
        yield _Block(keyword.lower(), {name.lower(): value.upper() for name, _, value in pairs}, data)


def _numbers(line: str, count: int, what: str) -> Array:
    """The first so many of a line. Those that are left out or blank are 0."""
    words = [word.strip() or "0" for word in line.split(",")] if "," in line else line.split()
    return parse_numbers((words + ["0"] * count)[:count], what)


@dataclass
class _Part:
    """Rows of a node's number and place, rows of a hexahedron's corners, and the types of other solids."""

    nodes: list[Array] = field(default_factory=list)
    hexahedra: list[Array] = field(default_factory=list)
    others: list[str] = field(default_factory=list)

    def add(self, block: _Block) -> None:
        if block.keyword == "node":
            if block.parameters.get("system", "R") != "R":
                raise InputError("has a *Node in cylindrical or spherical coordinates; give Cartesian ones")
            self.nodes += [_numbers(line, 4, "*Node") for line in block.lines]
        elif solid := _SOLID.fullmatch(kind := block.parameters.get("type", "")):
            if int(solid[1]) in _HEXAHEDRON_NODES:
                self.hexahedra.append(_element_rows(block, kind, int(solid[1]))[:, 1:9])
            elif block.lines:
                self.others.append(f"elements of type {kind}")

    def cells(self) -> Cells:
        nodes = np.reshape(self.nodes, (-1, 4))
        return Cells(
            [corners_by_number(nodes[:, 0], nodes[:, 1:], rows) for rows in self.hexahedra], self.others
        )


def _element_rows(block: _Block, kind: str, nodes: int) -> Array:
    values = parse_numbers(words_of(" ".join(block.lines).replace(",", " ")), "*Element")
    if len(values) % (1 + nodes):
        raise InputError(
            f"an element of type {kind} lacks its number or some of its {nodes} nodes; "
            "the file may be truncated, so export it again"
        )
    return values.reshape(-1, 1 + nodes)


def _placed(corners: Array, lines: list[str]) -> Array:
    """The first line is a move. The second is two points of an axis, and a turn about it in degrees."""
    from scipy.spatial.transform import Rotation

    corners = corners + (_numbers(lines[0], 3, "*Instance") if lines else 0)
    if len(lines) < 2:
        return corners
    start, end, (degrees,) = np.split(_numbers(lines[1], 7, "*Instance"), [3, 6])
    if not degrees:
        return corners
    if not (0 < lengths(end - start) < np.inf and np.isfinite(degrees)):
        raise InputError("an *Instance turns about no axis; give two different points and an angle")
    turn = Rotation.from_rotvec(np.radians(degrees) * (end - start) / lengths(end - start))
    return start + (corners - start) @ turn.as_matrix().T


def read(text: str) -> Cells:
    deck = current = _Part()
    parts: dict[str, _Part] = {}
    instances: list[tuple[_Block, _Part]] = []
    for block in _blocks(text):
        if block.keyword in _UNREAD and block.lines:
            raise InputError(f"uses *{block.keyword.title()}, which is not read; list each node and element")
        if block.keyword == "part":
            current = parts[block.parameters.get("name", "")] = _Part()
        elif block.keyword == "instance":
            # An independent instance holds its own mesh.
            instances.append((block, current := _Part()))
        elif block.keyword in ("endpart", "endinstance"):
            current = deck
        elif block.keyword in ("node", "element"):
            current.add(block)
    found = [deck.cells()] + ([] if instances else [part.cells() for part in parts.values()])
    for block, meshed in instances:
        name = block.parameters.get("part", "")
        if not meshed.nodes and name not in parts:
            raise InputError(
                f"an *Instance names the part {quoted(name)}, which is not there; export it again"
            )
        corners, others = (meshed if meshed.nodes else parts[name]).cells()
        found.append(Cells([_placed(each, block.lines) for each in corners], others))
        limits.check_patches(sum(len(each) for cells in found for each in cells.corners))
    return Cells(
        [each for cells in found for each in cells.corners],
        [kind for cells in found for kind in cells.others],
    )
