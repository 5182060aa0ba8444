"""Work for an input that can begin before the numerics are imported. So this module imports none of them."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from volparam.formats.names import is_step


def head_start(paths: Sequence[Path]) -> AbstractContextManager[None]:
    """Open CASCADE takes a second to load, which its process can spend while this one loads the rest."""
    if len(paths) != 1 or not is_step(paths[0]):
        return nullcontext()
    from volparam.runtime.children import child_in_waiting

    return child_in_waiting("volparam.frontends.solid.occ.reading")
