"""A volume as the text of any format."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from volparam.analysis.places import AXES, SIDES
from volparam.analysis.spline_map import SplineMap
from volparam.errors import InputError, about
from volparam.formats import geomdl_json, geopdes, gismo_xml, gotools_g2, mfem_mesh, vtu
from volparam.formats.iges import writer as iges
from volparam.formats.names import export_format
from volparam.spline.tensor import Spline


def _surfaces(volume: Spline, iso: Sequence[tuple[str, float]]) -> dict[str, Spline]:
    surfaces = dict(zip(SIDES, volume.sides()))
    for axis, value in iso:
        if axis not in tuple(AXES) or not 0 <= value <= 1:
            raise InputError(
                f"--iso {axis}={value:g} is no iso-surface; give u, v or w and a value from 0 to 1"
            )
        surfaces[f"{axis}={value:.15g}"] = volume.section(AXES.index(axis), value)
    return surfaces


def export_text(
    mapping: SplineMap,
    path: Path,
    header: dict[str, Any],
    format_name: str | None = None,
    samples: int | None = None,
    iso: Sequence[tuple[str, float]] = (),
) -> str:
    """`mapping` in the named format, or that of the path's suffix. `header` is as in a result."""
    volume = mapping.volume
    writers: dict[str, Callable[[], str]] = {
        "geomdl": lambda: geomdl_json.write(volume, header),
        "gismo": lambda: gismo_xml.write(volume),
        "gotools": lambda: gotools_g2.write(volume),
        "geopdes": lambda: geopdes.write(volume),
        "mfem": lambda: mfem_mesh.write(volume),
        "vtk": lambda: vtu.write(mapping, samples),
        "iges": lambda: iges.write(_surfaces(volume, iso), header.get("units")),
    }
    with about(path):
        name = export_format(format_name or path.suffix)
        if samples is not None and (name != "vtk" or samples < 1):
            raise InputError(
                "--samples takes a positive count and applies to .vtu alone; drop it or change the format"
            )
        if iso and name != "iges":
            raise InputError("--iso applies to .igs alone; drop it or change the format")
        return writers[name]()
