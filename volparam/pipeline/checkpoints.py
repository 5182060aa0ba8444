"""Results on disk: what their header records, and which of them a run may reuse."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import orjson

from volparam.boundary.earlier import Earlier, Origin, Signature
from volparam.boundary.fit_record import FitRecord
from volparam.errors import InputError, about
from volparam.formats import geomdl_json
from volparam.formats.exporters import export_paths
from volparam.formats.geomdl_json import geometry_digest
from volparam.formats.hexahedra.layout import layout_bytes
from volparam.formats.names import needs_fit
from volparam.formats.readers import read_contents
from volparam.formats.text import read_bytes
from volparam.frontends.base import Source
from volparam.options import Options, layout_files
from volparam.patches.topology import Topology
from volparam.pipeline.outputs import Outputs, free_name
from volparam.pipeline.provenance import is_of_this_release
from volparam.runtime.checksum import CHECKSUM_KEY, NO_CHECKSUM, checksum_holds, digest_of, with_checksum
from volparam.validity.spline_map import SplineMap
from volparam.version import VERSION

FILE_NAMES = {"harmonic": "harmonic.json", "bijective": "bijective.json", "mips": "volume.json"}
FIT_NAME, REPORT_NAME = "fit.json", "report.json"
RUN_NAMES = (*FILE_NAMES.values(), REPORT_NAME)
_LONG_LIST = 200


def run_names(inputs: Sequence[Path]) -> list[str]:
    """The names that a run on these inputs needs in its folder."""
    return [FIT_NAME, *RUN_NAMES] if any(map(needs_fit, inputs)) else list(RUN_NAMES)


def start_digest(earlier: Earlier) -> str:
    return geometry_digest(earlier.model.patches)


@dataclass(frozen=True)
class Recipe:
    """How a map came about: the input, and the settings and the release of each stage run so far.

    Equal recipes give equal maps, unless a time limit left one not `complete`. A fit has the `signatures`
    of its shape, and one that --initial has carried has an `origin`.
    """

    input_digest: str | None
    units: str | None = field(default=None, compare=False)
    options: dict[str, Any] = field(default_factory=dict)
    complete: bool = True
    boundary_deviation: float = field(default=0.0, compare=False)
    fit: FitRecord | None = field(default=None, compare=False)
    signatures: list[Signature] = field(default_factory=list, compare=False)
    origin: Origin | None = field(default=None, compare=False)

    @classmethod
    def of(cls, source: Source) -> Recipe:
        """What a stored volume says of itself, or a fresh recipe if it is foreign or was edited."""
        header = source.header
        kinds = {"input_digest": str | None, "options": dict, "complete": bool, "boundary_deviation": float}
        intact = source.volumes and header.get("geometry_digest") == geometry_digest(source.volumes)
        if intact and all(name in header and isinstance(header[name], kind) for name, kind in kinds.items()):
            fit = FitRecord.from_dict(header.get("fit"))
            signatures, origin = (
                Signature.all_in(header.get("signatures")),
                Origin.from_dict(header.get("origin")),
            )
            recipe = cls(units=source.units, **{name: header[name] for name in kinds})
            return replace(recipe, fit=fit, signatures=signatures, origin=origin)
        return cls(source.digest, source.units)

    def fitted(self, kind: str, options: Options, carried: Earlier | None = None) -> Recipe:
        """With the step that makes a model of a "mesh", a "solid" or an "assembly"."""
        settings = options.settings(kind)
        if options.chooses_among_bodies:  # a mesh too may be one of several
            settings.setdefault("solid", options.solid)
        for path in layout_files(options):
            with about(path):
                settings["layout_digest"] = digest_of([layout_bytes(path)])
        if carried:
            settings["initial_digest"] = start_digest(carried)
        return replace(self, options={}).then("fit", settings)

    def then(self, stage: str, settings: dict[str, object]) -> Recipe:
        return replace(self, options={**self.options, stage: settings | {"version": VERSION}})

    def header(self, stage: str, mapping: SplineMap) -> dict[str, Any]:
        """The `volparam` entry. A harmonic map is stored unjudged."""
        verdict = None if stage == "harmonic" else mapping.certificate.verdict
        return {
            "version": VERSION,
            "stage": stage,
            "verdict": "misfit" if self.misfit else verdict,
            **{name: getattr(self, name) for name in ("input_digest", "units", "options", "complete")},
            "boundary_deviation": self.boundary_deviation,
            **({"fit": self.fit.as_dict()} if self.fit else {}),
            **({"signatures": [each.as_list() for each in self.signatures]} if self.signatures else {}),
            **({"origin": self.origin.as_dict()} if self.origin else {}),
            "geometry_digest": geometry_digest(mapping.model.patches),
        }

    @property
    def misfit(self) -> bool:
        return bool(self.fit and self.fit.remedy)


def uncertified_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.uncertified.json")


def previous_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.previous.json")


def set_aside(outputs: Outputs, path: Path) -> None:
    """Rename an outdated result, so that it is neither lost nor taken for the new one."""
    outputs.rename(path, previous_path(path))


def _report_text(report: dict[str, Any]) -> str:
    """Indented JSON, but with a line for each entry of a long list, which is far quicker to write."""
    entries, compact = [], json.JSONEncoder(allow_nan=False).encode
    for key, value in report.items():
        if isinstance(value, list) and len(value) > _LONG_LIST:
            text = "[\n  " + ",\n  ".join(map(compact, value)) + "\n]"
        else:
            text = json.dumps(value, indent=2, allow_nan=False)
        entries.append(f"  {compact(key)}: " + text.replace("\n", "\n  "))
    return "{\n" + ",\n".join(entries) + "\n}\n"


def write_report(outputs: Outputs, folder: Path, report: dict[str, Any]) -> dict[str, Any]:
    """Returns the report as it was written, with its checksum."""
    text = with_checksum(_report_text(report | {CHECKSUM_KEY: NO_CHECKSUM}))
    outputs.write(folder / REPORT_NAME, text)
    return orjson.loads(text)


def stored_report(folder: Path) -> dict[str, Any]:
    """The last run's report, or nothing if it is missing or damaged."""
    with suppress(OSError, ValueError, RecursionError):
        report = json.loads((folder / REPORT_NAME).read_bytes())
        return report if isinstance(report, dict) else {}
    return {}


