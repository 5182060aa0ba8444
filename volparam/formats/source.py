"""Reading input: one or several files that together hold six faces, volumes, or a mesh."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from volparam import limits
from volparam.boundary.face import Face
from volparam.errors import InputError, about, printable
from volparam.formats import geomdl_json, geopdes, gismo_xml, gotools_g2
from volparam.formats.iges import faces as iges
from volparam.formats.mesh_files import read_triangles
from volparam.formats.mfem import reader as mfem
from volparam.formats.names import MESH_SUFFIXES, is_mesh
from volparam.formats.shapes import Contents
from volparam.formats.text import decode, read_bytes
from volparam.meshes.cleaning import Scan, cleaned
from volparam.patches.topology import Topology
from volparam.runtime.seal import digest_of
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
SUFFIXES = (*READERS, *MESH_SUFFIXES)
# Files with these suffixes are mostly something else, so in a folder their start decides.
_RECOGNISERS = {".txt": geopdes.recognises, ".mesh": mfem.recognises}
_START_BYTES = 1 << 16


@dataclass(frozen=True)
class Source:
    """Six faces, a `mesh`, or `volumes` and what the files say of their `topology`.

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
    topology = Topology.joined(listed) if volumes else Topology.unknown(1)
    header = parts[0].header if volumes else {}
    changes = [change for part in parts for change in part.changes]
    return Source(name, faces, volumes, next(iter(units), None), digest, header, changes, topology)


def name_of(paths: Sequence[Path]) -> str:
    return ", ".join(printable(path) for path in paths)


def _read_mesh(path: Path) -> Source:
    with about(path):
        data = read_bytes(path)
        scan = cleaned(read_triangles(data, path.suffix.lower()))
    return Source(name_of([path]), [], [], digest=digest_of([data]), changes=scan.changes, mesh=scan)


def read_source(paths: Sequence[Path], tolerance: float) -> Source:
    if any(map(is_mesh, paths)):
        if len(paths) > 1:
            raise InputError(
                f"{name_of(paths)}: a mesh is a whole model; give it alone, or use `volparam batch`"
            )
        return _read_mesh(paths[0])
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
