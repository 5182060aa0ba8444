"""Which of a file's solids to take."""

from collections.abc import Callable

from volparam.errors import InputError
from volparam.runtime.wording import counted

_LISTED_SOLIDS = 50


def chosen_index(count: int, number: int | None, describe: Callable[[int], str]) -> int:
    """The index of the solid to take. `describe` says what one is, for the user to choose."""
    if number is None and count == 1 or number is not None and number <= count:
        return (number or 1) - 1
    lines = [f"  {index + 1}: {describe(index)}" for index in range(min(count, _LISTED_SOLIDS))]
    more = [f"  and {count - len(lines)} more"] if count > len(lines) else []
    heading = f"holds {counted(count, 'solid')}; choose one with --solid N, from 1 to {count}:"
    raise InputError("\n".join([heading, *lines, *more]))
