"""The layout of an IGES file: sections, directory entries, parameters, pointers and transforms."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.formats.shapes import parse_numbers, require_finite
from volparam.formats.text import quoted
from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array
from volparam.spline.tensor import Spline

UNITS = {1: "in", 2: "mm", 4: "ft", 5: "mi", 6: "m", 7: "km", 8: "mil", 9: "um", 10: "cm", 11: "uin"}
_REMEDY = "export the model again"
_MOST_VISITS = 200_000
# Each parameter line belongs to one entity, and is read again only where a string holds the terminator.
_MOST_REREADING = 3
_STRING = re.compile(r" *([0-9]{1,9})H")


def _split_parameters(text: str, delimiter: str, terminator: str) -> list[str] | None:
    """The fields of one record, or None if it has no end."""
    if "H" not in text:
        record, found, _ = text.partition(terminator)
        return [word.replace(" ", "") for word in record.split(delimiter)] if found else None
    fields, position, stop = [], 0, re.compile(f"[{re.escape(delimiter + terminator)}]")
    while True:
        string = _STRING.match(text, position)
        after = string.end() + int(string[1]) if string else position
        end = stop.search(text, after)
        if end is None:
            return None
        fields.append(text[string.end() : after] if string else text[position : end.start()].replace(" ", ""))
        if end[0] == terminator:
            return fields
        position = end.end()


def _delimiters(text: str) -> tuple[str, str]:
    """The first two global parameters, each of which may be left to its default."""
    text = text.lstrip()
    delimiter, rest = (text[2:3], text[4:]) if text.startswith("1H") else (",", text[1:])
    rest = rest.lstrip()
    return delimiter or ",", rest[2:3] or ";" if rest.startswith("1H") else ";"


def _sections(text: str) -> dict[str, list[tuple[int, str]]]:
    """Per section letter, each line's number and its text before the letter."""
    if "\n" not in text.strip():  # fixed 80-column records with no line ends
        text = "\n".join(text[start : start + 80] for start in range(0, len(text), 80))
    sections: dict[str, list[tuple[int, str]]] = {letter: [] for letter in "SGDPT"}
    lines = text.rstrip().split("\n")
    for number, line in enumerate(lines, 1):
        if number % 10_000 == 0:
            tick("reading")
        line = line.rstrip()
        in_its_column = line[72:73] in sections and not line[73:].strip(" 0123456789")
        head = line[:73] if in_its_column else line.rstrip(" 0123456789")
        if head[-1:] in sections and (sections["G"] or head[-1] == "G" and line[-1].isdigit()):
            # Columns and string lengths count bytes.
            body = head[:-1].encode().decode("latin-1") if len(head.encode()) == 73 else head[:-1]
            sections[head[-1]].append((number, body))
            if head[-1] == "T":
                return sections
        # Whatever precedes the global section is free text.
        elif line and sections["G"] and number < len(lines):
            raise InputError(f"line {number}: {quoted(line.strip())} is not an IGES record; {_REMEDY}")
    if not sections["G"] and lines[0][72:73] != "S":
        kind = "compressed or binary IGES" if lines[0][72:73] in ("B", "C") else "not an IGES record"
        raise InputError(f"line 1: {quoted(lines[0].strip())} is {kind}; export plain ASCII IGES")
    raise InputError(
        f"the file is truncated: it ends at line {len(lines)} without a terminate record; {_REMEDY}"
    )


