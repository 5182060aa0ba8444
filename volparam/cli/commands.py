"""The commands: each turns its flags into one library call and shows the outcome."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import click

from volparam.cli import INTERRUPTED
from volparam.cli.display import progress, say, show_table
from volparam.cli.flags import EXPORTING, FORMAT, PATH, SOLVING, flags, output, parse_iso, take_export_options
from volparam.errors import NotProvedError, VolparamError, printable
from volparam.frontends.head_start import head_start
from volparam.options import Options
from volparam.runtime.interrupts import was_interrupt
from volparam.runtime.monitor import Monitor
from volparam.version import VERSION


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def make_context(self, *arguments: Any, **settings: Any) -> click.Context:
        try:
            return super().make_context(*arguments, **settings)
        except KeyboardInterrupt:  # click would call it an abort, and exit 1
            say("interrupted")
            raise click.exceptions.Exit(INTERRUPTED) from None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except VolparamError as error:
            say(f"error: {error}")
            ctx.exit(error.exit_code)
        except MemoryError:
            say("error: out of memory; use a coarser net, or lower --max-control-points")
            ctx.exit(NotProvedError.exit_code)
        except BaseException as error:
            if not was_interrupt(error):
                raise
            say("interrupted; finished stages are kept, and the same command resumes from them")
            ctx.exit(INTERRUPTED)


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(VERSION, prog_name="volparam")
def commands() -> None:
    """Fill NURBS faces, a CAD solid or a triangle mesh with splines that are proved free of folds.

    \b
    Exit codes: 0 done, 1 not proved valid, 2 wrong usage or bad input,
                3 the boundary rules out a valid map.
    """


@contextmanager
def _watched(quiet: bool, verbose: bool, settings: dict[str, Any]) -> Iterator[tuple[Options, Monitor]]:
    options = Options(**settings)
    with progress(quiet, verbose) as listener:
        yield options, Monitor(options.time_limit, listener)


def _conclude(
    report: dict[str, Any], error: VolparamError | None, as_json: bool, quiet: bool, stream: TextIO
) -> None:
    from volparam.pipeline.summary import summary_rows

    if as_json:
        click.echo(json.dumps(report, indent=2))
    elif not quiet and ("quality" in report or "kind" in report):
        headers = ("figure", "value", "meaning, or where it is sampled")
        show_table(report["input"], headers, summary_rows(report), stream)
    if error:
        raise error


_INPUTS = click.argument("inputs", metavar="INPUT...", type=PATH, nargs=-1, required=True)
_FILE = click.argument("file", type=PATH)


@commands.command(short_help="Run all three stages, with checkpoints and a report.")
@_INPUTS
@output("DIR", "Gets harmonic.json, bijective.json, volume.json and report.json.")
@click.option(
    "--initial",
    type=PATH,
    metavar="VOLUME",
    help="Keep the patches of this earlier result, and start from its map.",
)
@flags(f"{SOLVING} force export {EXPORTING} json")
def run(
    inputs: tuple[Path, ...], output: Path, initial: Path | None, force: bool, exports: tuple[str, ...],
    as_json: bool, quiet: bool, verbose: bool, **settings: Any,
) -> None:  # fmt: skip
    """Solve a model: spline faces or volumes (.json, .igs, .3dm, .xml, .g2, .txt, .mesh), in one file
    or several, CAD solids (.step, .stp, .stpZ, .igs, .brep), or triangle meshes (.stl, .obj, .ply, .off,
    .3mf, .glb, .gltf), whole or as open pieces that close together.

    Several bodies, in one file or several, are bonded where they share area, and each is a material.

    Checkpoints in DIR that match the input and options are reused.
    """
    export_options = take_export_options(settings)
    with head_start(inputs), _watched(quiet, verbose, settings) as (options, monitor):
        from volparam.pipeline.exports import Exports
        from volparam.pipeline.run import run_job

        outcome = run_job(inputs, output, options, monitor, force, initial, Exports(exports, export_options))
    _conclude(outcome.report, outcome.error, as_json, quiet, sys.stderr)


def _stage(
    name: str,
    inputs: tuple[Path, ...],
    output: Path,
    as_json: bool,
    quiet: bool,
    verbose: bool,
    **settings: Any,
) -> None:
    with head_start(inputs), _watched(quiet, verbose, settings) as (options, monitor):
        from volparam.pipeline.stage_files import stage_job

        outcome = stage_job(name, inputs, output, options, monitor)
    _conclude(outcome.report, outcome.error, as_json, quiet, sys.stderr)


@commands.command(short_help="Before the stages: fit patches to a solid or a mesh.")
@_INPUTS
@output("FILE", "The fitted model, as geomdl JSON.")
@flags("solid overlap simplify layout fit tolerance degree cap time threads json")
def fit(**arguments: Any) -> None:
    """Fit patches to a solid (as a STEP file, or a skin of spline faces) or a mesh (as an STL file).

    `volparam harmonic` goes on from them.
    """
    _stage("fit", **arguments)


@commands.command(short_help="Stage 1: the harmonic map, which usually folds.")
@_INPUTS
@output("FILE", "The harmonic map, as geomdl JSON.")
@flags("solid overlap simplify layout fit fixed tolerance repair refine degree cap strict threads json")
def harmonic(**arguments: Any) -> None:
    """Stage 1: fill a boundary with its harmonic map. A folded result is normal and exits 0."""
    _stage("harmonic", **arguments)


@commands.command(short_help="Stage 2: remove every fold from a volume.")
@_FILE
@output("FILE", "The proved map, as geomdl JSON.")
@flags("fixed tolerance repair no-refine cap delta lambda level cold reference strict time threads json")
def bijective(file: Path, **arguments: Any) -> None:
    """Stage 2: remove every fold from a checkpoint or any spline volume, keeping its boundary."""
    _stage("bijective", (file,), **arguments)


@commands.command(short_help="Stage 3: lower the distortion of a valid volume.")
@_FILE
@output("FILE", "The improved map, as geomdl JSON.")
@flags("fixed tolerance delta cold reference volume objective strict time threads json")
def mips(file: Path, **arguments: Any) -> None:
    """Stage 3: lower the distortion of a valid volume, and prove it again."""
    _stage("mips", (file,), **arguments)


@commands.command(short_help="Show what a boundary allows, or judge a volume.")
@_INPUTS
@flags("solid overlap simplify layout tolerance strict time threads json")
def check(inputs: tuple[Path, ...], as_json: bool, quiet: bool, verbose: bool, **settings: Any) -> None:
    """Without solving, show what a boundary allows, or a volume's verdict and quality."""
    with _watched(quiet, verbose, settings) as (options, monitor):
        from volparam.pipeline.inspection import check_files

        found = check_files(inputs, options, monitor)
    _conclude(found.report, found.error, as_json, quiet, sys.stdout)


