"""Walking from solids, groups and subfigures down to the faces, and placing those in model space."""

from collections.abc import Iterator

from volparam import limits
from volparam.formats.iges.records import Entity, IgesFile
from volparam.formats.iges.surfaces import SURFACES
from volparam.spline.tensor import Spline

# A face, followed by the containers that it sits in, innermost first.
Chain = tuple[Entity, ...]

WRAPPERS = {144: 1, 143: 2, 510: 1}  # kind: the parameter that points to its surface
_GROUP_FORMS, _PARENT_FORM = (1, 7, 14, 15), 9
# These add to the model's shape, so leaving them out would misread it.
_UNREAD = {
    **dict.fromkeys((150, 152, 154, 156, 158, 160, 162, 164, 168), "a primitive solid"),
    180: "a Boolean tree",
    182: "a selected component",
    184: "a solid assembly",
    412: "a rectangular array of subfigures",
    414: "a circular array of subfigures",
    416: "a reference to another file",
    420: "a network subfigure",
    430: "a solid instance",
}


def is_parent_of_holes(entity: Entity) -> bool:
    return (entity.kind, entity.form) == (402, _PARENT_FORM)


def _members(entity: Entity) -> list[Entity]:
    """The entities that a container is made of."""
    if entity.kind == 186:
        return [entity.follow(1, 514), *(entity.follow(4 + 2 * k, 514) for k in range(entity.integer(3)))]
    if entity.kind == 514:
        return [entity.follow(2 + 2 * k, 510) for k in range(entity.integer(1))]
    if entity.kind == 408:
        return [entity.follow(1, 308)]
    if entity.kind == 308:
        return [entity.follow(4 + k) for k in range(entity.integer(3))]
    if entity.kind == 402 and entity.form in _GROUP_FORMS:
        pointers = entity.integers(2, entity.integer(1))
        return [entity.follow(2 + k) for k, pointer in enumerate(pointers) if pointer in entity.file.entities]
    if is_parent_of_holes(entity):
        return [entity.follow(3)]
    return []


def base_of(face: Entity) -> Entity:
    return face.follow(WRAPPERS[face.kind]) if face.kind in WRAPPERS else face


def _is_face(entity: Entity) -> bool:
    # Form 0 of a plane is unbounded, and some writers give it an outline all the same.
    is_bounded_plane = entity.kind == 108 and (entity.form != 0 or entity.integer(5) != 0)
    return entity.kind in WRAPPERS or entity.kind in SURFACES or is_bounded_plane


def _walk(entity: Entity, parents: Chain) -> Iterator[Chain]:
    if not (_is_face(entity) or entity.kind in _UNREAD or entity.kind in (186, 308, 402, 408, 514)):
        return
    with entity.visited():
        if _is_face(entity) or entity.kind in _UNREAD:
            yield (entity, *parents)
        for member in _members(entity):
            yield from _walk(member, (entity, *parents))


def in_model_space(spline: Spline, chain: Chain) -> Spline:
    """A face's spline after the transforms of its wrapper and containers."""
    for entity in chain:
        if entity.kind == 408:
            # The scale comes before the entity's transform, and the offset after it.
            scale = entity.reals(5, 1)[0] if len(entity.fields) > 5 else 0
            spline = entity.placed(spline.with_points(spline.points * (scale or 1)))
            spline = spline.with_points(spline.points + entity.reals(2, 3))
        elif entity.kind not in SURFACES:  # those have placed themselves
            spline = entity.placed(spline)
    return spline


def _is_hidden(chain: Chain) -> bool:
    """The parts of a solid or a subfigure are often blanked, and are shown through their owner."""
    owners = [number for number, entity in enumerate(chain) if entity.kind != 402]
    return any(entity.hidden for entity in chain[owners[-1] :])


def _without_repeats(chains: list[Chain]) -> list[Chain]:
    """A group only lists its members, so a face that is in several is still one face."""
    placed: dict[tuple[int, ...], Chain] = {}
    for chain in chains:
        key = tuple(entity.pointer for entity in chain if entity.kind != 402 or entity.transform)
        if key not in placed or any(map(is_parent_of_holes, chain)):
            placed[key] = chain
    return list(placed.values())


def face_chains(file: IgesFile) -> list[Chain]:
    """Every face of the model. Hidden ones are left out, unless it takes them to make six."""
    entities = list(file.entities.values())
    # What a group lists is still a face of its own, but what a face is made of is not.
    parts = {base_of(entity).pointer for entity in entities if entity.kind in WRAPPERS}
    parts |= {entity.integer(5) for entity in entities if entity.kind == 140}
    for entity in filter(is_parent_of_holes, entities):
        parts |= set(entity.integers(4, entity.integer(2)))
    owned = {member.pointer for entity in entities if entity.kind != 402 for member in _members(entity)}
    listed = {member.pointer for entity in entities if entity.kind == 402 for member in _members(entity)}
    taken = parts | owned | listed
    roots = [entity for entity in entities if entity.pointer not in taken and entity.kind != 308]
    chains = []
    for chain in (chain for root in roots for chain in _walk(root, ())):
        outermost = [entity for entity in chain if entity.kind != 402][-1]
        if chain[0].pointer not in parts and outermost.pointer not in owned and outermost.kind != 308:
            chains.append(chain)
    limits.check_count(len(chains), limits.SHAPES, "faces")
    chains = _without_repeats(chains)
    shown = [chain for chain in chains if not _is_hidden(chain)]
    if len(chains) != 6 and 0 < len(shown) < len(chains):
        file.changes.append(f"left out hidden (blanked) surfaces: {len(chains) - len(shown)}")
        chains = shown
    for entity in (chain[0] for chain in chains if chain[0].kind in _UNREAD):
        raise entity.error(f"is {_UNREAD[entity.kind]}, which cannot be read", "export the solid's faces")
    return chains
