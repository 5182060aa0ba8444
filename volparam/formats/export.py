"""A model as the content of a file in any format."""

import io
import pkgutil
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from volparam.boundary.earlier import Origin
from volparam.boundary.fit_record import FitRecord
from volparam.elements.mesh import Figures
from volparam.elements.meshing import element_mesh
from volparam.export_options import ExportOptions
from volparam.formats.exporters import Exporter, check_options
from volparam.formats.geomdl_json import geometry_digest
from volparam.formats.sizes import brief_of
from volparam.runtime.monitor import current_monitor
from volparam.sizing.brief import Brief
from volparam.sizing.splines import has_longer_spans, refined
from volparam.validity.sizes import patch_lengths
from volparam.validity.spline_map import SplineMap

# libMesh has no hexahedron of a higher degree.
_LIBMESH_DEGREE = 2
# Elements that were chosen for another shape may be too coarse once patches are so many times as long.
# The few beyond this share of the volume do not count.
_MOST_STRETCH, _MOST_OF_IT = 1.5, 0.95


class Export(NamedTuple):
    """A file's `content`, and the `figures` of its finite elements or its spline, if that was `refined`.

    `remarks` say what a user may not expect of it.
    """

    content: bytes
    figures: Figures | None = None
    refined: SplineMap | None = None
    remarks: Sequence[str] = ()


def _written(exporter: Exporter, **values: Any) -> Any:
    write = pkgutil.resolve_name(f"volparam.formats.{exporter.writer}")
    return write(*(values[name] for name in exporter.arguments))


def _remarks_on_carrying(brief: Brief, is_over_limits: Callable[[], bool]) -> Iterator[str]:
    if not brief.origin:
        return
    kept = "its elements keep the numbers of the earlier result"
    remedy = "`volparam run` on this result numbers them anew"
    now, before = (patch_lengths(each.mapping.model) / each.diagonal for each in (brief, brief.origin))
    stretch = np.quantile(
        (now / before).max(axis=1), _MOST_OF_IT, weights=now.prod(axis=1), method="inverted_cdf"
    )
    if brief.limits and is_over_limits():
        yield f"{kept}, so some are now longer than the size that was given; {remedy}"
    elif stretch > _MOST_STRETCH:
        yield f"{kept}, and some are now {stretch:.2g} times as long; {remedy}"


def _of_elements(brief: Brief, exporter: Exporter, units: str | None, options: ExportOptions) -> Export:
    # Only formats that take a rule of integration have hexahedra of 20 nodes.
    mesh = element_mesh(brief, options, "integration" in exporter.takes, current_monitor())
    reduced = options.integration == "reduced" if options.integration else not options.samples
    # Unlike a join, this never holds the text twice.
    (content := io.BytesIO()).writelines(_written(exporter, mesh=mesh, units=units, reduced=reduced))
    remarks = _remarks_on_carrying(brief, lambda: len(mesh.over_limits(brief.limits)) > 0)
    return Export(content.getvalue(), mesh.figures, remarks=list(remarks))


def exported(
    mapping: SplineMap, exporter: Exporter, header: dict[str, Any], options: ExportOptions
) -> Export:
    """`header` is as in a result."""
    check_options(options, [exporter])
    units, finer, remarks = header.get("units"), mapping, list[str]()
    if exporter.holds_elements or exporter.sized or options.has_sizes or options.degree:
        fit, origin = FitRecord.from_dict(header.get("fit")), Origin.from_dict(header.get("origin"))
        brief = brief_of(mapping, options, fit, origin)
        if exporter.holds_elements:
            return _of_elements(brief, exporter, units, options)
        finer = refined(brief, options.degree, exporter.sized, exporter.has_one_degree)
        remarks += _remarks_on_carrying(brief, lambda: has_longer_spans(finer, brief.limits))
        header = header | {"geometry_digest": geometry_digest(finer.model.patches)}
        if finer is not mapping:
            header.pop("origin", None)
    if exporter.has_one_degree and (degree := finer.model.space.stacks[0].degrees[0]) > _LIBMESH_DEGREE:
        stored = max(max(stack.degrees) for stack in mapping.model.space.stacks)
        remedy = f"give --degree {_LIBMESH_DEGREE}" if stored <= _LIBMESH_DEGREE else "give them a .msh"
        remarks.append(f"has degree {degree}, and libMesh and MOOSE read at most {_LIBMESH_DEGREE}; {remedy}")
    models = {"mapping": finer, "stored_model": finer.model, "model": finer.model.with_seams_joined()}
    text = _written(exporter, **models, header=header, units=units, samples=options.samples, iso=options.iso)
    content = text if isinstance(text, bytes) else text.encode(errors="replace")
    return Export(content, refined=None if finer is mapping else finer, remarks=remarks)
