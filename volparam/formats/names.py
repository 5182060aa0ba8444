"""The suffixes of the inputs, apart from their code so that `--help` need not load it."""

from pathlib import Path

SCENE_SUFFIXES = (".3mf", ".glb", ".gltf")
MESH_SUFFIXES = (".stl", ".obj", ".ply", ".off", *SCENE_SUFFIXES)
STEP_SUFFIXES, IGES_SUFFIXES, BREP_SUFFIX = (".step", ".stp", ".stpz"), (".igs", ".iges"), ".brep"
RHINO_SUFFIX = ".3dm"


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in MESH_SUFFIXES


def is_step(path: Path) -> bool:
    return path.suffix.lower() in STEP_SUFFIXES


def is_solid(path: Path) -> bool:
    return is_step(path) or path.suffix.lower() == BREP_SUFFIX


def is_iges(path: Path) -> bool:
    return path.suffix.lower() in IGES_SUFFIXES


def needs_fit(path: Path) -> bool:
    """Whether the name says so. A file of faces may turn out to be a solid too."""
    return is_mesh(path) or is_solid(path)
