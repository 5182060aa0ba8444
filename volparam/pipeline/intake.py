"""From what a file holds to a boundary, and the warnings that reading it calls for."""

from volparam.boundary.assemble import Boundary, assemble
from volparam.errors import about
from volparam.formats.source import Source
from volparam.options import Options
from volparam.runtime.monitor import Monitor


def take_in(source: Source, options: Options, monitor: Monitor, keep_volume: bool = False) -> Boundary:
    """The source's faces as one boundary. With `keep_volume`, a volume stays just as it is."""
    for change in source.changes:
        monitor.tell("warning", f"{source.name}: {change}")
    with about(source.name):
        if keep_volume and source.volume:
            return Boundary.of_volume(source.volume, options.tolerance)
        return assemble(source.faces, options.tolerance)
