"""The boundary groups or the bodies of a shape or a model, as a scene."""

import colorsys
import re
from dataclasses import dataclass

from volparam.fitting.icp.grids import Grids
from volparam.frontends.base import Group
from volparam.geometry.triangles import Triangles
from volparam.patches.model import Model
from volparam.patches.space import patch_of
from volparam.pipeline.report import Report
from volparam.shapes.assembly import Body
from volparam.views.cells import Cells, faces_of

# A model's boundary is drawn with about so many quads, and with these steps across a cell.
_QUADS, _LEAST_STEPS, _MOST_STEPS = 8000, 2, 16
# Points of two sides are one within this share of the diagonal, so that only a group's own border shows.
_SAME = 1e-7
# Hues a golden angle apart differ for neighbours, however many there are.
_GOLDEN = 0.381966


@dataclass(frozen=True)
class GroupScene:
    """`cells` whose patches are boundary ids. Each has one of the `colours`, a `tag` and a `description`.

    An id that is in several groups has the colour of the last, and a description that names them all.
    """

    title: str
    cells: Cells
    colours: list[str]
    tags: list[str]
    descriptions: list[str]


def groups_of_model(model: Model, listed: list[Report]) -> list[Group]:
    """Those `listed` in its report."""
    grids = Grids(model, _QUADS, _LEAST_STEPS, _MOST_STEPS)
    skin, ids = grids.skin_of(model), grids.boundary_ids(model)[grids.triangles[:, 0]]
    return [
        Group(
            each["id"],
            each["name"],
            each["area"],
            each["side_ids"],
            [skin.part(ids == k) for k in each["side_ids"]],
        )
        for each in listed
    ]


def _hue(rank: int, bold: bool) -> str:
    shares = colorsys.hsv_to_rgb((0.08 + rank * _GOLDEN) % 1, 0.7 if bold else 0.28, 0.92)
    return "#" + "".join(f"{round(255 * share):02x}" for share in shares)


def _colour(group: Group, rank: int) -> str:
    """A group that is a colour keeps it. Other named groups are bold, and nameless ones pale."""
    if given := re.fullmatch("colour_([0-9a-f]{6})", group.name or ""):
        return f"#{given[1]}"
    return _hue(rank, bold=bool(group.name))


def _label(group: Group) -> str:
    return f"{group.number} {group.name}" if group.name else str(group.number)


def group_scene(title: str, groups: list[Group], up: str) -> GroupScene:
    pieces: dict[int, Triangles] = {}
    owners: dict[int, list[tuple[int, Group]]] = {}
    for rank, group in enumerate(groups):
        pieces |= zip(group.ids, group.triangles)
        for number in group.ids:
            owners.setdefault(number, []).append((rank, group))
    welded = [piece.welded(_SAME * piece.diagonal) for piece in pieces.values()]
    cells = faces_of(welded, range(len(pieces)), 2 - "xyz".index(up))
    colours = [_colour(group, rank) for *_, (rank, group) in owners.values()]
    tags = [", ".join(_label(group) for _, group in own) for own in owners.values()]
    descriptions = [
        "; ".join(f"group {_label(group)}, area {group.area:.6g}" for _, group in own)
        for own in owners.values()
    ]
    return GroupScene(title, cells, colours, tags, descriptions)


def bodies_of_model(model: Model, listed: list[Report]) -> list[Body]:
    """Those `listed` in its report, each with its outside and its borders."""
    walled = Model.of(model.patches, model.topology.of_bodies(model.topology.materials))
    grids = Grids(walled, _QUADS, _LEAST_STEPS, _MOST_STEPS)
    skin, materials = (
        grids.skin_of(walled),
        model.topology.materials[patch_of(grids.params)][grids.triangles[:, 0]],
    )
    return [
        Body(each["id"], each["name"], each["volume"], skin.part(materials == each["id"])) for each in listed
    ]


def body_scene(title: str, bodies: list[Body], up: str) -> GroupScene:
    """Each body is one of the scene's patches."""
    surfaces = [body.surface.welded(_SAME * body.surface.diagonal) for body in bodies]
    return GroupScene(
        title,
        faces_of(surfaces, range(len(bodies)), 2 - "xyz".index(up)),
        [_hue(rank, bold=True) for rank in range(len(bodies))],
        [f"{body.number} {body.name or ''}".strip() for body in bodies],
        [f"{body.title}, volume {body.volume:.6g}" for body in bodies],
    )
