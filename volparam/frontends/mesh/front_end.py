"""The step before the stages for a mesh: it becomes patches with spline boundaries."""

from dataclasses import replace

from volparam.boundary.fit_record import FitRecord, suggested_tolerance
from volparam.boundary.record import Boundary
from volparam.errors import InputError, about
from volparam.formats.hexahedra.layout import read_hexahedra
from volparam.frontends.blocks.hexahedra import blocks_for, with_first_knots
from volparam.frontends.mesh.cleaning import Scan
from volparam.frontends.mesh.fit.search import DEGREE, Fit, fit
from volparam.frontends.mesh.hausdorff import VOLUME_TOLERANCE, Distances, volume_error
from volparam.frontends.reading import Source
from volparam.geometry.triangles import Triangles
from volparam.options import Options, layout_files
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import counted
from volparam.validity.spline_map import SplineMap
from volparam.validity.warm_up import load_kernels


def read_blocks(surface: Triangles, genus: int, kind: str, options: Options) -> Model | None:
    """The user's layout for this "mesh" or "solid", if there is one."""
    for path in layout_files(options):
        with about(path):
            return blocks_for(surface, genus, kind, read_hexahedra(path))
    return None


def refuse_blocks(options: Options) -> None:
    if options.layout == "blocks":
        raise InputError("is a mesh, and --layout blocks needs faces; give coarse hexahedra by --layout FILE")


def handle_remedy(scan: Scan) -> str:
    return (
        f"The mesh has {counted(scan.genus, 'handle')} (genus {scan.genus}), which one patch cannot follow; "
        "give coarse hexahedra with as many handles by --layout FILE"
    )


def _wrong_volume(model: Model, scan: Scan) -> str | None:
    error = volume_error(model, scan.surface)
    if abs(error) <= VOLUME_TOLERANCE:
        return None
    return f"Its volume is {error:+.1%} off the mesh's, and may be only {VOLUME_TOLERANCE:.0%}"


def _warn_of_lost_handles(scan: Scan, options: Options, monitor: Monitor) -> None:
    if scan.genus and not layout_files(options):
        monitor.tell("warning", f"the mesh has {counted(scan.genus, 'handle')} that the model lacks")


def _remedy(scan: Scan, found: Fit, options: Options, monitor: Monitor) -> str:
    reached = suggested_tolerance(max(found.distance.largest, options.fit_tolerance))
    accept = f"--fit-tolerance {min(reached, 0.5):.2g}"
    if scan.genus and not layout_files(options):
        return handle_remedy(scan)
    if monitor.cut_short:
        return "The time ran out; raise --time-limit"
    if found.distance.largest <= options.fit_tolerance and (wrong := _wrong_volume(found.model, scan)):
        # A wider tolerance would not help.
        more = f"raise --max-control-points (now {options.max_control_points}), or " * found.full
        return f"{wrong}, as happens to a thin wall; {more}give blocks that follow the wall by --layout FILE"
    if found.full:
        return f"Raise --max-control-points (now {options.max_control_points}), or try {accept}"
    if layout_files(options):
        return f"Give the layout blocks of its own there, or try {accept}"
    return f"Try {accept}, or give blocks that follow the shape there by --layout FILE"


def boundary_of(mapping: SplineMap, record: FitRecord, options: Options) -> Boundary:
    if mapping.model.lone:
        return replace(Boundary.of_model(mapping.model, options.tolerance), fit=record)
    return Boundary(mapping, [], mapping.survey.diagonal, options.tolerance, fit=record)


def fitted(scan: Scan, options: Options, monitor: Monitor) -> Boundary:
    """The closest fit. Unless it is valid and within the tolerance, `admit` refuses it."""
    refuse_blocks(options)
    if blocks := read_blocks(scan.surface, scan.genus, "mesh", options):
        blocks = with_first_knots(
            blocks, scan.surface.diagonal, options.degree or DEGREE, options.max_control_points
        )
    load_kernels(monitor)
    with monitor.stage("fit"):
        found = fit(scan, blocks, options, monitor)
    remedy = None if found.done else _remedy(scan, found, options, monitor)
    if found.done:
        _warn_of_lost_handles(scan, options, monitor)
    with monitor.outside_grace():
        return boundary_of(
            SplineMap(found.model), FitRecord(found.distance, options.fit_tolerance, remedy), options
        )


def refitted(scan: Scan, stored: Source, options: Options, monitor: Monitor) -> Boundary | None:
    """A stored fit, if it is measured and proved anew to be one."""
    try:
        model = Model.of(stored.volumes, stored.topology)
        distance = Distances(model, scan.surface).summary()
        boundary = boundary_of(
            SplineMap(model), FitRecord(distance, options.fit_tolerance, resumed=True), options
        )
    except (InputError, ValueError):  # its list of interfaces was edited
        return None
    if distance.largest > options.fit_tolerance or _wrong_volume(model, scan):
        return None
    if not boundary.mapping.certificate.valid:
        return None
    _warn_of_lost_handles(scan, options, monitor)
    return boundary
