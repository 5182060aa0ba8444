"""geomdl's Python objects, to and from splines."""

from collections.abc import Iterable
from typing import Any

from geomdl import NURBS, BSpline, abstract, multi

from volparam.errors import InputError, about
from volparam.formats.geomdl_json import record_of, spline_from_record
from volparam.formats.shapes import Contents
from volparam.spline.tensor import Spline

_DEFAULT_NAME = "surface"


def _trim_record(trim: Any) -> dict[str, Any]:
    if isinstance(trim, multi.AbstractContainer):
        return {"data": [_trim_record(member) for member in trim]}
    return {"points": trim.ctrlpts if isinstance(trim, abstract.Curve) else trim.evalpts}


def from_geomdl(shapes: Any) -> Contents:
    """The contents of a geomdl surface or volume, or of a list or container of them."""
    contents = Contents()
    single = isinstance(shapes, abstract.SplineGeometry) or not isinstance(shapes, Iterable)
    for number, shape in enumerate([shapes] if single else shapes, 1):
        with about(f"shape {number}"):
            if not isinstance(shape, abstract.Surface | abstract.Volume):
                raise InputError(
                    f"is a {type(shape).__name__}; give geomdl surfaces, geomdl volumes, or paths"
                )
            net = {"points": shape.ctrlpts, "weights": list(shape.weights) if shape.rational else None}
            record = {
                "control_points": net,
                "trims": [_trim_record(trim) for trim in getattr(shape, "trims", ())],
            }
            for axis in "uvw"[: shape.pdimension]:
                record |= {
                    f"{key}_{axis}": getattr(shape, f"{key}_{axis}") for key in ("degree", "knotvector")
                }
                record[f"size_{axis}"] = getattr(shape, f"ctrlpts_size_{axis}")
            label = f"face {number}" if shape.pdimension == 2 else f"patch {number - 1}"
            contents.add(label, spline_from_record(record), "" if shape.name == _DEFAULT_NAME else shape.name)
    return contents


def to_geomdl(volume: Spline) -> Any:
    """A geomdl NURBS.Volume, or a BSpline.Volume if all weights are equal."""
    record = record_of(volume)
    net = record["control_points"]["points"]
    if volume.rational:
        net = [[x * w, y * w, z * w, w] for (x, y, z), w in zip(net, record["control_points"]["weights"])]
    shape = (NURBS if volume.rational else BSpline).Volume(normalize_kv=False)
    shape.degree = list(volume.degrees)
    shape.set_ctrlpts(net, *volume.shape)
    shape.knotvector = [record[f"knotvector_{axis}"] for axis in "uvw"]
    return shape
