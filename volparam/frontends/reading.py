"""Reading input: one or several files that together hold six faces, volumes, a solid or a mesh."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from volparam import limits
from volparam.errors import InputError, about, printable
from volparam.formats import geomdl_json, geopdes, gismo_xml, gotools_g2
from volparam.formats.iges import faces as iges
from volparam.formats.mesh_files import checked_triangles
from volparam.formats.mfem import reader as mfem
from volparam.formats.names import MESH_SUFFIXES, STEP_SUFFIXES, is_iges, is_mesh, needs_fit
from volparam.formats.shapes import Contents, Face
from volparam.formats.text import decode, read_bytes
from volparam.frontends.faces.arrange import arrange, measure_gaps
from volparam.frontends.mesh.cleaning import Scan, cleaned
from volparam.frontends.mesh.reading import read_scan
from volparam.frontends.solid.occ import process
from volparam.frontends.solid.part import Part
from volparam.options import Options, layout_files
from volparam.patches.boundary_groups import merged
from volparam.patches.topology import Topology
from volparam.runtime.checksum import digest_of
from volparam.spline.measure import diagonal
from volparam.spline.tensor import Spline

READERS: dict[str, Callable[[str, float], Contents]] = {
    ".json": geomdl_json.read,
    ".xml": gismo_xml.read,
    ".g2": gotools_g2.read,
    ".igs": iges.read,
    ".iges": iges.read,
    ".txt": geopdes.read,
    ".mesh": mfem.read,
}
SUFFIXES = (*READERS, *STEP_SUFFIXES, *MESH_SUFFIXES)
# Files with these suffixes are mostly something else, so in a folder their start decides.
_RECOGNISERS = {".txt": geopdes.recognises, ".mesh": mfem.recognises}
_START_BYTES = 1 << 16
# Open CASCADE counts as hung after so many seconds, and so many more for each MB.
_PATIENCE, _PATIENCE_A_MB = 60, 10


@dataclass(frozen=True)
class Source:
    """Six faces, a `mesh`, a solid `part`, or `volumes` and what the files say of their `topology`.

    One volume has its six faces too.
    `header` is the `volparam` entry of a result, and `digest` identifies the input's bytes.
    `changes` lists each way in which the shapes differ from what the files hold.
    """

    name: str
    faces: list[Face]
    volumes: list[Spline]
    units: str | None = None
    digest: str | None = None
    header: dict[str, Any] = field(default_factory=dict)
    changes: list[str] = field(default_factory=list)
    topology: Topology = Topology.unknown(1)
    mesh: Scan | None = None
    part: Part | None = None
    from_cad: bool = False  # the part or the mesh is one of a CAD file's solids

    @property
    def fitted_as(self) -> str | None:
        """What it is, if patches must be fitted to it: a "mesh" or a "solid"."""
        if self.mesh:
            return "mesh"
        return "solid" if self.part else None

    @property
    def volume(self) -> Spline | None:
        """The one volume, if there is no other and it does not meet itself."""
        return self.volumes[0] if len(self.volumes) == 1 and not self.topology.interfaces else None


def looks_like_a_model(path: Path) -> bool:
    """For choosing among the files in a folder."""
    suffix = path.suffix.lower()
    if suffix not in _RECOGNISERS:
        return suffix in SUFFIXES
    with suppress(OSError, InputError), path.open("rb") as file:
        return _RECOGNISERS[suffix](decode(file.read(_START_BYTES)))
    return False


def read_contents(path: Path, data: bytes, tolerance: float) -> Contents:
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"has an unknown suffix; give one of {', '.join(SUFFIXES)}")
    return reader(decode(data), tolerance)


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{count} × {kind}" for kind, count in counts.most_common(6))


def source_of(name: str, parts: Sequence[Contents], digest: str | None = None) -> Source:
    """The source that `parts` make up. Refuses anything but six faces, or volumes alone."""
    kinds: Counter[str] = sum((part.kinds for part in parts), Counter())
    volumes = [volume for part in parts for volume in part.volumes]
    refusals = [refusal for part in parts for refusal in part.refusals]
    units = {part.units for part in parts} - {None}
    if kinds.total() != (0 if volumes else 6):
        others: Counter[str] = sum((part.others for part in parts), Counter())
        held = f"{kinds.total()} face{'s' * (kinds.total() != 1)}" + f" ({_counted(kinds)})" * bool(kinds)
        held += f" and {len(volumes)} volume{'s' * (len(volumes) != 1)}" * bool(volumes)
        held += f", besides {_counted(others)}" * bool(others)
        raise InputError(
            f"holds {held}; a boundary is exactly six faces, or one volume. "
            "Give one solid with six four-sided faces, or volumes alone"
            + "".join(f"\n  {refusal}" for refusal in refusals[:1])
        )
    if refusals:
        raise refusals[0]
    if len(units) > 1:
        raise InputError(
            f"the files are in different units ({', '.join(sorted(map(str, units)))}); export them alike"
        )
    faces = [face for part in parts for face in part.faces]
    limits.check_patches(len(volumes))
    limits.check_count(
        sum(volume.weights.size for volume in volumes), limits.CONTROL_POINTS, "control points"
    )
    if len(volumes) == 1:
        faces = [Face(f"side {number}", side) for number, side in enumerate(volumes[0].sides(), 1)]
    listed = [part.topology or Topology.unknown(len(part.volumes)) for part in parts if part.volumes]
    topology, renumbered = merged(listed or [Topology.unknown(1)])
    header = parts[0].header if volumes else {}
    changes = [change for part in parts for change in part.changes] + renumbered
    return Source(name, faces, volumes, next(iter(units), None), digest, header, changes, topology)


def name_of(paths: Sequence[Path]) -> str:
    return ", ".join(printable(path) for path in paths)


def _read_mesh(path: Path) -> Source:
    scan, digest = read_scan(path)
    return Source(name_of([path]), [], [], digest=digest, changes=scan.changes, mesh=scan)


def _read_solid(path: Path, data: bytes, options: Options) -> Source:
    kind = "IGES" if is_iges(path) else "STEP"
    arguments = (decode(data), kind, options.solid, options.tolerance)
    patience = _PATIENCE + _PATIENCE_A_MB * len(data) / 2**20
    part = process.call(
        "volparam.frontends.solid.occ.reading.read", arguments, f"reading a solid from {kind}", patience
    )
    source = Source(
        name_of([path]), [], [], part.units, digest_of([data]), changes=part.changes, from_cad=True
    )
    if isinstance(part, Part):
        return replace(source, part=part)
    scan = cleaned(checked_triangles(part.triangles.points, part.triangles.faces))
    return replace(source, changes=part.changes + scan.changes, mesh=scan)


def _read_iges(path: Path, data: bytes, options: Options) -> Source:
    """Six faces if volparam's own reader can use the file so, and else a solid."""
    contents = read_contents(path, data, options.tolerance)
    if layout_files(options) or (options.solid or 1) > 1:
        return _read_solid(path, data, options)
    try:
        source = source_of(name_of([path]), [contents], digest_of([data]))
        if process.available() and (size := diagonal([face.surface for face in source.faces])):
            measure_gaps(arrange(source.faces, size), size, options.tolerance)
        return source
    except InputError as refusal:
        if not contents.kinds:
            raise
        try:
            return _read_solid(path, data, options)
        except InputError as error:
            if process.available() and contents.kinds.total() > 6:
                raise
            raise InputError(f"{refusal}\nNor is it read as a solid: {error}") from None


