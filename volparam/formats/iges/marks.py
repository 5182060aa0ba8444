"""The colour and the levels of each face of an IGES file."""

from contextlib import suppress

from volparam.errors import InputError
from volparam.formats.iges.records import Entity, IgesFile
from volparam.formats.iges.structure import Chain, base_of
from volparam.formats.marks import Marks, colour_mark
from volparam.formats.text import decode

# The colours that have numbers, from 1: black, red, green, blue, yellow, magenta, cyan and white.
_NUMBERED = ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1))
_COLOUR, _PROPERTY = 314, 406
# The forms of a property that list several levels, and that give one its name.
_LEVELS, _LEVEL_NAME = 1, 3


def _colour(entity: Entity) -> str | None:
    """A negative number points to a definition, which is in per cent."""
    if 1 <= entity.colour <= len(_NUMBERED):
        return colour_mark(_NUMBERED[entity.colour - 1])
    defined = entity.file.entities.get(-entity.colour)
    return colour_mark(defined.reals(1, 3) / 100) if defined and defined.kind == _COLOUR else None


def _levels(entity: Entity) -> list[int]:
    listed = entity.file.entities.get(-entity.level)
    if listed and (listed.kind, listed.form) == (_PROPERTY, _LEVELS):
        return listed.integers(2, listed.integer(1))
    return [entity.level] if entity.level > 0 else []


def _level_names(file: IgesFile) -> dict[int, str]:
    names = {}
    for entity in file.entities.values():
        if (entity.kind, entity.form) == (_PROPERTY, _LEVEL_NAME):
            with suppress(InputError, IndexError):
                # Records are read as bytes, since their lengths count those.
                name = entity.fields[3].encode("latin-1", "replace")
                names[entity.integer(2) or entity.level] = decode(name) if name.strip() else ""
    return names


def marks_of(file: IgesFile, chains: list[Chain]) -> list[Marks]:
    """A face without a colour or a level has that of its surface, or of what holds it."""
    names, found = _level_names(file), []
    for face, *holders in chains:
        owners = [face, base_of(face), *holders]
        colour = next(filter(None, map(_colour, owners)), "")
        levels = next(filter(None, map(_levels, owners)), [])
        found.append((colour, *(names.get(level) or f"layer_{level}" for level in levels)))
    return found
