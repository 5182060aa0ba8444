"""The table of export formats. It names their modules, so that `--help` need not load them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from volparam.errors import InputError
from volparam.export_options import ExportOptions

_OF_SPLINES, _OF_ELEMENTS = ("size", "size_at", "degree"), ("size", "size_at", "samples", "cells")


@dataclass(frozen=True)
class Exporter:
    """A format, whose `writer` is a function in `formats/`. The names of its arguments say what it is given.

    It `takes` some export options. If it cannot carry all of a model's interfaces, groups and unit, its
    `losses` name the function in `losses.py` that says so. A spline is `sized` if its solver does not refine.
    If it `has_one_degree`, that is the model's highest.
    """

    name: str
    suffix: str
    writer: str
    arguments: tuple[str, ...] = ("model",)
    takes: tuple[str, ...] = _OF_SPLINES
    losses: str | None = None
    sized: bool = False
    has_one_degree: bool = False

    @property
    def holds_elements(self) -> bool:
        """Finite elements, as against splines."""
        return "mesh" in self.arguments

    def own_options(self, options: ExportOptions) -> ExportOptions:
        """Without those that it does not take."""
        unused = [setting for setting in options.given() if setting not in self.takes]
        return replace(options, **{setting: getattr(ExportOptions, setting) for setting in unused})


EXPORTERS = (
    Exporter("geomdl", ".json", "geomdl_json.write", ("stored_model", "header")),
    Exporter("gismo", ".xml", "gismo_xml.write_model"),
    Exporter("gotools", ".g2", "gotools_g2.write_model", losses="gotools"),
    Exporter("geopdes", ".txt", "geopdes.write", losses="geopdes"),
    Exporter("mfem", ".mesh", "mfem.writer.write", losses="mfem"),
    Exporter("lsdyna", ".k", "lsdyna.write", losses="lsdyna", sized=True),
    Exporter("bext", ".bxt", "bext.write", losses="bext", sized=True, has_one_degree=True),
    Exporter("vtk", ".vtu", "vtu.write", ("mapping", "samples"), (*_OF_SPLINES, "samples")),
    Exporter("iges", ".igs", "iges.export.write", ("model", "iso", "units"), (*_OF_SPLINES, "iso"), "iges"),
    Exporter(
        "abaqus",
        ".inp",
        "abaqus_inp.write",
        ("mesh", "units", "reduced"),
        (*_OF_ELEMENTS, "integration"),
        "abaqus",
    ),
    Exporter("gmsh", ".msh", "gmsh_msh.write", ("mesh", "units"), _OF_ELEMENTS, "gmsh"),
)
EXPORT_CHOICES = [*(each.name for each in EXPORTERS), *(each.suffix[1:] for each in EXPORTERS)]


def exporter_of(name: str) -> Exporter:
    """The format that has this name or suffix."""
    for exporter in EXPORTERS:
        if name.lower().removeprefix(".") in (exporter.name, exporter.suffix[1:]):
            return exporter
    raise InputError(
        f"{name!r} names no export format; use a suffix or --format from: {', '.join(EXPORT_CHOICES)}"
    )


def export_paths(result: Path) -> list[Path]:
    """Where the exports of a `result` go, in all formats."""
    return [result.with_suffix(exporter.suffix) for exporter in EXPORTERS]


def check_options(options: ExportOptions, exporters: Collection[Exporter]) -> None:
    """Refuse an option that none of these formats takes."""
    for setting in options.given():
        flag = "--" + setting.replace("_", "-")
        if not exporters:
            raise InputError(f"{flag} applies to exports alone; drop it or add --export FORMAT")
        if not any(setting in exporter.takes for exporter in exporters):
            *others, last = (exporter.suffix for exporter in EXPORTERS if setting in exporter.takes)
            formats = f"{', '.join(others)} and {last}" if others else last
            formats = "the spline formats" if setting == "degree" else formats
            raise InputError(f"{flag} applies to {formats} alone; drop it or change the format")
