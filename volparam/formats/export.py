"""A model as the content of a file in any format."""

import io
import pkgutil
from typing import Any, NamedTuple

from volparam.boundary.fit_record import FitRecord
from volparam.elements.mesh import Figures
from volparam.elements.meshing import element_mesh
from volparam.export_options import ExportOptions
from volparam.formats.exporters import Exporter, check_options
from volparam.formats.geomdl_json import geometry_digest
from volparam.formats.sizes import brief_of
from volparam.runtime.monitor import current_monitor
from volparam.sizing.splines import refined
from volparam.validity.spline_map import SplineMap


class Export(NamedTuple):
    """A file's `content`, and the `figures` of its finite elements or its spline, if that was `refined`."""

    content: bytes
    figures: Figures | None = None
    refined: SplineMap | None = None


def _written(exporter: Exporter, **values: Any) -> Any:
    write = pkgutil.resolve_name(f"volparam.formats.{exporter.writer}")
    return write(*(values[name] for name in exporter.arguments))


def exported(
    mapping: SplineMap, exporter: Exporter, header: dict[str, Any], options: ExportOptions
) -> Export:
    """`header` is as in a result."""
    check_options(options, [exporter])
    units, fit = header.get("units"), FitRecord.from_dict(header.get("fit"))
    if exporter.holds_elements:
        # Only formats that take a rule of integration have hexahedra of 20 nodes.
        mesh = element_mesh(
            brief_of(mapping, options, fit), options, "integration" in exporter.takes, current_monitor()
        )
        reduced = options.integration == "reduced" if options.integration else not options.samples
        # Unlike a join, this never holds the text twice.
        (content := io.BytesIO()).writelines(_written(exporter, mesh=mesh, units=units, reduced=reduced))
        return Export(content.getvalue(), mesh.figures)
    finer = mapping
    if exporter.sized or options.has_sizes or options.degree:
        finer = refined(brief_of(mapping, options, fit), options.degree, exporter.sized)
        header = header | {"geometry_digest": geometry_digest(finer.model.patches)}
    models = {"mapping": finer, "stored_model": finer.model, "model": finer.model.with_seams_joined()}
    text = _written(exporter, **models, header=header, units=units, samples=options.samples, iso=options.iso)
    return Export(text.encode(errors="replace"), refined=None if finer is mapping else finer)
