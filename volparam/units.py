"""Lengths as options give them, and their units by the short names that results give those."""

import math
from contextlib import suppress
from numbers import Real

from volparam.errors import InputError, printable

_SI_PREFIXES = {
    "E": 18, "P": 15, "T": 12, "G": 9, "M": 6, "k": 3, "h": 2, "da": 1, "": 0,
    "d": -1, "c": -2, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15, "a": -18,
}  # fmt: skip
MILLIMETRES = {f"{prefix}m": 10.0 ** (power + 3) for prefix, power in _SI_PREFIXES.items()}
MILLIMETRES |= {"in": 25.4, "ft": 304.8, "yd": 914.4, "mi": 1609344.0, "mil": 0.0254, "uin": 2.54e-5}

# Files print a conversion factor to as few as seven digits. The US survey foot is 2e-6 longer than a foot.
_SAME_UNIT = 1e-6


def unit_of_length(millimetres: float) -> str | None:
    """The name of the unit that is this long, if it is a known one."""
    known = (
        name for name, length in MILLIMETRES.items() if math.isclose(length, millimetres, rel_tol=_SAME_UNIT)
    )
    return next(known, None)


# A number in the model's unit, or a share of its diagonal such as "2%".
Length = float | str


def length_of(length: Length, diagonal: float) -> float:
    """In the model's unit."""
    if isinstance(length, str) and length.endswith("%"):
        return float(length[:-1]) / 100 * diagonal
    return float(length)


def checked_length(given: object, flag: str) -> Length:
    with suppress(ValueError, OverflowError):
        if isinstance(given, str | Real) and not isinstance(given, bool):
            length = given.strip() if isinstance(given, str) else float(given)
            if 0 < length_of(length, 1.0) < math.inf:
                return length if str(length).endswith("%") else float(length)
    raise InputError(
        f"{flag} is {printable(repr(given))}; give a positive length in the model's unit, such as 2.5, "
        "or a share of its diagonal, such as 2%"
    )
