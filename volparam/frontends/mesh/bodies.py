"""Sorting the triangles of some files into bodies.

Files list one closed shell after another, and that tells apart even those that touch. A shell inside another
is a cavity, unless it has a name of its own and faces the same way.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volparam import limits
from volparam.cad.part import TriangulatedPart
from volparam.errors import InputError
from volparam.formats.marks import MarkedTriangles, Objects
from volparam.formats.mesh_files import check_triangles
from volparam.formats.solid_choice import Choice, about_body, described_mesh
from volparam.frontends.mesh.cleaning import NO_VOLUME, Scan, cleaned, corner_labels
from volparam.frontends.mesh.specks import DUST, encloses, is_dust, is_inside, piece_sizes
from volparam.geometry.connectivity import components
from volparam.geometry.half_edges import Edges
from volparam.geometry.triangles import Triangles
from volparam.spline.arrays import Array, box_of, equal_rows, groups_of, off_box, unit

# A point this share of its size behind a shell's largest triangle is inside it.
_JUST_INSIDE = 1e-4
# A shell with holes may be a body if it has this share of the largest one's area.
_LARGE = 0.02


class MeshBody(NamedTuple):
    number: int
    name: str | None
    scan: Scan


@dataclass
class _Shell:
    """The triangles in some `rows` of the files. A body's outer one has its cavities and any dust."""

    rows: Array
    triangles: Triangles
    name: str | None
    cavities: list["_Shell"] = field(default_factory=list)
    dust: list[Array] = field(default_factory=list)

    @property
    def is_closed(self) -> bool:
        return not len(self.triangles.edges.open)

    @cached_property
    def box(self) -> Array:
        return box_of(self.triangles.points)

    @property
    def inner_point(self) -> Array:
        mesh, largest = self.triangles, self.triangles.areas.argmax()
        way = -np.sign(mesh.volume) * unit(mesh.doubled_areas[largest])
        return mesh.points[mesh.faces[largest]].mean(axis=0) + _JUST_INSIDE * mesh.diagonal * way

    def holds(self, other: "_Shell") -> bool:
        """Whether the other lies within this one's material."""
        if not encloses(self.triangles, other.triangles):
            return False
        return not any(is_inside(other.inner_point, cavity.triangles) for cavity in self.cavities)

    def has_for_a_cavity(self, other: "_Shell") -> bool:
        is_named_apart = other.name not in (None, self.name)
        faces_alike = other.triangles.volume * self.triangles.volume > 0
        return not (is_named_apart and faces_alike) and other.is_closed and self.holds(other)


