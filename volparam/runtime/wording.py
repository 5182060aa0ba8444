"""How values are written wherever a person reads them."""

from collections.abc import Iterable


def net_size(sizes: Iterable[int]) -> str:
    return "×".join(map(str, sizes))


def printable(text: str, keep: str = "") -> str:
    """The text with a question mark for each control character that is not in `keep`."""
    return "".join(character if character.isprintable() or character in keep else "?" for character in text)
