"""Results on disk: what their header records, and which of them a run may reuse."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from volparam.analysis.spline_map import SplineMap
from volparam.errors import InputError, about
from volparam.formats import geomdl_json
from volparam.formats.names import EXPORT_SUFFIXES, export_path
from volparam.formats.source import Source, digest_of, read_contents
from volparam.formats.text import read_bytes
from volparam.options import Options
from volparam.runtime.files import write_atomic, writing
from volparam.spline.tensor import Spline
from volparam.version import VERSION

FILE_NAMES = {"harmonic": "harmonic.json", "bijective": "bijective.json", "mips": "volume.json"}
REPORT_NAME = "report.json"


def geometry_digest(volume: Spline) -> str:
    weights = volume.weights if volume.rational else np.ones(0)
    arrays = [np.array(volume.degrees), *(basis.knots for basis in volume.bases), volume.points, weights]
    return digest_of([array.astype("<f8").tobytes() for array in arrays])


@dataclass(frozen=True)
class Recipe:
    """How a map came about: the input, and the settings of each stage run so far.

    Equal recipes give equal maps, unless a time limit left one not `complete`.
    """

    input_digest: str | None
    units: str | None = field(default=None, compare=False)
    options: dict[str, Any] = field(default_factory=dict)
    complete: bool = True
    boundary_deviation: float = field(default=0.0, compare=False)

    @classmethod
    def of(cls, source: Source) -> Recipe:
        """What a stored volume says of itself, or a fresh recipe if it is foreign or was edited."""
        header = source.header
        kinds = {"input_digest": str | None, "options": dict, "complete": bool, "boundary_deviation": float}
        intact = source.volume and header.get("geometry_digest") == geometry_digest(source.volume)
        if intact and all(name in header and isinstance(header[name], kind) for name, kind in kinds.items()):
            return cls(units=source.units, **{name: header[name] for name in kinds})
        return cls(source.digest, source.units)

    def then(self, stage: str, options: Options) -> Recipe:
        return replace(self, options={**self.options, stage: options.settings(stage)})

    def header(self, stage: str, mapping: SplineMap) -> dict[str, Any]:
        """The `volparam` entry. A harmonic map is stored unjudged."""
        verdict = None if stage == "harmonic" else mapping.certificate.verdict
        digest = geometry_digest(mapping.volume)
        return {
            "version": VERSION,
            "stage": stage,
            "verdict": verdict,
            **vars(self),
            "geometry_digest": digest,
        }


def uncertified_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.uncertified.json")


def previous_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.previous.json")


def remove(*paths: Path) -> None:
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)


def set_aside(path: Path) -> None:
    """Rename an outdated result, so that it is neither lost nor taken for the new one."""
    if path.is_file():
        with writing(path):
            os.replace(path, previous_path(path))


def stored_report(folder: Path) -> dict[str, Any]:
    """The last run's report, or nothing if it is missing or damaged."""
    with suppress(OSError, ValueError, RecursionError):
        report = json.loads((folder / REPORT_NAME).read_bytes())
        return report if isinstance(report, dict) else {}
    return {}


def stored_exports(folder: Path) -> list[Path]:
    """The exports that the last run's report lists."""
    listed = stored_report(folder).get("exports")
    paths = [export_path(folder / FILE_NAMES["mips"], name) for name in EXPORT_SUFFIXES]
    return [p for p in paths if p.name in listed and p.suffix != ".json"] if isinstance(listed, list) else []


def clear_result(folder: Path) -> None:
    """Leave nothing in a run's folder that could pass for its result."""
    result = folder / FILE_NAMES["mips"]
    set_aside(result)
    remove(*stored_exports(folder), folder / REPORT_NAME, uncertified_path(result))


def save(path: Path, stage: str, mapping: SplineMap, recipe: Recipe) -> Path:
    """Write a stage's map, under the name `path` only if it may bear it. Returns the path written."""
    accepted = stage == "harmonic" or mapping.certificate.valid
    target = path if accepted else uncertified_path(path)
    write_atomic(target, geomdl_json.write(mapping.volume, recipe.header(stage, mapping)))
    if accepted:
        remove(uncertified_path(path), previous_path(path))
    return target


def load_matching(path: Path, recipe: Recipe) -> Spline | None:
    """The volume in `path`, if it is intact and followed `recipe`. A newer format is an error."""
    try:
        with about(path):
            contents = read_contents(path, read_bytes(path), 0.0)
    except geomdl_json.NewerFormatError as error:
        raise InputError(f"{error}, or pass --force to replace it") from None
    except InputError:
        return None
    volume = contents.volumes[0] if contents.volumes else None
    return volume if Recipe.of(Source(str(path), [], volume, header=contents.header)) == recipe else None


def keep_newer_than(path: Path, inputs: Sequence[Path]) -> None:
    """Tell make that a reused result is up to date."""
    with suppress(OSError):
        if any(source.stat().st_mtime > path.stat().st_mtime for source in inputs):
            os.utime(path)
