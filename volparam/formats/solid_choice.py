"""Which of the bodies in some files to take."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from volparam.errors import InputError, about
from volparam.formats.text import quoted
from volparam.geometry.triangles import Triangles
from volparam.runtime.wording import body_title, counted, format_point
from volparam.spline.arrays import box_of

_LISTED_SOLIDS = 50


@dataclass(frozen=True)
class Choice:
    """The numbers and names that are `wanted`. With none, it is all bodies.

    A file that is one of several has a `stem`, which names its bodies too, and they count on from so many
    `earlier` ones.
    """

    wanted: Sequence[int | str] = ()
    stem: str | None = None
    earlier: int = 0

    def matching(self, names: Sequence[str | None]) -> list[int]:
        """The indices of the bodies to take, among those with these `names`."""
        return [
            index
            for index, name in enumerate(names)
            if not self.wanted or {self.earlier + index + 1, name, self.stem}.intersection(self.wanted)
        ]

    def indices(self, names: Sequence[str | None], describe: Callable[[int], str]) -> list[int]:
        """As `matching`, but a file by itself must hold all that is wanted, or its bodies are listed."""
        if self.stem is None:
            refuse_missing(self.wanted, names, describe)
        return self.matching(names)


EVERY_BODY = Choice()


def refuse_missing(
    wanted: Sequence[int | str], names: Sequence[str | None], describe: Callable[[int], str]
) -> None:
    count = len(names)
    missing = [each for each in wanted if (each > count if isinstance(each, int) else each not in names)]
    if not missing:
        return
    lines = [
        f"  {index + 1}: " + f"{quoted(name)}, " * bool(name) + describe(index)
        for index, name in enumerate(names[:_LISTED_SOLIDS])
    ]
    more = [f"  and {count - len(lines)} more"] if count > len(lines) else []
    heading = (
        f"holds {counted(count, 'solid')}, and none is {quoted(missing[0])}; "
        f"give --solid a name, or a number from 1 to {count}:"
    )
    raise InputError("\n".join([heading, *lines, *more]))


def described_mesh(mesh: Triangles) -> str:
    centre = format_point(box_of(mesh.points).mean(axis=0))
    return f"{counted(len(mesh.faces), 'triangle')}, volume {abs(mesh.volume):.7g}, around {centre}"


def about_body(number: int, name: str | None, count: int) -> AbstractContextManager[None]:
    """Errors name the body if it is one of several."""
    return about(body_title(number, name)) if count > 1 else nullcontext()


def refuse_unknown(wanted: Sequence[int | str], count: int, known: Collection[str | None]) -> None:
    """For several files, which hold so many bodies."""
    if missing := [each for each in wanted if (each > count if isinstance(each, int) else each not in known)]:
        raise InputError(
            f"hold {counted(count, 'solid')}, and none is {quoted(missing[0])}; "
            f"give --solid the name of a body or a file, or a number from 1 to {count}"
        )


def names_across_files(names: Sequence[Sequence[str | None]], stems: Sequence[str]) -> list[list[str]]:
    """A body takes the name of its file if it has none, or if another file has a body of its name."""
    files_with = Counter(name for own in names for name in set(own))
    return [
        [name if name and files_with[name] == 1 else stem for name in own] for own, stem in zip(names, stems)
    ]
