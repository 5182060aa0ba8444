"""Work for an input that can begin before the numerics are imported. So this module imports none of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from volparam.cad import LIBRARY
from volparam.formats.names import is_solid
from volparam.runtime.children import keeping_workers, start_worker

# CAD systems write these meshes, and scanners mostly others.
_OFTEN_MACHINED = (".stl", ".3mf")


@contextmanager
def head_start(paths: Sequence[Path]) -> Iterator[None]:
    """Open CASCADE takes a second to load, which its process can spend while this one loads the rest."""
    with keeping_workers():
        if any(map(is_solid, paths)) or len(paths) == 1 and paths[0].suffix.lower() in _OFTEN_MACHINED:
            start_worker(LIBRARY)
        yield
