"""The one guard under every write, rename and removal.

Only a file that is just as volparam wrote it, and is no input of the job, may be replaced or
removed. Any other file whose name is needed moves to a free name, with a warning.
"""

import itertools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from volparam.errors import InputError, printable
from volparam.pipeline.provenance import Provenance, provenance_of, record
from volparam.runtime.files import is_stream, write_atomic, writing
from volparam.runtime.monitor import Monitor


def _identity(path: Path) -> tuple[int, int] | None:
    """What stays the same under every name and link of a file, and through a rename."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def free_name(path: Path, tag: str) -> Path:
    """The first unused one of name.tag.suffix, name.tag2.suffix, and so on."""
    tags = itertools.chain([tag], (f"{tag}{number}" for number in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.{numbered}{path.suffix}") for numbered in tags)
    return next(name for name in names if not os.path.lexists(name))


class Outputs:
    """Writes a job's files, given its `inputs`."""

    def __init__(self, inputs: Iterable[Path], monitor: Monitor) -> None:
        self._inputs = {_identity(path) for path in inputs} - {None}
        self.monitor = monitor

    def is_input(self, path: Path) -> bool:
        return _identity(path) in self._inputs

    def refuse_inputs(self, paths: Sequence[Path]) -> None:
        for path in filter(self.is_input, paths):
            if not is_stream(path):
                raise InputError(
                    f"{printable(path)}: is the input and would be overwritten; choose another output path"
                )

    def refuse_foreign(self, paths: Sequence[Path]) -> None:
        """For names that volparam chose, and not the user."""
        for path in paths:
            if not self.is_input(path) and not is_stream(path) and provenance_of(path) is Provenance.USER:
                raise InputError(
                    f"{printable(path)}: volparam did not write this, and needs its name; "
                    "move it, choose another output folder, or pass --force to have it renamed"
                )

    def _reason_to_keep(self, path: Path) -> str | None:
        if self.is_input(path):
            return "it is an input"
        provenance = provenance_of(path)
        return None if provenance in (Provenance.NOBODY, Provenance.VOLPARAM) else provenance.value

    def _keep(self, path: Path, reason: str) -> None:
        kept = free_name(path, "kept")
        with writing(path):
            os.rename(path, kept)
        self.warn_of(path, f"{reason}, so it is kept as {printable(kept.name)}")

    def warn_of(self, path: Path, message: str) -> None:
        self.monitor.tell("warning", f"{printable(path)}: {message}")

    def vacate(self, path: Path) -> None:
        """Free the name: remove volparam's own file, and move any other to a new name."""
        if _is_file(path) and (reason := self._reason_to_keep(path)):
            self._keep(path, reason)
        else:
            self.remove(path)

    def write(self, path: Path, content: str | bytes) -> None:
        data = content.encode(errors="replace") if isinstance(content, str) else content
        if not is_stream(path):
            if _is_file(path) and (reason := self._reason_to_keep(path)):
                self._keep(path, reason)
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
            record(path, data)
        write_atomic(path, data)

    def remove(self, *paths: Path) -> None:
        """Remove those that are volparam's own, and leave the others where they are."""
        for path in paths:
            if _is_file(path) and not self._reason_to_keep(path):
                with writing(path):
                    path.unlink(missing_ok=True)

    def rename(self, path: Path, target: Path) -> None:
        """Move an input or a file of volparam's own, if there is one, and keep any other under a free name.

        An input that bears the `target` name stays where it is.
        """
        if not _is_file(path):
            return
        reason = None if self.is_input(path) else self._reason_to_keep(path)
        if self.is_input(target) or os.path.lexists(target) and not _is_file(target):
            reason = f"it is outdated, and {printable(target.name)} is in use"
        if reason:
            self._keep(path, reason)
            return
        self.vacate(target)
        with writing(path):
            os.replace(path, target)


def _is_file(path: Path) -> bool:
    """Whether this is a plain file or a link, and not a folder or a stream."""
    return os.path.lexists(path) and not os.path.isdir(path) and not is_stream(path)
