"""3MF and glTF through trimesh. They place meshes by transforms, and have a unit."""

import io
import json
import re
from pathlib import Path

import numpy as np

from volparam import limits
from volparam.errors import InputError
from volparam.formats import json_text
from volparam.formats.archives import check_archive
from volparam.formats.mesh_files import check_triangles, parsing
from volparam.formats.text import decode, quoted, read_bytes
from volparam.geometry.triangles import Triangles

_UNITS = {"micron": "um", "millimeter": "mm", "centimeter": "cm", "inch": "in", "foot": "ft", "meter": "m"}
# trimesh takes the points of a compressed glTF for zeros.
_COMPRESSED = re.compile(rb'"extensionsRequired"\s*:\s*\[[^]]*"(\w+_(?:draco_mesh|meshopt)_compression)"')


class _Buffers:
    """The files that a .gltf names. Only those in its own folder or below are read."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.resolve()

    def __getitem__(self, name: str) -> bytes:
        from urllib.parse import unquote

        path = (self._folder / unquote(name)).resolve()
        if not (path.is_relative_to(self._folder) and path.is_file()):
            raise InputError(f"needs the file {quoted(name)} beside it; put it there, or export as .glb")
        return read_bytes(path)


def read_scene(data: bytes, path: Path) -> tuple[Triangles, str | None]:
    """All its triangles in their places, and their unit."""
    import trimesh

    if (suffix := path.suffix.lower()) == ".gltf":
        # For one that it cannot parse, trimesh would read any model.gltf beside it.
        data = json.dumps(json_text.parse(decode(data))).encode()
    if suffix == ".3mf":
        check_archive(data)
    elif extension := _COMPRESSED.search(data):
        raise InputError(
            f"is compressed by {extension[1].decode()}, which is not read; export it uncompressed"
        )
    with parsing(suffix):
        buffers: trimesh.resolvers.ResolverLike = _Buffers(path.parent)  # type: ignore[assignment]
        scene = trimesh.load_scene(io.BytesIO(data), suffix[1:], buffers, process=False, skip_materials=True)
        placed = [
            (move, scene.geometry[name]) for move, name in map(scene.graph.get, scene.graph.nodes_geometry)
        ]
        placed = [(move, mesh) for move, mesh in placed if isinstance(mesh, trimesh.Trimesh)]
        limits.check_triangles(sum(len(mesh.faces) for _, mesh in placed))
        meshes = [Triangles(np.zeros((0, 3)), np.zeros((0, 3), np.int64))]
        for move, mesh in placed:
            meshes.append(Triangles(trimesh.transform_points(mesh.vertices, move), np.asarray(mesh.faces)))
    for mesh in meshes[1:] or meshes:
        check_triangles(mesh)
    return Triangles.joined(meshes), _UNITS.get(str(scene.units).removesuffix("s"))
