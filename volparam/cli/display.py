"""Progress, messages and tables: rich on a terminal, plain lines in a log."""

from __future__ import annotations

import codecs
import io
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from volparam.errors import printable
from volparam.runtime.monitor import Level, Listener

if TYPE_CHECKING:
    from rich.console import Console

_STYLES = {
    "proved": "bold green",
    "admissible": "bold green",
    "solved": "green",
    "skipped": "green",
    "singular": "bold yellow",
}
_STYLES |= dict.fromkeys(
    ("folded", "undecided", "impossible", "nonconforming", "not proved", "bad input", "crashed"), "bold red"
)
_ASCII = str.maketrans({"κ": "kappa", "×": "x", "³": "^3", "²": "^2", "∞": "inf", "ε": "eps"})


def _printable(text: str, stream: TextIO) -> str:
    """Text from a file can neither steer the terminal nor upset its encoding."""
    text = printable(text, keep="\n")
    encoding = stream.encoding or "ascii"
    if encoding.lower().startswith("utf"):
        return text
    return text.translate(_ASCII).encode(encoding, "replace").decode(encoding)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_ASCII)
    return text.encode("ascii", "replace").decode(), error.end


def tolerate_any_encoding() -> None:
    """Have the standard streams spell out what their encoding lacks, in click's own texts too."""
    codecs.register_error("volparam", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="volparam")


def say(text: str) -> None:
    print(_printable(text, sys.stderr), file=sys.stderr, flush=True)


def _console(stream: TextIO) -> Console:
    from rich.console import Console

    return Console(
        file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 120
    )


def show_table(title: str, headers: Sequence[str], rows: Sequence[Sequence[str]], stream: TextIO) -> None:
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(Text(_printable(header, stream)), overflow="fold") for header in headers)
    table = Table(
        *columns, title=Text(_printable(title, stream), "bold"), title_justify="left", box=box.SIMPLE_HEAD
    )
    for row in rows:
        table.add_row(*(Text(_printable(printable(cell), stream), _STYLES.get(cell, "")) for cell in row))
    _console(stream).print(table)


@contextmanager
def progress(quiet: bool, verbose: bool) -> Iterator[Listener]:
    """A listener that shows what these flags let through."""
    shown = {"warning"} if quiet else {"warning", "note", "stage", *["detail"] * verbose}
    started = time.monotonic()

    def log(level: Level, message: str) -> None:
        if level in shown:
            indent = "" if level == "stage" else "  "
            lead = "warning: " if level == "warning" else f"[{time.monotonic() - started:6.2f} s] {indent}"
            say(lead + message)

    if quiet or not sys.stderr.isatty():
        yield log
        return
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.text import Text

    columns = (
        SpinnerColumn("line"),
        TimeElapsedColumn(),
        TextColumn("{task.description}", "bold", markup=False),
        TextColumn("{task.fields[detail]}", "dim", markup=False),
    )
    with Progress(*columns, console=_console(sys.stderr), transient=True, redirect_stderr=False) as bar:
        task = bar.add_task("starting", detail="")

        def animate(level: Level, message: str) -> None:
            message = _printable(message, sys.stderr)
            if level == "stage":
                bar.update(task, description=message, detail="")
            elif level in shown:
                bar.console.print(
                    Text(f"warning: {message}", "yellow") if level == "warning" else Text(message),
                    soft_wrap=True,
                )
            else:
                bar.update(task, detail=message)

        yield animate
