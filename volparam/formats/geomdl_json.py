"""geomdl's JSON: input faces, and the format of every result and checkpoint."""

import json
from collections.abc import Sequence
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import orjson

from volparam.errors import InputError, about
from volparam.formats import splinepy_json
from volparam.formats.json_text import field, numbers, parse, whole
from volparam.formats.shapes import Checked, Contents, checked_spline
from volparam.formats.topology_json import topology_entry, topology_from
from volparam.patches.model import Model
from volparam.runtime.checksum import CHECKSUM_KEY, NO_CHECKSUM, digest_of, is_unedited, with_checksum
from volparam.spline.arrays import Array
from volparam.spline.construct import KNOT_PRECISION
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

# Format 1 holds one patch, and format 2 several.
FORMAT_VERSION = 2
# Python writes numbers of these sizes in full.
_WITHOUT_EXPONENT = 1e-4, 1e15


class NewerFormatError(InputError):
    """A result that a later release wrote."""


def _trim_polygons(trims: Any) -> list[Array]:
    """The control points (n, 2) of each trimming curve, however its containers nest."""
    if isinstance(trims, list):
        return [polygon for trim in trims for polygon in _trim_polygons(trim)]
    if isinstance(trims, dict) and "data" in trims:
        return _trim_polygons(trims["data"])
    net = trims.get("control_points", trims) if isinstance(trims, dict) else trims
    try:
        return [numbers(net, "points", (2,))]
    except InputError:
        return [numbers(net, "points", (3,))[:, :2]]


def _runs_round_border(polygons: list[Array], low: Array, high: Array) -> bool:
    """Whether the polygons keep to the border of this box of parameters, and go once round it."""
    legs = np.concatenate([np.stack([points[:-1], points[1:]], axis=1) for points in polygons])
    legs = (legs - low) / (high - low)
    on_border = np.zeros(len(legs), dtype=bool)
    for axis in (0, 1):
        for end in (0, 1):
            at_end = (np.abs(legs[..., axis] - end) <= KNOT_PRECISION).all(axis=1)
            on_border |= at_end
            starts, stops = np.sort(np.sort(legs[at_end, :, 1 - axis], axis=1), axis=0).T
            if np.abs(np.r_[starts, 1] - np.r_[0, stops]).max() > 2 * KNOT_PRECISION:
                return False
    return bool(on_border.all())


def _require_untrimmed(trims: Any, spline: Spline) -> None:
    """rw3dm gives every face its own border as a trim, which changes nothing."""
    if not trims or isinstance(trims, dict) and not trims.get("data") and not trims.get("count"):
        return
    refusal = InputError("has trims, which would change its shape; give an untrimmed face")
    try:
        polygons = _trim_polygons(trims)
    except InputError:
        raise refusal from None
    low, high = np.transpose([basis.domain for basis in spline.bases])
    if not (polygons and spline.dimension == 2 and _runs_round_border(polygons, low, high)):
        raise refusal


def spline_from_record(record: Any) -> Checked:
    """A surface or volume from the dictionary that geomdl writes for it. Its points are not weighted."""
    net = field(record, "control_points")
    axes = "uvw" if "degree_w" in record or "size_w" in record else "uv"
    points = numbers(net, "points", (3,))
    checked = checked_spline(
        [whole(record, f"degree_{axis}") for axis in axes],
        [whole(record, f"size_{axis}") for axis in axes],
        [numbers(record, f"knotvector_{axis}") for axis in axes],
        points,
        None if net.get("weights") in (None, []) else numbers(net, "weights"),
        fastest_first=(1, 0, 2)[: len(axes)],
    )
    _require_untrimmed(record.get("trims"), checked.spline)
    return checked


def _header(document: Any) -> dict[str, Any]:
    header = document.get("volparam", {}) if isinstance(document, dict) else {}
    if not isinstance(header, dict):
        raise InputError("its 'volparam' entry is damaged; remove the entry to use the shape alone")
    if header and whole(header, "format") > FORMAT_VERSION:
        raise NewerFormatError(
            f"was written by a newer volparam (format version {header['format']}; this one reads up to "
            f"{FORMAT_VERSION}); upgrade volparam"
        )
    return header


def _states_topology(header: dict[str, Any]) -> bool:
    """Whether this is the header of patches that were found to conform, and lists all that meets."""
    # An export passes on any volume, with the verdict on it.
    if header.get("stage") == "export" and header.get("verdict") not in ("proved", "singular"):
        return False
    # The one patch of a fit has no seam. Any other in format 1 may be from before seams were stored.
    return "fit" in header or "seams_held" in header.get("topology", {}) or header.get("format") == 2


