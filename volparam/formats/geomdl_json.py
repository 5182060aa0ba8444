"""geomdl's JSON: input faces, and the format of every result and checkpoint."""

import json
import re
from typing import Any

import numpy as np

from volparam import limits
from volparam.errors import InputError, about
from volparam.formats.shapes import Contents, checked_spline
from volparam.formats.text import quoted
from volparam.spline.arrays import Array
from volparam.spline.tensor import Spline

FORMAT_VERSION = 1


class NewerFormatError(InputError):
    """A result that a later release wrote."""


def _parse(text: str) -> Any:
    brackets = np.frombuffer(re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]+', "", text).encode(), dtype=np.uint8)
    if (
        np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
        .cumsum(dtype=np.int32)
        .max(initial=0)
        > limits.NESTING
    ):
        raise InputError(f"is nested more than {limits.NESTING} deep, which no geomdl file is")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = (
            "the file is truncated"
            if error.pos >= len(text.rstrip()) or "Unterminated" in error.msg
            else error.msg
        )
        remedy = "export the model again" + ("" if text.isascii() else ", and save it as UTF-8")
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({cause}); {remedy}"
        ) from None
    except ValueError:
        raise InputError("holds a number with too many digits; export the model again") from None


def _field(record: Any, key: str) -> Any:
    if not isinstance(record, dict) or key not in record:
        raise InputError(f"has no '{key}'; write the file with geomdl.exchange.export_json")
    return record[key]


def _whole(record: Any, key: str) -> int:
    value = _field(record, key)
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or not abs(value) < 1e15
        or value != int(value)
    ):
        raise InputError(f"'{key}' is {quoted(value)}; it must be a whole number")
    return int(value)


def _numbers(record: Any, key: str, row_shape: tuple[int, ...] = ()) -> Array:
    try:
        values = np.array(_field(record, key))
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iuf" or values.ndim == 0 or values.shape[1:] != row_shape:
        raise InputError(
            f"'{key}' must be a list of {'points of three numbers each' if row_shape else 'numbers'}"
        )
    return values.astype(float)


def spline_from_record(record: Any) -> Spline:
    """A surface or volume from the dictionary that geomdl writes for it."""
    net = _field(record, "control_points")
    trims = record.get("trims")
    if trims and (not isinstance(trims, dict) or trims.get("data") or trims.get("count")):
        raise InputError("has trims, which would change its shape; give an untrimmed face")
    axes = "uvw" if "degree_w" in record or "size_w" in record else "uv"
    points = _numbers(net, "points", (3,))
    return checked_spline(
        [_whole(record, f"degree_{axis}") for axis in axes],
        [_whole(record, f"size_{axis}") for axis in axes],
        [_numbers(record, f"knotvector_{axis}") for axis in axes],
        points,
        None if net.get("weights") in (None, []) else _numbers(net, "weights"),
        fastest_first=(1, 0, 2)[: len(axes)],
    )


def _header(document: Any) -> dict[str, Any]:
    header = document.get("volparam", {}) if isinstance(document, dict) else {}
    if not isinstance(header, dict):
        raise InputError("its 'volparam' entry is damaged; remove the entry to use the shape alone")
    if header and _whole(header, "format") > FORMAT_VERSION:
        raise NewerFormatError(
            f"was written by a newer volparam (format version {header['format']}; this one reads up to "
            f"{FORMAT_VERSION}); upgrade volparam"
        )
    return header


def read(text: str, tolerance: float) -> Contents:
    document = _parse(text)
    header = _header(document)
    units = header.get("units")
    contents = Contents(
        header=header, units=units if isinstance(units, str) and units.isprintable() else None
    )
    shape = _field(document, "shape")
    records = _field(shape, "data")
    if not isinstance(records, list):
        raise InputError("'data' must be a list of surfaces; write the file with geomdl.exchange.export_json")
    for number, record in enumerate(records, 1):
        if isinstance(record, dict) and "knotvector" in record:
            contents.others["curve"] += 1
            continue
        label = f"{'volume' if shape.get('type') == 'volume' else 'face'} {number}"
        with about(label):
            contents.add(label, spline_from_record(record))
    return contents


def record_of(volume: Spline) -> dict[str, Any]:
    record: dict[str, Any] = {"type": "spline", "rational": volume.rational, "dimension": 3}
    for axis, basis in zip("uvw", volume.bases):
        record |= {
            f"degree_{axis}": basis.degree,
            f"knotvector_{axis}": basis.knots.tolist(),
            f"size_{axis}": basis.size,
        }
    listed = volume.transposed((2, 0, 1)) if volume.dimension == 3 else volume
    record["control_points"] = {"points": listed.points.reshape(-1, 3).tolist()}
    if volume.rational:
        record["control_points"]["weights"] = listed.weights.ravel().tolist()
    return record


def write(volume: Spline, header: dict[str, Any]) -> str:
    shape = {"type": "volume", "count": 1, "data": [record_of(volume)]}
    return json.dumps({"volparam": {**header, "format": FORMAT_VERSION}, "shape": shape}) + "\n"
