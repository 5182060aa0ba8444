"""Writing surfaces as IGES entity 128."""

from collections.abc import Sequence

import numpy as np

from volparam.formats.iges.records import UNITS
from volparam.formats.shapes import u_fastest
from volparam.spline.tensor import Spline
from volparam.units import MILLIMETRES

Parameter = int | float | str

# A real date would make equal models give unequal files.
_DATE = "20000101.000000"
# A label has eight characters, and "id" takes two.
LONGEST_ID = 999_999
_PROPERTY, _NAME_FORM = 406, 15


def _field(value: Parameter) -> str:
    if isinstance(value, str):
        return f"{len(value)}H{value}"
    if isinstance(value, int):
        return str(value)
    digits, _, exponent = repr(float(value)).partition("e")
    return digits + "." * ("." not in digits) + f"D{exponent}" * bool(exponent)


def _wrapped(parameters: Sequence[Parameter], width: int) -> list[str]:
    lines = [""]
    for index, value in enumerate(parameters, 1):
        field = _field(value) + ("," if index < len(parameters) else ";")
        if len(lines[-1]) + len(field) > width:
            lines.append("")
        lines[-1] += field
        if len(lines[-1]) > width:  # only a string may run on
            lines[-1:] = lines[-1][:width], lines[-1][width:]
    return lines


def surface_parameters(surface: Spline) -> list[Parameter]:
    closed = [
        int(np.array_equal(surface.side(axis, 0).points, surface.side(axis, 1).points)) for axis in (0, 1)
    ]
    last_indices, periodic = [size - 1 for size in surface.shape], (0, 0)
    counts = [*last_indices, *surface.degrees, *closed, int(not surface.rational), *periodic]
    net = u_fastest(surface.weights, 2), u_fastest(surface.points, 2).ravel()
    reals = [*(basis.knots for basis in surface.bases), *net]
    return [128, *counts, *np.concatenate([*reals, *(basis.domain for basis in surface.bases)]).tolist()]


def write_entities(
    entities: Sequence[Sequence[Parameter]], labels: Sequence[str], units: str | None, reach: float
) -> str:
    """A file of these parameter records, each starting with its entity type. Entity k has pointer 2k + 1."""
    flag = next((flag for flag, name in UNITS.items() if name == (units or "mm")), 3)
    delimiters, sender = (",", ";"), ("volparam", "volume.igs", "volparam", "volparam")
    number_formats = (32, 38, 6, 308, 15)  # an integer's bits, then exponent and digits of single and double
    settings: list[Parameter] = [*delimiters, *sender, *number_formats, "volparam"]
    settings += [1.0, flag, (units or "mm").upper()[:20]]  # the scale, and the unit
    settings += [1, 1.0, _DATE, 1e-9 * reach, reach]  # line weights, date, resolution and largest coordinate
    settings += ["unknown", "unknown", 11, 0, _DATE]  # author, firm, version 5.3, no drafting standard, date
    directory: list[str] = []
    data: list[str] = []
    for parameters, label in zip(entities, labels):
        lines, kind = _wrapped(parameters, 64), parameters[0]
        upper = (kind, len(data) + 1, 0, 0, 0, 0, 0, 0, "00000000")
        data += [f"{line:64}{len(directory) + 1:8}" for line in lines]
        directory += [
            "".join(f"{field:>8}" for field in row)
            for row in (
                upper,
                (kind, 0, 0, len(lines), _NAME_FORM * (kind == _PROPERTY), "", "", label[:8], 0),
            )
        ]
    sections = {
        "S": ["Spline surfaces written by volparam"],
        "G": _wrapped(settings, 72),
        "D": directory,
        "P": data,
    }
    sections["T"] = ["".join(f"{letter}{len(lines):7}" for letter, lines in sections.items())]
    return "".join(
        f"{line:72}{letter}{number:7}\n"
        for letter, lines in sections.items()
        for number, line in enumerate(lines, 1)
    )


def written_unit(units: str) -> tuple[str, float]:
    """The unit that the file gets, and the factor on the coordinates. IGES has names for only ten units."""
    if units in UNITS.values() or units not in MILLIMETRES:
        return units, 1.0
    return "mm", MILLIMETRES[units]


def write(surfaces: Sequence[tuple[str, Spline]], units: str | None, names: Sequence[str] = ()) -> str:
    """The surfaces under their labels, the first ones with any `names`, which must be plain ASCII.

    IGES must name a unit, so millimetres stand in for none.
    """
    units, factor = written_unit(units or "mm")
    surfaces = [(label, surface.with_points(factor * surface.points)) for label, surface in surfaces]
    reach = max(float(np.abs(surface.points).max()) for _, surface in surfaces)
    entities = [surface_parameters(surface) for _, surface in surfaces]
    labels = [label for label, _ in surfaces]
    for number, name in enumerate(names):
        if name:
            entities[number] += [0, 1, 2 * len(entities) + 1]  # in no group, and with one property
            entities.append([_PROPERTY, 1, name])
            labels.append("")
    return write_entities(entities, labels, units, reach)