@commands.command(short_help="Write a volume for a solver or a viewer.")
@_FILE
@output("FILE", "Its suffix chooses the format.")
@click.option(
    "--format",
    "format_name",
    type=FORMAT,
    metavar="FORMAT",
    help="A name or suffix from above, in place of the file's.",
)
@click.option(
    "--degree", type=int, metavar="P", help="For splines: raise the degree to P, before any knots go in."
)
@click.option(
    "--iso",
    metavar="AXIS=T,...",
    multiple=True,
    callback=parse_iso,
    help="For .igs: add these iso-surfaces, as in u=0.5.",
)
@flags(f"{EXPORTING} tolerance")
def export(
    file: Path, output: Path, format_name: str | None, degree: int | None, iso: list[tuple[str, float]],
    quiet: bool, verbose: bool, **settings: Any,
) -> None:  # fmt: skip
    """Write a volume for a solver or a viewer. One that is not proved valid draws a warning.

    \b
    gismo .xml    gotools .g2    geopdes .txt    mfem .mesh
    vtk .vtu      iges .igs      geomdl .json    lsdyna .k
    bext .bxt     abaqus .inp    gmsh .msh

    The last two hold quadratic elements, each of them proved, and refuse a volume that is not.
    Those two, .k and .bxt get a size fit for analysis. The others stay as stored unless you give one.
    """
    export_options = take_export_options(settings, degree=degree, iso=iso)
    with _watched(quiet, verbose, settings) as (options, monitor):
        from volparam.pipeline.inspection import export_job

        export_job(file, output, monitor, format_name, export_options, options)


