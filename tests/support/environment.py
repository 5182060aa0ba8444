import importlib
import importlib.util
import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "sample_inputs"
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "volparam"]
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real test models in ../shared are absent")


def lacking(what):
    """Skip, except where everything is meant to be installed."""
    (pytest.fail if os.environ.get("VOLPARAM_TEST_EVERYTHING") else pytest.skip)(f"{what} is not installed")


def outside_program(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        return lacking(module)


def need_mesher():
    """Netgen is not imported here: it brings its own Open CASCADE, which would take the place of OCP's."""
    if importlib.util.find_spec("netgen") is None:
        lacking("netgen")


def cases(all_cases, quick):
    """Parameters for a test, of which `make test` runs the `quick` ones and `make slow` the others."""
    assert set(quick) <= set(all_cases)
    return [pytest.param(case, marks=[] if case in quick else pytest.mark.slow) for case in all_cases]


def corpus(*large_cases):
    """Parameters that repeat a test on larger inputs, and are left to `make corpus`."""
    return [pytest.param(case, marks=pytest.mark.corpus) for case in large_cases]


def slow(*rows):
    """Rows of parameters that are left to `make slow`."""
    return [pytest.param(*row, marks=pytest.mark.slow) for row in rows]