def _read_splines(paths: Sequence[Path], tolerance: float) -> Source:
    parts, blobs = [], []
    for path in paths:
        with about(path):
            data = read_bytes(path)
            parts.append(read_contents(path, data, tolerance))
        blobs.append(data)
        if len(paths) > 1:
            parts[-1].faces = [
                replace(face, label=f"{face.label} of {printable(path.name)}") for face in parts[-1].faces
            ]
            parts[-1].refusals = [
                InputError(f"in {printable(path.name)}, {refusal}") for refusal in parts[-1].refusals
            ]
    name = name_of(paths)
    with about(name):
        return source_of(name, parts, digest_of(blobs))


def read_input(paths: Sequence[Path], options: Options) -> Source:
    if len(paths) > 1 and any(map(needs_fit, paths)):
        whole = "a mesh" if any(map(is_mesh, paths)) else "a STEP file"
        raise InputError(
            f"{name_of(paths)}: {whole} is a whole model; give it alone, or use `volparam batch`"
        )
    path = paths[0]
    if len(paths) > 1 or not (needs_fit(path) or is_iges(path)):
        return _read_splines(paths, options.tolerance)
    with about(path):
        if is_mesh(path):
            return _read_mesh(path)
        data = read_bytes(path)
        return _read_iges(path, data, options) if is_iges(path) else _read_solid(path, data, options)


def read_source(paths: Sequence[Path], tolerance: float) -> Source:
    """For files that no other option bears on, such as an earlier result."""
    return read_input(paths, Options(tolerance=tolerance))
