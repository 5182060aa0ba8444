"""The Python interface. The numerics load on first use, which keeps `import volparam` instant."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from volparam.errors import InputError, about, printable
from volparam.export_options import ExportOptions
from volparam.options import Options, layout_files
from volparam.runtime.monitor import Listener, Monitor
from volparam.units import Length

if TYPE_CHECKING:
    from geomdl.abstract import Surface, Volume
    from geomdl.multi import SurfaceContainer, VolumeContainer
    from numpy.typing import ArrayLike

    from volparam.boundary.earlier import Earlier
    from volparam.evaluation.evaluator import Evaluator
    from volparam.evaluation.inverse import Inverse
    from volparam.frontends.base import FrontEnd
    from volparam.patches.extraction import Extraction
    from volparam.pipeline.state import State
    from volparam.spline.arrays import Array

    FilePath: TypeAlias = str | os.PathLike[str]
    Volumes: TypeAlias = Volume | Sequence[Volume] | VolumeContainer
    Shapes: TypeAlias = FilePath | Sequence[FilePath] | Sequence[Surface] | SurfaceContainer | Volumes

# A point is found if the map comes within this share of the diagonal of it.
_REACH = 5e-10
# For fewer points, starting threads would take longer than they save.
_MANY_POINTS = 50_000


@dataclass(frozen=True)
class Result:
    """A valid map. `report` has the keys of report.json.

    >>> result = parameterize("sample_inputs/sheared_box.json")
    >>> result.verdict, result.report["patch_count"]
    ('proved', 1)
    >>> [round(x, 6) for x in result.volume.evaluate_single((0.5, 0.5, 0.5))]
    [1.4, 1.7, 1.25]
    """

    report: dict[str, Any] = field(repr=False)
    _state: State = field(repr=False)
    _inputs: Sequence[Path] = field(default=(), repr=False)
    _threads: int | None = field(default=None, repr=False)

    @property
    def verdict(self) -> str:
        """`proved`, or `singular` if the boundary forces det J = 0 in places."""
        return self._state.mapping.certificate.verdict

    @cached_property
    def volumes(self) -> list[Volume]:
        """The patches as geomdl volumes. `report["interfaces"]` says how they meet."""
        from volparam.formats.geomdl_objects import to_geomdl

        return [to_geomdl(patch) for patch in self._state.mapping.model.patches]

    @property
    def volume(self) -> Volume:
        """The map as a geomdl volume, if it is one patch."""
        if len(self.volumes) > 1:
            raise InputError(f"the result has {len(self.volumes)} patches; use Result.volumes")
        return self.volumes[0]

    @cached_property
    def _evaluator(self) -> Evaluator:
        from volparam.evaluation.evaluator import Evaluator

        return Evaluator(self._state.mapping.model)

    @cached_property
    def _inverse(self) -> Inverse:
        from volparam.evaluation.inverse import Inverse

        return Inverse(self._evaluator)

    def _places(self, params: ArrayLike, patch: ArrayLike) -> tuple[Array, Array]:
        from volparam.evaluation.arguments import checked_places

        return checked_places(params, patch, self._state.mapping.model.space.count)

    def _threads_for(self, count: int) -> AbstractContextManager[None]:
        from volparam.runtime.threads import using_threads

        return using_threads(self._threads) if count >= _MANY_POINTS else nullcontext()

    def evaluate(self, params: ArrayLike, patch: ArrayLike = 0) -> Array:
        """The points (n, 3) at `params` (n, 3), which run from 0 to 1. `patch` is a number or (n,).

        >>> result = parameterize("sample_inputs/sheared_box.json")
        >>> result.evaluate([[0.5, 0.5, 0.5]]).round(6).tolist()
        [[1.4, 1.7, 1.25]]
        """
        patches, checked = self._places(params, patch)
        with self._threads_for(len(checked)):
            return self._evaluator.points(patches, checked)

    def jacobian(self, params: ArrayLike, patch: ArrayLike = 0) -> Array:
        """The matrices (n, 3, 3) there. Entry [k, i, j] is the derivative of coordinate i by parameter j."""
        patches, checked = self._places(params, patch)
        with self._threads_for(len(checked)):
            return self._evaluator.tangents(patches, checked).swapaxes(1, 2)

    def locate(self, points: ArrayLike) -> tuple[Array, Array]:
        """The patch (n,) and the parameters (n, 3) of `points` (n, 3). One outside gets -1 and NaN.

        >>> result = parameterize("sample_inputs/sheared_box.json")
        >>> patches, params = result.locate([[1.4, 1.7, 1.25], [9, 9, 9]])
        >>> patches.tolist(), params.round(6).tolist()
        ([0, -1], [[0.5, 0.5, 0.5], [nan, nan, nan]])
        """
        from volparam.evaluation.arguments import checked_points

        checked = checked_points(points)
        with self._threads_for(len(checked)):
            return self._inverse.locate(checked, _REACH * self._state.mapping.survey.diagonal)

    def extraction(
        self,
        *,
        size: Length | None = None,
        size_at: Mapping[Any, Length] | None = None,
        degree: int | None = None,
    ) -> Extraction:
        """The Bézier extraction of all patches as one. The keywords refine them first, as in `save`.

        >>> extraction = parameterize("sample_inputs/quarter_pipe.json").extraction(degree=2)
        >>> extraction.operators.shape[1:], extraction.numbers.shape[1:]
        ((27, 27), (27,))
        """
        from volparam.formats.sizes import brief_of
        from volparam.patches.extraction import extraction_of
        from volparam.pipeline.context import working
        from volparam.sizing.splines import refined

        options, recipe = ExportOptions(size=size, size_at=size_at or (), degree=degree), self._state.recipe
        mapping = self._state.mapping
        with working(self._threads, Monitor()):
            if options.given():
                mapping = refined(brief_of(mapping, options, recipe.fit, recipe.origin), degree)
            return extraction_of(mapping.model)

    def save(
        self,
        path: FilePath,
        *,
        size: Length | None = None,
        size_at: Mapping[Any, Length] | None = None,
        degree: int | None = None,
        cells: str = "auto",
        integration: str | None = None,
        samples: int | None = None,
        iso: Sequence[tuple[str, float]] = (),
    ) -> None:
        """Write the format that the suffix names. The keywords are the options of `volparam export`.

        A length is a number or a share of the diagonal, such as "2%". `size_at` has one for each boundary
        group, by its id or name.

        What the format cannot carry is added to `report["warnings"]`, and the figures of an .inp or .msh
        to `report["finite_elements"]`.

        >>> result = parameterize("sample_inputs/sheared_box.json")
        >>> result.save("out/box.xml")
        >>> result.save("out/box.inp", size="20%")
        >>> result.report["finite_elements"]["box.inp"]["cells"]
        'hex'
        """
        from volparam.pipeline.context import working
        from volparam.pipeline.exports import ELEMENTS_KEY, write_export
        from volparam.pipeline.outputs import Outputs

        options = ExportOptions(
            size=size,
            size_at=size_at or (),
            degree=degree,
            cells=cells,
            integration=integration,
            samples=samples,
            iso=iso,
        )
        mapping, monitor = self._state.mapping, Monitor()
        header = self._state.recipe.header("mips", mapping)
        outputs = Outputs(self._inputs, monitor)
        with working(self._threads, monitor):
            if figures := write_export(outputs, Path(path), mapping, header, options):
                self.report.setdefault(ELEMENTS_KEY, {}).update(figures)
        self.report["warnings"] += [each for each in monitor.warnings if each not in self.report["warnings"]]


def _paths_in(shapes: object) -> list[Path]:
    """The paths, if `shapes` is one or several and nothing else."""
    items: Sequence[Any] = shapes if isinstance(shapes, list | tuple) else [shapes]
    return (
        [Path(item) for item in items] if all(isinstance(item, str | os.PathLike) for item in items) else []
    )


def _name_of(shapes: Shapes) -> str:
    return ", ".join(map(printable, _paths_in(shapes))) or "geomdl input"


def _read(shapes: Shapes, options: Options) -> FrontEnd:
    from volparam.formats.geomdl_objects import from_geomdl
    from volparam.frontends.reading import read_input, splines_of

    if paths := _paths_in(shapes):
        return read_input(paths, options)
    with about(name := _name_of(shapes)):
        return splines_of(name, [from_geomdl(shapes)], options)


def _earlier(initial: Result | Volumes | FilePath, tolerance: float) -> Earlier:
    from volparam.pipeline.starts import earlier_in, earlier_of

    if isinstance(initial, Result):
        return earlier_of(initial._state.mapping.model, initial._state.recipe, "the earlier result")
    return earlier_in(_read(initial, Options(tolerance=tolerance)), "initial")


def parameterize(
    boundary: Shapes,
    options: Options | None = None,
    *,
    initial: Result | Volumes | FilePath | None = None,
    listener: Listener | None = None,
) -> Result:
    """Fill a boundary: files, which may hold a CAD solid or a mesh, six geomdl surfaces, or volumes.

    `options` are those of `volparam run`. `initial` is an earlier result to start from. A solid or
    a mesh then keeps its patches.
    `listener(level, message)` hears the progress.
    Raises InputError, BoundaryError, or NotProvedError if no valid map was found.

    >>> result = parameterize("sample_inputs/quarter_pipe.json", Options(refine=1))
    >>> result.verdict, round(result.report["volume"], 4)
    ('proved', 3.5343)
    >>> parameterize("missing.step")
    Traceback (most recent call last):
    volparam.errors.InputError: missing.step: cannot be read (No such file or directory); check the path
    """
    from volparam.pipeline.driver import Store, drive
    from volparam.pipeline.job import Job
    from volparam.pipeline.state import planned_stages
    from volparam.request import Request

    settings = options or Options()
    request = Request(settings, Monitor(settings.time_limit, listener))

    def read() -> Job:
        front = _read(boundary, settings)
        earlier = None if initial is None else _earlier(initial, settings.tolerance)
        return Job(front, request, planned_stages(earlier), earlier)

    outcome = drive(read, _name_of(boundary), request, Store())
    if outcome.error:
        raise outcome.error
    assert outcome.state
    inputs = _paths_in(boundary) + _paths_in(initial) + layout_files(settings)
    return Result(outcome.report, outcome.state, inputs, settings.threads)


def load(path: FilePath) -> Result:
    """A stored result, or any other file of volumes, proved again. Its `report` is that of `check`.

    Raises InputError, BoundaryError, or NotProvedError if the map is not valid.

    >>> parameterize("sample_inputs/sheared_box.json").save("out/box.json")
    >>> load("out/box.json").verdict
    'proved'
    """
    from volparam.pipeline.inspection import load_job

    if len(paths := _paths_in([path])) != 1:
        raise InputError(f"load needs the path of one file, and got a {type(path).__name__}")
    outcome = load_job(paths[0], Monitor())
    assert outcome.state
    return Result(outcome.report, outcome.state, paths)


def check(shapes: Shapes, options: Options | None = None) -> dict[str, Any]:
    """The report of `volparam check`: what a boundary allows, or a volume's verdict and quality.

    `shapes` and `options` are as for `parameterize`. A fault of the model is a verdict here, not an error.

    >>> check("sample_inputs/cylinder.json")["verdict"]
    'singular'
    >>> check("sample_inputs/folded_elbow.xml")["verdict"]
    'folded'
    """
    from volparam.pipeline.inspection import check_job

    settings = options or Options()
    monitor = Monitor(settings.time_limit)
    return check_job(lambda: _read(shapes, settings), _name_of(shapes), settings, monitor).report
