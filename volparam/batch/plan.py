"""Which models a batch holds, where each one's results go, and which are done already."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from volparam.errors import InputError, printable
from volparam.export_options import ExportOptions
from volparam.formats.readers import SUFFIXES, looks_like_a_model
from volparam.formats.text import read_bytes
from volparam.options import FIT_SETTINGS, Options
from volparam.pipeline.checkpoints import FILE_NAMES, Recipe, load_matching, stored_report
from volparam.pipeline.exports import OPTIONS_KEY, Exports
from volparam.runtime.checksum import digest_of

SUMMARY_NAME = "summary.csv"


@dataclass(frozen=True)
class BatchJob:
    """One model. Plain values only, since it travels to other processes."""

    name: str
    path: str
    folder: str
    options: dict[str, Any]
    exports: list[str]
    export_options: dict[str, Any]
    force: bool
    other_inputs: list[str]  # the batch's inputs that lie in `folder`, and must survive

    def wanted_exports(self) -> Exports:
        return Exports(self.exports, ExportOptions(**self.export_options))


def _model_files(inputs: Sequence[Path]) -> list[Path]:
    files: dict[str, Path] = {}
    for given in inputs:
        found = [given]
        if os.path.isdir(given):
            try:
                visible = (path for path in given.iterdir() if path.name[0] != "." and not path.is_dir())
                found = sorted(filter(looks_like_a_model, visible))
            except OSError as error:
                raise InputError(
                    f"{printable(given)}: cannot be listed ({error.strerror}); check the path"
                ) from None
            if not found:
                raise InputError(
                    f"{printable(given)}: holds no model; "
                    f"a folder needs files ending in {', '.join(SUFFIXES)}"
                )
        for path in found:
            files.setdefault(os.path.abspath(path), path)
    return list(files.values())


def plan(
    inputs: Sequence[Path], folder: Path, options: Options, exports: Exports, force: bool
) -> list[BatchJob]:
    """A job for each file. Equal names are told apart by a hash of the path, which a rerun reproduces."""
    files, jobs = _model_files(inputs), []
    taken = Counter([SUMMARY_NAME, "", ".", "..", *(path.stem.casefold() for path in files)])
    by_folder: dict[str, list[str]] = {}
    for path in files:
        by_folder.setdefault(os.path.dirname(os.path.realpath(path)), []).append(str(path))
    for path in files:
        name = path.stem
        if taken[name.casefold()] > 1:
            name += "-" + hashlib.sha256(os.fsencode(os.path.abspath(path))).hexdigest()[:8]
        inside = by_folder.get(os.path.realpath(folder / name), [])
        settings = asdict(options), list(exports.formats), exports.options.given()
        jobs.append(BatchJob(name, str(path), str(folder / name), *settings, force, inside))
    return jobs


def _has_exports(job: BatchJob, result: Path, report: dict[str, Any]) -> bool:
    """Whether each is there, and was written with the options that are wanted now."""
    recorded = report.get(OPTIONS_KEY)
    wanted = {
        result.with_suffix(each.suffix): options.given() for each, options in job.wanted_exports().each()
    }
    return all(
        path.exists() and isinstance(recorded, dict) and recorded.get(path.name) == options
        for path, options in wanted.items()
    )


def is_finished(job: BatchJob) -> bool:
    """Whether the folder holds the whole, intact result of this very input and these options."""
    options, folder = Options(**job.options), Path(job.folder)
    report, result = stored_report(folder), folder / FILE_NAMES["mips"]
    if job.force or not report.get("valid") or options.strict and report.get("verdict") != "proved":
        return False
    try:
        recipe = Recipe(digest_of([read_bytes(Path(job.path))]))
        for kind in FIT_SETTINGS.keys() & report:
            recipe = recipe.fitted(kind, options)
        for stage in FILE_NAMES:
            recipe = recipe.then(stage, options.settings(stage))
        return load_matching(result, recipe) is not None and _has_exports(job, result, report)
    except InputError:
        return False
