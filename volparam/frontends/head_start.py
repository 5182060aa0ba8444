"""Work for an input that can begin before the numerics are imported. So this module imports none of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from volparam.cad import LIBRARY
from volparam.formats.names import is_step
from volparam.runtime.children import keeping_workers, start_worker


@contextmanager
def head_start(paths: Sequence[Path]) -> Iterator[None]:
    """Open CASCADE takes a second to load, which its process can spend while this one loads the rest."""
    with keeping_workers():
        if len(paths) == 1 and is_step(paths[0]):
            start_worker(LIBRARY)
        yield
