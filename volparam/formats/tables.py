"""Long tables of numbers as text, a part at a time."""

from collections.abc import Callable, Iterator

import numpy as np
import orjson

from volparam.runtime.monitor import tick
from volparam.spline.arrays import Array, batches

_ROWS_AT_ONCE = 50_000


def in_parts(what: str, count: int, text_of: Callable[[slice], bytes]) -> Iterator[bytes]:
    """The text of `count` rows, with progress on the way."""
    for part in batches(count, _ROWS_AT_ONCE):
        tick(f"writing {what}", f"{100 * part.start // count}%")
        yield text_of(part)


def rows_text(rows: Array, between: bytes) -> bytes:
    """A line for each of the `rows` (n, m). orjson finds the digits ten times as fast as Python."""
    listed = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY)
    return listed[2:-2].replace(b"],[", b"\n").replace(b",", between) + b"\n"
