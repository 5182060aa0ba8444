"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from volparam.export_options import CELLS, INTEGRATIONS, ExportOptions
from volparam.formats.exporters import EXPORT_CHOICES
from volparam.options import LAYOUTS, OBJECTIVES, OVERLAPS, REFERENCES, Options

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

PATH = click.Path(path_type=Path, readable=False)
FORMAT = click.Choice(EXPORT_CHOICES, case_sensitive=False)


def _setting(flag: str, kind: Any, metavar: str | None, text: str, name: str | None = None) -> Decorator:
    name = name or flag[2:].replace("-", "_")
    return click.option(
        flag, name, type=kind, metavar=metavar, default=getattr(Options, name), show_default=True, help=text
    )


def _switch(flag: str, text: str) -> Decorator:
    return click.option(flag, is_flag=True, help=text)


def _turning_off(flag: str, name: str, text: str) -> Decorator:
    return click.option(
        flag, name, is_flag=True, callback=lambda _context, _option, given: not given, help=text
    )


def _parse_sizes(
    _context: click.Context, _option: click.Parameter, values: tuple[str, ...]
) -> list[list[str]]:
    """A name may have an equals sign of its own."""
    if not all("=" in value for value in values):
        raise click.BadParameter("write it as GROUP=H, as in bore=0.5 or 3=1%")
    return [value.rsplit("=", 1) for value in values]


_FLAGS: dict[str, Decorator] = {
    "tolerance": _setting(
        "--tolerance",
        float,
        "TOL",
        "Close gaps, refit faces and follow a solid within this share of the diagonal.",
    ),
    "repair": _setting(
        "--repair-boundary",
        float,
        "TOL",
        "Move a boundary that forces a fold, by at most TOL times the diagonal.",
    ),
    "refine": _setting("--refine", int, "N", "Halve every knot span N times before solving."),
    "degree": _setting(
        "--degree", int, "P", "Raise each direction to at least this degree; a mesh is fitted with it."
    ),
    "no-refine": _turning_off("--no-refine", "auto_refine", "Never add knots to get past a fold."),
    "cap": _setting("--max-control-points", int, "N", "Never refine beyond this many control points."),
    "delta": _setting("--delta", float, "X", "The least det J / volume to reach, away from the edges."),
    "lambda": _setting("--lambda", float, "X", "The weight of fairness in the max-min problem.", "fairness"),
    "level": _setting("--max-level", int, "N", "The finest level of collocation in the max-min problem."),
    "cold": _turning_off(
        "--no-warm-start", "warm_start", "Optimise with CasADi alone, as the paper does. Much slower."
    ),
    "reference": _setting(
        "--reference",
        click.Choice(REFERENCES),
        None,
        "Measure distortion against the cube or the model's own proportions; auto takes box beyond 2:1.",
    ),
    "volume": _setting(
        "--volume-weight", float, "W", "Trade angles for even element volumes; 1 weighs them alike."
    ),
    "objective": _setting(
        "--objective",
        click.Choice(OBJECTIVES),
        None,
        "What the last stage lowers: distortion, or an estimate of the error that an analysis will make.",
    ),
    "layout": _setting(
        "--layout",
        str,
        f"[{'|'.join(LAYOUTS)}|FILE]",
        "The patches: what suits the input, one, a layer of patches under the boundary, blocks found from "
        "the shape, tetrahedra split into hexahedra, or for a mesh or solid a file of coarse hexahedra.",
    ),
    "solid": click.option(
        "--solid",
        multiple=True,
        metavar="N|NAME",
        help="Take only this body of an assembly, by its name or counted from 1. May be repeated.",
    ),
    "overlap": _setting(
        "--overlap", click.Choice(OVERLAPS), None, "Which of two bodies keeps a space that both claim."
    ),
    "simplify": _setting(
        "--simplify",
        str,
        "H",
        "Leave out a solid's features that are narrower: a length, or as 1% of the diagonal.",
    ),
    "fit": _setting(
        "--fit-tolerance", float, "TOL", "Follow a mesh to within this share of its diagonal, both ways."
    ),
    "fixed": _switch("--fixed-interfaces", "Move only the inside of each patch."),
    "strict": _switch("--strict", "Exit 3 if the boundary forces det J = 0 anywhere."),
    "time": _setting("--time-limit", float, "SECONDS", "Stop then with the best map so far."),
    "threads": _setting("--threads", int, "N", "Threads to use.  [default: every core]"),
    "force": _switch("--force", "Redo every stage, whatever checkpoints there are."),
    "export": click.option(
        "--export",
        "exports",
        type=FORMAT,
        metavar="FORMAT",
        multiple=True,
        help="Also write the result in this format; may be repeated. See `volparam export --help`.",
    ),
    "size": click.option(
        "--size",
        metavar="H",
        help="The longest element edge or knot span to export: a length, or as 2% of the diagonal.",
    ),
    "size-at": click.option(
        "--size-at",
        metavar="GROUP=H",
        multiple=True,
        callback=_parse_sizes,
        help="The same on a boundary group, by its id or name, and graded away from it; may be repeated.",
    ),
    "cells": click.option(
        "--cells",
        type=click.Choice(CELLS),
        default=ExportOptions.cells,
        show_default=True,
        help="For .inp and .msh; auto gives tetrahedra for a model of split tetrahedra, and else hexahedra.",
    ),
    "integration": click.option(
        "--integration",
        type=click.Choice(INTEGRATIONS),
        help="Hexahedra in .inp are C3D20R or C3D20.  [default: reduced, or full with --samples]",
    ),
    "samples": click.option(
        "--samples",
        type=click.IntRange(min=1),
        metavar="N",
        help="N×N×N hexahedra a knot cell: plain ones in .vtu, and quadratic ones in .inp and .msh.",
    ),
    "json": click.option(
        "--json", "as_json", is_flag=True, help="Print the report as JSON on standard output."
    ),
    "quiet": click.option("-q", "--quiet", is_flag=True, help="Show only warnings and errors."),
    "verbose": click.option("-v", "--verbose", is_flag=True, help="Show every round and every NLP."),
}

SOLVING = (
    "solid overlap simplify layout fit fixed tolerance repair refine degree no-refine cap delta lambda "
    "level cold reference volume objective strict time threads"
)
EXPORTING = "size size-at cells integration samples"


def take_export_options(settings: dict[str, Any], **more: Any) -> ExportOptions:
    """Those among a command's `settings`, which lose them."""
    names = EXPORTING.replace("-", "_").split()
    return ExportOptions(**{name: settings.pop(name) for name in names if name in settings}, **more)


def flags(names: str) -> Decorator:
    """The named flags, in this order, followed by --quiet and --verbose."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for name in reversed([*names.split(), "quiet", "verbose"]):
            command = _FLAGS[name](command)
        return command

    return decorate


def output(metavar: str, text: str) -> Decorator:
    return click.option("-o", "--output", type=PATH, metavar=metavar, required=True, help=text)


def parse_iso(
    _context: click.Context, _option: click.Parameter, values: tuple[str, ...]
) -> list[tuple[str, float]]:
    try:
        return [
            (axis.strip().lower(), float(number))
            for value in values
            for axis, _, numbers in [value.partition("=")]
            for number in numbers.split(",")
        ]
    except ValueError:
        raise click.BadParameter("write it as u=0.5 or w=0.25,0.75") from None
