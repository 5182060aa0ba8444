"""Numbers in fields of a fixed width, as LS-DYNA's files have them."""

import itertools
from collections.abc import Iterator

import numpy as np

from volparam.formats.tables import in_parts
from volparam.spline.arrays import Array

# This holds nearly any number in full, and leaves a blank before it in a wider field.
_LONGEST = 23


def _spelled(value: float, width: int) -> str:
    """With as many digits as there is room for. The zero before a point gives way to one more."""
    width = min(width, _LONGEST)
    rounded = (f"{value:.{digits}g}" for digits in range(min(width, 17), 0, -1))
    spellings = itertools.chain([repr(value)], (text.removeprefix("0") for text in rounded))
    return next(text for text in spellings if len(text) <= width)


def fields_of(values: Array, width: int) -> Array:
    """Each of the `values` as bytes, set to the right. Digits are costly, so a repeat's are found once."""
    distinct, which = np.unique(values + 0, return_inverse=True)
    texts = [_spelled(value, width).rjust(width) for value in distinct.tolist()]
    return np.array(texts, dtype=f"S{width}")[which.reshape(values.shape)]


def cards_of(fields: Array, per_card: int) -> bytes:
    """The rows of `fields` (n, m), each of which begins a line, with at most so many in a line."""
    characters = np.ascontiguousarray(fields).view(np.uint8).reshape(len(fields), -1)
    step, length = per_card * fields.itemsize, characters.shape[1]
    return np.insert(characters, [*range(step, length, step), length], ord("\n"), axis=1).tobytes()


def cards(rows: Array | list[list[int]], width: int, per_card: int) -> bytes:
    return cards_of(fields_of(np.asarray(rows), width), per_card)


def many_cards(what: str, rows: Array, width: int, per_card: int) -> Iterator[bytes]:
    """As `cards`, a part at a time."""
    return in_parts(what, len(rows), lambda part: cards(rows[part], width, per_card))
