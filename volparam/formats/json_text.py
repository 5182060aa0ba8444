"""Parsing JSON within the limits, and taking typed fields from it."""

import json
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.formats.text import quoted
from volparam.spline.arrays import Array

_OTHER_BYTES = bytes(set(range(256)) - set(b'[]{}"'))


def _check_size(text: str) -> None:
    """Count before parsing, since each small list or number costs far more memory than its text."""
    limits.check_count(text.count("[") + text.count("{"), limits.CONTAINERS, "lists and objects")
    limits.check_count(text.count(","), limits.NUMBERS, "values")
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _OTHER_BYTES), dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    depth = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1)).cumsum(dtype=np.int32)
    if depth.max(initial=0) > limits.NESTING:
        raise InputError(f"is nested more than {limits.NESTING} deep, which no spline file is")


def parse(text: str) -> Any:
    _check_size(text)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        truncated = error.pos >= len(text.rstrip()) or "Unterminated" in error.msg
        cause = "the file is truncated" if truncated else error.msg
        remedy = "export the model again" + ("" if text.isascii() else ", and save it as UTF-8")
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({cause}); {remedy}"
        ) from None
    except ValueError:
        raise InputError("holds a number with too many digits; export the model again") from None


def field(record: Any, key: str) -> Any:
    if not isinstance(record, dict) or key not in record:
        raise InputError(f"has no '{key}'; write the file with geomdl's export_json or splinepy's io.json")
    return record[key]


def as_whole(value: Any, key: str) -> int:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not is_number or not abs(value) < 1e15 or value != int(value):
        raise InputError(f"'{key}' is {quoted(value)}; it must be a whole number")
    return int(value)


def whole(record: Any, key: str) -> int:
    return as_whole(field(record, key), key)


def _is_numeric(value: Any, depth: int) -> bool:
    """Whether lists this deep hold only numbers. numpy would pad every entry to a long string's length."""
    level = [value]
    for _ in range(depth):
        if set(map(type, level)) - {list, tuple, np.ndarray}:
            return False
        level = [entry for entries in level for entry in entries]
    return all(issubclass(kind, Real) and kind is not bool for kind in set(map(type, level)))


def as_numbers(value: Any, key: str, row_shape: tuple[int, ...] = ()) -> Array:
    """A list of numbers, or of rows of them."""
    with suppress(ValueError, OverflowError):
        if _is_numeric(value, 1 + len(row_shape)):
            values = np.array(value, dtype=float)
            if values.shape[1:] == row_shape:
                return values
    wanted = f"points of {row_shape[0]} numbers each" if row_shape else "numbers"
    raise InputError(f"'{key}' must be a list of {wanted}")


def numbers(record: Any, key: str, row_shape: tuple[int, ...] = ()) -> Array:
    return as_numbers(field(record, key), key, row_shape)
