"""How values are written wherever a person reads them."""

from collections.abc import Iterable


def net_size(sizes: Iterable[int]) -> str:
    return "×".join(map(str, sizes))
