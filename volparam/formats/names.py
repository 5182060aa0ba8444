"""The formats' names and suffixes, apart from their code so that `--help` need not load it."""

from pathlib import Path

from volparam.errors import InputError

MESH_SUFFIXES = (".stl", ".obj", ".ply", ".off")
STEP_SUFFIXES, IGES_SUFFIXES = (".step", ".stp"), (".igs", ".iges")
RHINO_SUFFIX = ".3dm"
EXPORT_SUFFIXES = {
    "geomdl": ".json",
    "gismo": ".xml",
    "gotools": ".g2",
    "geopdes": ".txt",
    "mfem": ".mesh",
    "lsdyna": ".k",
    "vtk": ".vtu",
    "iges": ".igs",
    "abaqus": ".inp",
    "gmsh": ".msh",
}
EXPORT_CHOICES = [*EXPORT_SUFFIXES, *(suffix[1:] for suffix in EXPORT_SUFFIXES.values())]


def export_format(name: str) -> str:
    """The format that has this name or suffix."""
    wanted = name.lower().removeprefix(".")
    for known, suffix in EXPORT_SUFFIXES.items():
        if wanted in (known, suffix[1:]):
            return known
    raise InputError(
        f"{name!r} names no export format; use a suffix or --format from: {', '.join(EXPORT_CHOICES)}"
    )


def export_path(result: Path, name: str) -> Path:
    """Where an export of `result` in this format goes."""
    return result.with_suffix(EXPORT_SUFFIXES[export_format(name)])


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in MESH_SUFFIXES


def is_step(path: Path) -> bool:
    return path.suffix.lower() in STEP_SUFFIXES


def is_iges(path: Path) -> bool:
    return path.suffix.lower() in IGES_SUFFIXES


def needs_fit(path: Path) -> bool:
    """Whether the name says so. A file of faces may turn out to be a solid too."""
    return is_mesh(path) or is_step(path)
