"""The suffixes of the inputs, apart from their code so that `--help` need not load it."""

from pathlib import Path

MESH_SUFFIXES = (".stl", ".obj", ".ply", ".off")
STEP_SUFFIXES, IGES_SUFFIXES = (".step", ".stp"), (".igs", ".iges")
RHINO_SUFFIX = ".3dm"


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in MESH_SUFFIXES


def is_step(path: Path) -> bool:
    return path.suffix.lower() in STEP_SUFFIXES


def is_iges(path: Path) -> bool:
    return path.suffix.lower() in IGES_SUFFIXES


def needs_fit(path: Path) -> bool:
    """Whether the name says so. A file of faces may turn out to be a solid too."""
    return is_mesh(path) or is_step(path)
