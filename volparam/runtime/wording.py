"""How values are written wherever a person reads them."""

import platform
import sys
from collections.abc import Iterable, Mapping, Sequence

_LISTED, _LONGEST_NAME = 6, 60


def net_size(sizes: Iterable[int]) -> str:
    return "×".join(map(str, sizes))


def listing(lines: Sequence[str]) -> str:
    """The first few, indented, and how many more there are."""
    more = [f"and {len(lines) - _LISTED} more"] if len(lines) > _LISTED else []
    return "\n".join(f"  {line}" for line in [*lines[:_LISTED], *more])


def in_a_row(items: Sequence[object], between: str = ", ", most: int = _LISTED) -> str:
    """The first few on one line, and how many more there are."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return between.join(map(str, items[:most])) + more


def _numbered(one: str, several: str, numbers: Sequence[int], most: int = _LISTED) -> str:
    return f"{several if len(numbers) > 1 else one} {in_a_row(numbers, most=most)}"


def patch_list(patches: Sequence[int]) -> str:
    """As in "patch 3" or "patches 1, 4, 5 and 20 more"."""
    return _numbered("patch", "patches", patches)


def face_list(faces: Sequence[int], most: int = _LISTED) -> str:
    return _numbered("face", "faces", faces, most)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def format_point(point: Iterable[float]) -> str:
    noise = 1e-9 * max(abs(x) for x in point)
    return "(" + ", ".join(f"{x if abs(x) > noise else 0:.6g}" for x in point) + ")"


def install_command(extra: str) -> str:
    return f'install it from the source folder with: pip install ".[{extra}]"'


def how_to_install_cad(with_netgen: bool = False) -> str:
    """The extra leaves out what has no wheel here, as its markers in pyproject.toml say."""
    if sys.version_info >= (3, 15):
        return "it has no build for this Python, so use 3.14 or earlier"
    if with_netgen and sys.platform == "linux" and platform.machine() != "x86_64":
        return f"it has no wheel for Linux on {platform.machine()}, so build it from its source"
    return install_command("cad")


def body_title(number: int, name: str | None) -> str:
    return f"body {number} ({name[:_LONGEST_NAME]})" if name else f"body {number}"


def body_titles(names: Mapping[int, str | None]) -> str:
    """For bodies by their numbers."""
    titles = [body_title(number, name) for number, name in names.items()]
    return in_a_row(titles, " and " if len(titles) == 2 else ", ")


def loose_bodies(pieces: Sequence[str]) -> str:
    """The warning of so many `pieces`, each given by its bodies."""
    return (
        f"the bodies make {len(pieces)} loose pieces, which do not touch over any area, "
        f"so a solver must hold each by itself:\n{listing(pieces)}"
    )