@dataclass
class Entity:
    """A directory entry. Its parameters are read when first used, so unrelated entities cost nothing."""

    file: IgesFile
    pointer: int
    line: int
    kind: int
    first_line: int
    transform: int
    form: int
    hidden: bool
    level: int = 0
    colour: int = 0

    def __str__(self) -> str:
        return f"entity {self.kind} at D{self.pointer} (line {self.line})"

    def error(self, cause: str, remedy: str = _REMEDY) -> InputError:
        return InputError(f"{self} {cause}; {remedy}")

    @cached_property
    def fields(self) -> list[str]:
        """The parameters, numbered from 1 as in the specification."""
        fields = self.file.parameters(self.first_line)
        if fields is None or fields[0].lstrip("+0") != str(self.kind):
            raise self.error("has missing or truncated parameters")
        return [field or "0" for field in fields]

    def reals(self, start: int, count: int) -> Array:
        if count < 0 or start + count > len(self.fields):
            raise self.error(f"has {len(self.fields) - 1} parameters, which does not fit its counts")
        values = parse_numbers(self.fields[start : start + count], str(self))
        require_finite(values, f"{self}: parameter", first=start)
        return values

    def integers(self, start: int, count: int) -> list[int]:
        values = self.reals(start, count)
        if (values != values.round()).any() or np.abs(values).max(initial=0) > 1e15:
            raise self.error(f"needs whole numbers from parameter {start} on")
        return values.astype(int).tolist()

    def integer(self, index: int) -> int:
        return self.integers(index, 1)[0]

    def follow(self, index: int, *kinds: int) -> Entity:
        """The entity that parameter `index` points to, which must be of one of `kinds` if any are given."""
        return self._target(self.integer(index), kinds)

    def _target(self, pointer: int, kinds: tuple[int, ...]) -> Entity:
        target = self.file.entities.get(pointer)
        if target is None:
            raise self.error(f"points to D{pointer}, which does not exist")
        if target is self:
            raise self.error("points to itself, a cycle")
        if kinds and target.kind not in kinds:
            raise self.error(f"points to {target} where entity {kinds[0]} is needed")
        return target

    @contextmanager
    def visited(self) -> Iterator[None]:
        """Guards a walk through pointers against cycles and runaway nesting."""
        trail = self.file.trail
        self.file.visits += 1
        tick("reading")
        if self.pointer in trail:
            raise self.error("is part of a cycle of pointers")
        if len(trail) >= limits.NESTING or self.file.visits > _MOST_VISITS:
            raise self.error("is nested too deeply or used too often", "export the one solid alone")
        trail.append(self.pointer)
        try:
            yield
        finally:
            trail.pop()

    def placed(self, spline: Spline) -> Spline:
        """The spline after this entity's chain of transforms."""
        if not self.transform:
            return spline
        step = self._target(self.transform, (124,))
        matrix = step.reals(1, 12).reshape(3, 4)
        points = spline.points @ matrix[:, :3].T + matrix[:, 3]
        require_finite(points.reshape(-1, 3), f"{step}: transformed point")
        with step.visited():
            return step.placed(spline.with_points(points))


class IgesFile:
    """The entities of a file by their pointers, and its units."""

    def __init__(self, text: str) -> None:
        sections = _sections(text)
        settings = "".join(line.ljust(72) for _, line in sections["G"])
        self._delimiters = _delimiters(settings)
        self.units = self._units(_split_parameters(settings + self._delimiters[1], *self._delimiters) or [])
        # The back pointer ends each line. Some writers let the data run into its first column.
        self._data = [
            line[:-9] + re.sub(r"[0-9]{1,7} *$", "", line[-9:]).rstrip() for _, line in sections["P"]
        ]
        self.trail: list[int] = []
        self.visits = 0
        self._lines_read = 0
        self.changes: list[str] = []
        self.entities: dict[int, Entity] = {}
        limits.check_count(
            sum(line.count(self._delimiters[0]) for line in self._data), limits.NUMBERS, "numbers"
        )
        directory = sections["D"]
        if len(directory) % 2:
            raise InputError(f"line {directory[-1][0]}: the directory has an odd number of lines; {_REMEDY}")
        for index in range(0, len(directory), 2):
            (number, upper), (_, lower) = directory[index : index + 2]
            columns = (upper[:8], upper[8:16], upper[48:56], lower[32:40])
            try:
                kind, first_line, transform, form = (int(column.strip() or 0) for column in columns)
            except ValueError:
                raise InputError(
                    f"line {number}: {quoted(upper.strip())} is not a directory entry; {_REMEDY}"
                ) from None
            hidden = upper[64:66].strip().lstrip("0") == "1"
            level, colour = (
                int(x) if re.fullmatch(" *-?[0-9]+ *", x) else 0 for x in (upper[32:40], lower[16:24])
            )
            self.entities[index + 1] = Entity(
                self, index + 1, number, kind, first_line, transform, form, hidden, level, colour
            )

    @staticmethod
    def _units(settings: list[str]) -> str | None:
        flag, name = (settings[13:15] + ["", ""])[:2]
        if re.fullmatch(r"\+?[0-9]{1,3}\.?0*", flag) and int(float(flag)) in UNITS:
            return UNITS[int(float(flag))]
        name = name.strip().lower()
        return "in" if name == "inch" or not flag and not name else name if name.isalnum() else None

    def parameters(self, first_line: int) -> list[str] | None:
        """The record that starts on this line of the parameter section."""
        for last in range(first_line, len(self._data) + 1) if first_line > 0 else ():
            if self._delimiters[1] in self._data[last - 1]:
                self._lines_read += last - first_line + 1
                if self._lines_read > _MOST_REREADING * len(self._data):
                    raise InputError(f"many entities share parameter line {first_line}; {_REMEDY}")
                text = "".join(line.ljust(64) for line in self._data[first_line - 1 : last])
                if fields := _split_parameters(text, *self._delimiters):
                    return fields
                if last - first_line > 100:  # no string in a geometric entity runs this long
                    break
        return None