def read(text: str, tolerance: float) -> Contents:
    """The shapes in geomdl's JSON, or in splinepy's, which shares the suffix."""
    document = parse(text)
    if isinstance(document, dict) and "SplineList" in document:
        return splinepy_json.read_document(document)
    header = _header(document)
    units = header.get("units")
    contents = Contents(
        header=header, units=units if isinstance(units, str) and units.isprintable() else None
    )
    shape = field(document, "shape")
    records = field(shape, "data")
    if not isinstance(records, list):
        raise InputError("'data' must be a list of surfaces; write the file with geomdl.exchange.export_json")
    for number, record in enumerate(records, 1):
        if isinstance(record, dict) and "knotvector" in record:
            contents.skip("curve")
            continue
        label = f"patch {number - 1}" if shape.get("type") == "volume" else f"face {number}"
        with about(label):
            contents.add(label, spline_from_record(record), record.get("name"))
    if contents.volumes and "topology" in header:
        with about("its 'topology' entry"):
            topology = topology_from(header["topology"], len(contents.volumes))
        contents.topology = None if topology.plain else topology
    contents.conforms = bool(contents.volumes) and _states_topology(header) and is_unedited(text.encode())
    return contents


def _record_of_bases(bases: Sequence[KnotVector], rational: bool) -> dict[str, Any]:
    record: dict[str, Any] = {"type": "spline", "rational": rational, "dimension": 3}
    for axis, basis in zip("uvw", bases):
        record |= {
            f"degree_{axis}": basis.degree,
            f"knotvector_{axis}": basis.knots.tolist(),
            f"size_{axis}": basis.size,
        }
    return record


def record_of(volume: Spline) -> dict[str, Any]:
    record = _record_of_bases(volume.bases, volume.rational)
    listed = volume.transposed((2, 0, 1)) if volume.dimension == 3 else volume
    record["control_points"] = {"points": listed.points.reshape(-1, 3).tolist()}
    if volume.rational:
        record["control_points"]["weights"] = listed.weights.ravel().tolist()
    return record


def geometry_digest(volumes: Sequence[Spline]) -> str:
    arrays: list[Any] = []
    for volume in volumes:
        arrays += [volume.degrees, *(basis.knots for basis in volume.bases), volume.points]
        arrays += [volume.weights] if volume.rational else []
    return digest_of([np.concatenate([[], *arrays], axis=None, dtype="<f8").tobytes()])


def _point_texts(points: Array) -> Array:
    """Each of the `points` (n, 3) as `json` would write it, without its brackets."""
    quick = orjson.dumps(np.ascontiguousarray(points), option=orjson.OPT_SERIALIZE_NUMPY)
    texts = np.array(quick.decode()[2:-2].replace(",", ", ").split("], ["), dtype=object)
    # orjson is ten times as fast and finds the same digits, but it spells exponents in its own way.
    sizes = np.abs(points)
    plain = (sizes == 0) | (sizes >= _WITHOUT_EXPONENT[0]) & (sizes < _WITHOUT_EXPONENT[1])
    others = ~plain.all(axis=1)
    if others.any():
        texts[others] = json.dumps(points[others].tolist())[2:-2].split("], [")
    return texts


def _record_texts(model: Model) -> list[str]:
    """The JSON of each patch's `record_of`. Digits are costly, so a shared point's are found once."""
    points = _point_texts(model.points)
    opening = cache(lambda bases, rational: json.dumps(_record_of_bases(bases, rational))[:-1])
    texts = [""] * model.space.count
    for stack in model.space.stacks:
        numbers, weights = (
            net.transpose(0, 3, 1, 2).reshape(len(net), -1) for net in (stack.numbers, stack.weights)
        )
        for member, (patch, bases) in enumerate(zip(stack.patches.tolist(), stack.bases)):
            net = f'"points": [[{"], [".join(points[numbers[member]])}]]'
            if stack.rational:
                net += f', "weights": {json.dumps(weights[member].tolist())}'
            texts[patch] = f'{opening(bases, stack.rational)}, "control_points": {{{net}}}}}'
    return texts


# A stage that finds nothing to do passes its model on, and its checkpoint has the same shape.
_written: WeakKeyDictionary[Model, str] = WeakKeyDictionary()


def write(model: Model, header: dict[str, Any]) -> str:
    header = {
        **header,
        "format": 1 if model.space.count == 1 else 2,
        CHECKSUM_KEY: NO_CHECKSUM,
        "topology": topology_entry(model.topology),
    }
    empty = {"volparam": header, "shape": {"type": "volume", "count": model.space.count, "data": []}}
    before, after = json.dumps(empty).rsplit("[]", 1)
    if not (records := _written.get(model)):
        _written.clear()
        records = _written[model] = ", ".join(_record_texts(model))
    return with_checksum(f"{before}[{records}]{after}\n")
