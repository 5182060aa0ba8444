"""How values are written wherever a person reads them."""

from collections.abc import Iterable, Sequence

_LISTED = 6


def net_size(sizes: Iterable[int]) -> str:
    return "×".join(map(str, sizes))


def listing(lines: Sequence[str]) -> str:
    """The first few, indented, and how many more there are."""
    more = [f"and {len(lines) - _LISTED} more"] if len(lines) > _LISTED else []
    return "\n".join(f"  {line}" for line in [*lines[:_LISTED], *more])


def patch_list(patches: Sequence[int]) -> str:
    """As in "patch 3" or "patches 1, 4, 5 and 20 more"."""
    more = f" and {len(patches) - _LISTED} more" if len(patches) > _LISTED else ""
    return f"patch{'es' if len(patches) > 1 else ''} {', '.join(map(str, patches[:_LISTED]))}{more}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
