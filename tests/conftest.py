import os
import pickle
import pkgutil
import signal

import pytest
from click.testing import CliRunner

from tests.support import curved_volume, outside_program, write_faces
from volparam.cli.commands import commands
from volparam.frontends.solid.fit.search import RAISE_BUGS
from volparam.frontends.solid.occ import process

# The workers fill the cores already, and the programs that they start would each take them all.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A layout method that raises has a bug. Users get a warning, and tests a failure, in any process.
os.environ[RAISE_BUGS] = "1"
# A shell starts background jobs deaf to Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli():
    """Runs a command in this process, and checks its exit code. A traceback fails the test."""

    def run(*arguments, expect=0):
        result = CliRunner().invoke(
            commands, [str(argument) for argument in arguments], catch_exceptions=False
        )
        assert expect is None or result.exit_code == expect, result.output
        return result

    return run


@pytest.fixture
def boundary_file(tmp_path):
    """A curved boundary whose harmonic map folds."""
    return write_faces(tmp_path / "part.json", curved_volume(bend=2.6).sides())


@pytest.fixture
def cad():
    """The functions that draw solids."""
    return outside_program("sample_inputs.modelled")


@pytest.fixture
def occ():
    return outside_program("tests.open_cascade")


@pytest.fixture
def step_file(cad, tmp_path):
    def write(*shapes, name="part.step", unit="MM"):
        (path := tmp_path / name).write_text(cad.step_text(*shapes, unit=unit), encoding="ascii")
        return path

    return write


@pytest.fixture
def cad_in_process(monkeypatch):
    """For tests of sound solids. A child process takes a second to load Open CASCADE, at every call."""

    def call(name, arguments, *_):
        def sent(value):
            return pickle.loads(pickle.dumps(value))

        return sent(pkgutil.resolve_name(name)(*sent(arguments)))

    monkeypatch.setattr(process, "call_in_child", call)


@pytest.fixture
def without_cad(monkeypatch):
    """IGES that volparam's own reader refuses stays refused."""
    monkeypatch.setattr(process, "available", lambda: False)
