"""A model as the text of any format."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from volparam.errors import InputError, about
from volparam.formats import geomdl_json, geopdes, gismo_xml, gotools_g2, lsdyna, vtu
from volparam.formats.iges import writer as iges
from volparam.formats.mfem import writer as mfem
from volparam.formats.names import export_format
from volparam.patches.model import Model
from volparam.patches.topology import AXES, SIDES, Topology
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap


def _label(topology: Topology, patch: int, side: int) -> str:
    """With ids to keep, a side's label is its id."""
    if topology.plain:
        return SIDES[side]
    number = topology.boundary_ids[patch, side]
    return f"id{number}" if number <= iges.LONGEST_ID else ""


def _surfaces(model: Model, iso: Sequence[tuple[str, float]]) -> list[tuple[str, Spline]]:
    """The outer sides and each patch's iso-surfaces."""
    surfaces = [(_label(model.topology, *end), face) for end, face in model.outer_faces.items()]
    for axis, value in dict.fromkeys(iso):
        if axis not in tuple(AXES) or not 0 <= value <= 1:
            raise InputError(
                f"--iso {axis}={value:g} is no iso-surface; give u, v or w and a value from 0 to 1"
            )
        if 0 < value < 1 or not model.lone:
            surfaces += [
                (f"{axis}={value:.15g}", patch.section(AXES.index(axis), value)) for patch in model.patches
            ]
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
    model = mapping.model.with_seams_joined()
    writers: dict[str, Callable[[], str]] = {
        "geomdl": lambda: geomdl_json.write(mapping.model, header),
        "gismo": lambda: gismo_xml.write_model(model),
        "gotools": lambda: gotools_g2.write(*model.patches),
        "geopdes": lambda: geopdes.write(model),
        "mfem": lambda: mfem.write(model),
        "lsdyna": lambda: lsdyna.write(model),
        "vtk": lambda: vtu.write(mapping, samples),
        "iges": lambda: iges.write(_surfaces(model, iso), header.get("units")),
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
