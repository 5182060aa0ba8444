"""Every setting of an export."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from volparam import limits
from volparam.errors import InputError, printable
from volparam.units import Length, checked_length

CELLS = ("auto", "hex", "tet")
INTEGRATIONS = ("reduced", "full")


def _check_whole(value: object, flag: str, most: float) -> None:
    if value is not None and not (isinstance(value, Integral) and 1 <= int(value) <= most):
        wanted = "a positive count" if most == math.inf else f"a whole number from 1 to {most}"
        raise InputError(f"{flag} is {printable(repr(value))}; give {wanted}")


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    """The export options of the command line under the same names.

    `size_at` has a length for each boundary group's id or name, as a mapping or as pairs.
    """

    size: Length | None = None
    size_at: Mapping[Any, Length] | Sequence[tuple[Any, Length]] = ()
    degree: int | None = None
    cells: str = "auto"
    integration: str | None = None
    samples: int | None = None
    iso: Sequence[tuple[str, float]] = ()

    def __post_init__(self) -> None:
        if self.size is not None:
            object.__setattr__(self, "size", checked_length(self.size, "--size"))
        object.__setattr__(self, "size_at", self.sizes_by_group())
        object.__setattr__(self, "iso", tuple(self.iso))
        _check_whole(self.degree, "--degree", limits.DEGREE)
        _check_whole(self.samples, "--samples", math.inf)
        for name, choices in (("cells", CELLS), ("integration", INTEGRATIONS)):
            if (value := getattr(self, name)) not in (*choices, getattr(ExportOptions, name)):
                raise InputError(f"--{name} is {printable(repr(value))}; choose one of {', '.join(choices)}")
        if self.samples and self.has_sizes:
            raise InputError("--samples and --size or --size-at each choose the elements; drop one of them")
        if self.cells == "tet" and (self.samples or self.integration):
            flag = "--samples" if self.samples else "--integration"
            raise InputError(f"{flag} applies to hexahedra alone; drop it or --cells tet")

    def sizes_by_group(self) -> tuple[tuple[str, Length], ...]:
        """`size_at` as pairs of a group's id or name, as text, and its length."""
        given = self.size_at.items() if isinstance(self.size_at, Mapping) else self.size_at
        try:
            pairs = [(str(group), size) for group, size in given]
        except (TypeError, ValueError):
            raise InputError("size_at needs a length for each group, as in {'bore': 0.5}") from None
        return tuple((group, checked_length(size, f"--size-at {printable(group)}")) for group, size in pairs)

    @property
    def has_sizes(self) -> bool:
        return bool(self.size or self.size_at)

    def given(self) -> dict[str, Any]:
        """The settings that are not at their defaults, as JSON would hold them."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        changed = {name: value for name, value in values.items() if value != getattr(ExportOptions, name)}
        return {name: list(map(list, x)) if isinstance(x, tuple) else x for name, x in changed.items()}
