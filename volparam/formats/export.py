"""A model as the content of a file in any format."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from volparam.boundary.fit_record import FitRecord
from volparam.elements.mesh import Figures
from volparam.elements.meshing import element_mesh
from volparam.errors import InputError, about
from volparam.export_options import ELEMENT_FORMATS, ExportOptions
from volparam.formats import abaqus_inp, geomdl_json, geopdes, gismo_xml, gmsh_msh, gotools_g2, lsdyna, vtu
from volparam.formats.iges import writer as iges
from volparam.formats.mfem import writer as mfem
from volparam.formats.names import export_format
from volparam.formats.set_names import named_sets
from volparam.formats.sizes import brief_of
from volparam.patches.model import Model
from volparam.patches.topology import AXES, SIDES, Topology
from volparam.runtime.monitor import Monitor
from volparam.sizing.brief import Brief
from volparam.sizing.splines import refined
from volparam.spline.tensor import Spline
from volparam.validity.spline_map import SplineMap

# The spline formats whose solver does not refine, and which so get a size fit for analysis.
_SIZED_BY_DEFAULT = ("lsdyna",)


class Export(NamedTuple):
    """A file's `content`, and the `figures` of its finite elements or its spline, if that was `refined`."""

    content: bytes
    figures: Figures | None = None
    refined: SplineMap | None = None


def _label(topology: Topology, patch: int, side: int) -> str:
    """With ids to keep, a side's label is its id."""
    if topology.plain:
        return SIDES[side]
    number = topology.boundary_ids[patch, side]
    return f"id{number}" if number <= iges.LONGEST_ID else ""


def _side_names(model: Model) -> list[str]:
    """For each outer side, the name of the group that its id stands for, if that has one."""
    topology = model.topology
    sets = sorted(named_sets(topology), key=lambda each: len(each.groups))
    names = {group: each.name for each in sets for group in each.groups}
    return [names.get(int(topology.boundary_ids[end]), "") for end in model.outer_faces]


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


def _spline_text(mapping: SplineMap, name: str, header: dict[str, Any], options: ExportOptions) -> str:
    model = mapping.model.with_seams_joined()
    writers: dict[str, Callable[[], str]] = {
        "geomdl": lambda: geomdl_json.write(mapping.model, header),
        "gismo": lambda: gismo_xml.write_model(model),
        "gotools": lambda: gotools_g2.write(*model.patches),
        "geopdes": lambda: geopdes.write(model),
        "mfem": lambda: mfem.write(model),
        "lsdyna": lambda: lsdyna.write(model),
        "vtk": lambda: vtu.write(mapping, options.samples),
        "iges": lambda: iges.write(_surfaces(model, options.iso), header.get("units"), _side_names(model)),
    }
    return writers[name]()


def _splines(mapping: SplineMap, name: str, header: dict[str, Any], options: ExportOptions) -> Export:
    finer, by_default = mapping, name in _SIZED_BY_DEFAULT
    if by_default or options.has_sizes or options.degree:
        finer = refined(
            brief_of(mapping, options, FitRecord.from_dict(header.get("fit"))), options.degree, by_default
        )
        header = header | {"geometry_digest": geomdl_json.geometry_digest(finer.model.patches)}
    content = _spline_text(finer, name, header, options).encode(errors="replace")
    return Export(content, refined=None if finer is mapping else finer)


def _finite_elements(
    brief: Brief, name: str, units: str | None, options: ExportOptions, monitor: Monitor
) -> Export:
    mesh = element_mesh(brief, options, name == "abaqus", monitor)
    reduced = options.integration == "reduced" if options.integration else not options.samples
    # Unlike a join, this never holds the text twice.
    content = io.BytesIO()
    content.writelines(
        abaqus_inp.write(mesh, units, reduced) if name == "abaqus" else gmsh_msh.write(mesh, units)
    )
    return Export(content.getvalue(), mesh.figures)


def exported(
    mapping: SplineMap,
    path: Path,
    header: dict[str, Any],
    options: ExportOptions,
    format_name: str | None = None,
    monitor: Monitor | None = None,
) -> Export:
    """`mapping` in the named format, or that of the path's suffix. `header` is as in a result."""
    with about(path):
        name = export_format(format_name or path.suffix)
        options.check_formats([name])
        if name not in ELEMENT_FORMATS:
            return _splines(mapping, name, header, options)
        brief = brief_of(mapping, options, FitRecord.from_dict(header.get("fit")))
        return _finite_elements(brief, name, header.get("units"), options, monitor or Monitor())
