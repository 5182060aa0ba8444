"""3MF and glTF through trimesh. They place meshes by transforms, and have a unit."""

import io
import json
import re
from pathlib import Path

import numpy as np

from volparam import limits
from volparam.errors import InputError, printable
from volparam.formats import json_text
from volparam.formats.archives import check_archive
from volparam.formats.marks import Objects
from volparam.formats.mesh_files import check_triangles, parsing
from volparam.formats.text import decode, quoted, read_bytes
from volparam.geometry.triangles import Triangles

_UNITS = {"micron": "um", "millimeter": "mm", "centimeter": "cm", "inch": "in", "foot": "ft", "meter": "m"}
# trimesh takes the points of a compressed glTF for zeros.
_COMPRESSED = re.compile(rb'"extensionsRequired"\s*:\s*\[[^]]*"(\w+_(?:draco_mesh|meshopt)_compression)"')
_RANDOM_ENDING = re.compile(r"_?(?=[0-9a-f]*[0-9])([0-9a-f]{6}|[0-9a-f]{12,})$")
_MADE_UP = re.compile(r"(GLTF|geometry|world)?[\d_]*")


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


def _name_of(node: str, mesh: str) -> str:
    """Without what trimesh makes up: a name where there is none, and a random ending to a repeated one."""
    names = (_RANDOM_ENDING.sub("", name) for name in (node, mesh))
    return printable(next((name for name in names if not _MADE_UP.fullmatch(name)), ""))


def read_scene(data: bytes, path: Path) -> tuple[Triangles, Objects, str | None]:
    """All its triangles in their places, the nodes that they belong to, and their unit."""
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
        nodes = [
            node
            for node in scene.graph.nodes_geometry
            if isinstance(scene.geometry[scene.graph[node][1]], trimesh.Trimesh)
        ]
        placed = [(move, scene.geometry[name]) for move, name in map(scene.graph.get, nodes)]
        names = [_name_of(str(node), str(scene.graph[node][1])) for node in nodes]
        # trimesh keeps the order of the meshes, but not that of the nodes.
        order = {name: rank for rank, name in enumerate(scene.geometry)}
        ranks = [order[scene.graph[node][1]] for node in nodes]
        limits.check_triangles(sum(len(mesh.faces) for _, mesh in placed))
        meshes = [Triangles(np.zeros((0, 3)), np.zeros((0, 3), np.int64))]
        for move, mesh in placed:
            meshes.append(Triangles(trimesh.transform_points(mesh.vertices, move), np.asarray(mesh.faces)))
    for mesh in meshes[1:] or meshes:
        check_triangles(mesh)
    labels = np.repeat(np.arange(len(names)), [len(mesh.faces) for mesh in meshes[1:]])
    units = _UNITS.get(str(scene.units).removesuffix("s"))
    return Triangles.joined(meshes), Objects(labels, names, ranks), units
