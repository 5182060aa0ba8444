"""The one table of formats that hold splines, by suffix."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from volparam.errors import InputError
from volparam.formats import geomdl_json, geopdes, gismo_xml, gotools_g2
from volparam.formats.iges import faces as iges
from volparam.formats.mfem import reader as mfem
from volparam.formats.names import BREP_SUFFIX, MESH_SUFFIXES, RHINO_SUFFIX, STEP_SUFFIXES
from volparam.formats.shapes import Contents, SolidSorter, as_one_solid
from volparam.formats.solid_choice import EVERY_BODY, Choice
from volparam.formats.text import decode

READERS: dict[str, Callable[[str, float], Contents]] = {
    ".json": geomdl_json.read,
    ".xml": gismo_xml.read,
    ".g2": gotools_g2.read,
    ".igs": iges.read,
    ".iges": iges.read,
    ".txt": geopdes.read,
    ".mesh": mfem.read,
}
SUFFIXES = (*READERS, RHINO_SUFFIX, *STEP_SUFFIXES, BREP_SUFFIX, *MESH_SUFFIXES)
_IMAGE = (
    "is an image, and no surface. Extract the surface of its label, as 3D Slicer or ParaView's Contour does, "
    "and save that as STL"
)
# Files that hold a shape in a form that is not read, and what to do about it.
_UNREAD = {
    ".vtp": "is VTK PolyData, which is not read. Convert it to STL, PLY or OBJ, as ParaView's Save Data does",
    **dict.fromkeys(
        (".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd", ".vti", ".dcm", ".tif", ".tiff"), _IMAGE
    ),
    **dict.fromkeys(
        (".gz", ".zip"), "is compressed. Unpack it, or if it holds a STEP file, give it the suffix .stpZ"
    ),
}
# Files with these suffixes are mostly something else, so in a folder their start decides.
_RECOGNISERS = {".txt": geopdes.recognises, ".mesh": mfem.recognises}
_START_BYTES = 1 << 16


def looks_like_a_model(path: Path) -> bool:
    """For choosing among the files in a folder."""
    suffix = path.suffix.lower()
    if suffix not in _RECOGNISERS:
        return suffix in SUFFIXES
    with suppress(OSError, InputError), path.open("rb") as file:
        return _RECOGNISERS[suffix](decode(file.read(_START_BYTES)))
    return False


def refuse_unread(path: Path) -> None:
    """Before the file is opened, since an image may be large."""
    for suffix, refusal in _UNREAD.items():
        if path.name.lower().endswith(suffix):
            raise InputError(refusal)


def read_contents(
    path: Path, data: bytes, tolerance: float, choice: Choice = EVERY_BODY, sort: SolidSorter = as_one_solid
) -> Contents:
    """The `choice` is among a Rhino file's solids, of which `sort` finds those that are not joined."""
    if path.suffix.lower() == RHINO_SUFFIX:
        from volparam.formats.rhino import reader as rhino

        return rhino.read(data, tolerance, choice, sort)
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(f"has an unknown suffix; give one of {', '.join(SUFFIXES)}")
    return reader(decode(data), tolerance)