def _shell_labels(faces: Array) -> Array:
    """A label (m,) for each triangle, the same for those of one shell.

    The triangles so far are closed where each edge has come an even number of times. So random keys of the
    edges cancel there, under exclusive or.
    """
    keys = np.random.default_rng(0).integers(2**63, size=faces.max() + 1, dtype=np.uint64)[faces]
    following = np.roll(keys, -1, axis=1)
    hashes = np.bitwise_xor.reduce(keys * following * (keys != following), axis=1)
    runs = np.r_[0, (np.bitwise_xor.accumulate(hashes) == 0).cumsum()[:-1]]
    apart = equal_rows(np.c_[faces.ravel(), runs.repeat(3)]).reshape(-1, 3)
    return components(len(faces), *Edges(apart).pairs // 3)


def _shells(given: Triangles, objects: Objects) -> tuple[list[_Shell], list[Array]]:
    """Those that may be bodies or cavities, the largest first, and the rows of the other pieces."""
    corners = corner_labels(given)[given.faces]
    points = np.zeros((corners.max() + 1, 3))
    points[corners] = given.points[given.faces]
    proper = np.flatnonzero((corners != np.roll(corners, 1, axis=1)).all(axis=1))
    whole = Triangles(points, corners[proper])
    labels = _shell_labels(whole.faces)
    sizes, areas = piece_sizes(whole, labels), np.bincount(labels, whole.areas)
    is_speck = sizes < DUST * sizes.max()
    has_names = len(objects.used_names) > 1
    names = [name if name and has_names else None for name in objects.names]
    if (~is_speck).sum() > limits.MESH_BODIES:
        return [], []
    shells, rest, seen = [], [], set()
    for label, members in enumerate(groups_of(labels)):
        own = {names[index] for index in np.unique(objects.labels[proper[members]]).tolist()}
        name = own.pop() if len(own) == 1 else None
        if is_speck[label] and (not name or is_speck.sum() > limits.MESH_BODIES):
            rest.append(proper[members])
            continue
        shell = _Shell(proper[members], whole.part(members), name)
        # A shell that is there twice, and not as the wall of a cavity and the body in it, counts once.
        key = name, np.sort(whole.faces[members], axis=None).tobytes(), shell.triangles.volume > 0
        is_solid = abs(shell.triangles.volume) > NO_VOLUME * sizes[label] ** 3
        if key not in seen and is_solid and (shell.is_closed or areas[label] > _LARGE * areas.max()):
            shells.append(shell)
        else:
            rest.append(shell.rows)
        seen.add(key)
    sign = np.sign(max(shells, key=lambda shell: shell.triangles.diagonal).triangles.volume) if shells else 1
    # Of a cavity and the body that fills it, the cavity comes first.
    shells.sort(
        key=lambda shell: -shell.triangles.diagonal * (1.05 if sign * shell.triangles.volume < 0 else 1)
    )
    return shells, rest


def _are_entangled(first: _Shell, second: _Shell) -> bool:
    """Open walls inside each other are those of one body, such as a tube without its ends."""
    if first.is_closed and second.is_closed:
        return False
    return is_inside(second.inner_point, first.triangles) and not (
        first.name and second.name not in (None, first.name)
    )


def _bodies(given: Triangles, objects: Objects) -> list[_Shell]:
    """In the files' order. There is none if the pieces cannot be sorted into bodies."""
    (shells, rest), bodies = _shells(given, objects), list[_Shell]()
    for shell in shells:
        if any(_are_entangled(body, shell) for body in bodies):
            return []
        around = next((body for body in bodies[::-1] if body.holds(shell)), None)
        if around and around.has_for_a_cavity(shell):
            around.cavities.append(shell)
        elif bodies and _is_dust(shell, bodies):
            rest.append(shell.rows)
        else:
            bodies.append(shell)
    for rows in rest if bodies[1:] else ():
        _nearest(bodies, given.points[given.faces[rows[0], 0]]).dust.append(rows)
    return sorted(bodies, key=lambda body: (objects.ranks[objects.labels[body.rows[0]]], body.rows[0]))


def _nearest(bodies: list[_Shell], point: Array) -> _Shell:
    return min(bodies, key=lambda body: off_box(point[None], body.box)[0])


def _is_dust(shell: _Shell, bodies: list[_Shell]) -> bool:
    """Beside the largest of the `bodies`, and beside the nearest."""
    beside = bodies[0], _nearest(bodies, shell.triangles.points[0])
    return not shell.name and all(is_dust(shell.triangles, body.triangles) for body in beside)


def _cleaned_apart(
    marked: MarkedTriangles, bodies: list[_Shell], wanted: Sequence[int | str]
) -> list[MeshBody]:
    names = [body.name for body in bodies]
    indices = Choice(wanted).indices(names, lambda index: described_mesh(bodies[index].triangles))
    found = []
    for index in indices:
        body = bodies[index]
        rows = np.sort(np.concatenate([body.rows, *(cavity.rows for cavity in body.cavities), *body.dust]))
        with about_body(index + 1, body.name, len(bodies)):
            found.append(
                MeshBody(
                    index + 1, body.name, cleaned(MarkedTriangles(marked.triangles.part(rows), marked.marks))
                )
            )
    return found


def _may_hide_a_body(scan: Scan, objects: Objects) -> bool:
    """Cleaning may have taken a named body for a cavity or for dust, or dropped one that fills a cavity."""
    if len(objects.used_names) > 1:
        return bool(scan.cavities or scan.changes)
    return bool(scan.cavities and scan.changes)


def bodies_in(
    marked: MarkedTriangles, objects: Objects, wanted: Sequence[int | str]
) -> tuple[list[MeshBody], int]:
    """The `wanted` bodies, and how many there are. Most files hold one, which takes no sorting."""
    scan, refusal = None, None
    try:
        scan = cleaned(marked)
    except InputError as error:
        refusal = error
    is_in_doubt = scan is None or _may_hide_a_body(scan, objects)
    if is_in_doubt and len(bodies := _bodies(marked.triangles, objects)) > 1:
        if all(body.is_closed for body in bodies):
            return _cleaned_apart(marked, bodies, wanted), len(bodies)
        with suppress(InputError):  # open pieces are more likely parts of one skin
            _cleaned_apart(marked, bodies, ())
            return _cleaned_apart(marked, bodies, wanted), len(bodies)
    if scan is None:
        assert refusal
        raise refusal
    name = objects.used_names.pop() or None if len(objects.used_names) == 1 else None
    Choice(wanted).indices([name], lambda _: described_mesh(scan.surface))
    return [MeshBody(1, name, scan)], 1


def cleaned_bodies(parts: Sequence[TriangulatedPart]) -> list[MeshBody]:
    """The solids of which a CAD file holds only triangles."""
    found = []
    for part in parts:
        with about_body(part.number, part.name, len(parts)):
            check_triangles(part.triangles.triangles)
            found.append(MeshBody(part.number, part.name, cleaned(part.triangles)))
    return found