@commands.command(short_help="Draw a volume or a boundary.")
@_INPUTS
@output("FILE", "A .png, .svg, .pdf or .html file.")
@click.option(
    "--field",
    type=click.Choice(["kappa", "orthogonality", "distance", "groups", "bodies"]),
    default="kappa",
    show_default=True,
    help="What colours the iso-surfaces, or the boundary by its distance from the mesh or solid, "
    "by its groups or by body.",
)
@click.option(
    "--up",
    type=click.Choice(["x", "y", "z"]),
    default="z",
    show_default=True,
    help="The axis to draw upward.",
)
@click.option("--elements", is_flag=True, help="Draw the finite elements that an export would write.")
@flags("size size-at cells samples solid overlap simplify layout fit tolerance threads")
def plot(
    inputs: tuple[Path, ...], output: Path, field: str, up: str, elements: bool, quiet: bool, verbose: bool,
    **settings: Any,
) -> None:  # fmt: skip
    """Draw the boundary, cut-away iso-surfaces and the volume distortion, with any folds marked.

    A mesh or solid alone is fitted first, and any faces in the way are marked. Given beside a volume,
    it is what the distance is measured to.
    """
    export_options = take_export_options(settings)
    if export_options.given() and not elements:
        raise click.UsageError("--size, --size-at, --cells and --samples apply to --elements alone; add it")
    if elements and field != "kappa":
        raise click.UsageError("--elements are coloured by their aspect ratio; drop --field")
    with _watched(quiet, verbose, settings) as (options, monitor):
        from volparam.views.plot import plot_job

        plot_job(inputs, output, field, up, options, monitor, export_options if elements else None)


@commands.command(short_help="Solve many models, here or on a Dask cluster.")
@_INPUTS
@output("DIR", "Gets a folder for each model, and summary.csv.")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Models to solve at once, sharing the threads.  [default: one a core]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Send the work to the Dask scheduler at this address.")
@flags(f"{SOLVING} force export {EXPORTING}")
def batch(
    inputs: tuple[Path, ...], output: Path, jobs: int | None, scheduler: str | None, force: bool,
    exports: tuple[str, ...], quiet: bool, verbose: bool, **settings: Any,
) -> None:  # fmt: skip
    """Solve each file, and each model file in each folder. Exits 1 unless all are valid.

    Models that are finished already are skipped. --time-limit applies to each model.
    """
    export_options = take_export_options(settings)
    with _watched(quiet, verbose, settings) as (options, monitor):
        from volparam.batch.run import run_batch
        from volparam.pipeline.exports import Exports
        from volparam.pipeline.summary import figure

        wanted = Exports(exports, export_options)
        rows = run_batch(inputs, output, options, monitor, jobs, scheduler, wanted, force)
    if not quiet:
        texts, figures = ("name", "status", "verdict", "size"), ("mips", "kappa_max", "orth_mean", "seconds")
        cells = [
            [row[key] or "" for key in texts] + [figure(row[key]) if row["size"] else "" for key in figures]
            for row in rows
        ]
        show_table(printable(output), texts + figures, cells, sys.stderr)
    if failed := sum(row["exit_code"] != 0 for row in rows):
        raise NotProvedError(
            f"{failed} of {len(rows)} models have no valid result; see {printable(output / 'summary.csv')}"
        )