def intact_report(folder: Path) -> dict[str, Any]:
    """The last run's report, or nothing if it was edited."""
    with suppress(OSError):
        if checksum_holds((folder / REPORT_NAME).read_bytes()):
            return stored_report(folder)
    return {}


def stored_warnings(folder: Path, name: str) -> list[str]:
    """Those of the last run, if it finished and its report is intact. Its input is now called `name`."""
    with suppress(KeyError):
        if not (report := intact_report(folder))["time_limit_reached"]:
            return [warning.replace(f"{report['input']}: ", f"{name}: ", 1) for warning in report["warnings"]]
    return []


def stored_exports(folder: Path) -> list[Path]:
    """The exports that the last run's report lists."""
    listed = stored_report(folder).get("exports")
    paths = export_paths(folder / FILE_NAMES["mips"])
    return [p for p in paths if p.name in listed and p.suffix != ".json"] if isinstance(listed, list) else []


def claim_names(outputs: Outputs, folder: Path, needed: Sequence[str], exports: Sequence[Path]) -> None:
    """Refuse a run's folder if someone else's file has a name that the run needs."""
    listed = stored_exports(folder)
    names = [folder / name for name in needed]
    outputs.refuse_foreign(names + [path for path in exports if path not in listed])


def clear_result(outputs: Outputs, folder: Path) -> None:
    """Leave nothing of volparam's in a run's folder that could pass for its result."""
    result = folder / FILE_NAMES["mips"]
    set_aside(outputs, result)
    outputs.remove(*stored_exports(folder), uncertified_path(result))
    for path in filter(os.path.lexists, stored_exports(folder)):
        outputs.warn_of(path, "is left as it is, though it belongs to an earlier result")
    outputs.vacate(folder / REPORT_NAME)


def save(outputs: Outputs, path: Path, stage: str, mapping: SplineMap, recipe: Recipe) -> Path:
    """Write a stage's map, under the name `path` only if it may bear it. Returns the path written."""
    text = geomdl_json.write(mapping.model, recipe.header(stage, mapping))
    if recipe.misfit or stage not in ("fit", "harmonic") and not mapping.certificate.valid:
        target = uncertified_path(path)
        target = free_name(path, "uncertified") if outputs.is_input(target) else target
        outputs.write(target, text)
        return target
    if outputs.is_input(path):
        set_aside(outputs, path)
    outputs.write(path, text)
    outputs.remove(uncertified_path(path))
    # No run can make an earlier release's result again.
    if is_of_this_release(previous_path(path)):
        outputs.remove(previous_path(path))
    return path


def load_matching(path: Path, recipe: Recipe) -> Source | None:
    """What `path` holds, if it is intact and followed `recipe`. A newer format is an error."""
    try:
        with about(path):
            contents = read_contents(path, read_bytes(path), 0.0)
    except geomdl_json.NewerFormatError as error:
        raise InputError(f"{error}, or pass --force to replace it") from None
    except InputError:
        return None
    if not contents.conforms:
        return None
    topology = contents.topology or Topology.unknown(len(contents.volumes))
    stored = Source(str(path), volumes=contents.volumes, topology=topology, header=contents.header)
    return stored if Recipe.of(stored) == recipe else None


def keep_newer_than(path: Path, inputs: Sequence[Path]) -> None:
    """Tell make that a reused result is up to date."""
    with suppress(OSError):
        if any(source.stat().st_mtime > path.stat().st_mtime for source in inputs):
            os.utime(path)
