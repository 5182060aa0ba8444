"""The fixtures that tests of several packages share."""

import gc
import os
import pickle
import pkgutil
import signal
from dataclasses import replace
from functools import cache

import pytest
from click.testing import CliRunner

from tests.support.environment import outside_program
from tests.support.files import write_faces, write_patches
from tests.support.finite_elements import read_mesh
from tests.support.groups import GROUPS, gismo_file, named
from tests.support.meshes import write_egg
from tests.support.parts import solid_of
from tests.support.shapes import curved_volume, molar
from tests.support.solids import SHIFT, SOLIDS, TURN
from volparam.batch.worker import solve_here
from volparam.cad import process
from volparam.cli.commands import commands
from volparam.layouts import search
from volparam.layouts.boxes.box import boxes_in
from volparam.layouts.labelled.method import lean_polycube
from volparam.layouts.problem import RAISE_BUGS
from volparam.recognition.tessellation import Unrecognised
from volparam.views import plot

# The workers fill the cores already, and the programs that they start would each take them all.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A layout method that raises has a bug. Users get a warning, and tests a failure, in any process.
os.environ[RAISE_BUGS] = "1"
# A shell starts background jobs deaf to Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The outside programs bring many objects and little garbage.
gc.set_threshold(100_000)


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """Each worker has a core. Tests of threads ask for more."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("volparam.runtime.threads.available_cores", lambda: 1)
        yield


@pytest.fixture(scope="session")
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


@pytest.fixture(scope="session")
def molar_file(tmp_path_factory):
    return write_faces(tmp_path_factory.mktemp("molar") / "molar.json", molar().sides())


@pytest.fixture
def grouped_result(cli, tmp_path):
    """Of two boxes whose boundary groups overlap."""
    cli("run", gismo_file(tmp_path / "in.xml", named(GROUPS)), "-o", tmp_path)
    return tmp_path / "volume.json"


@pytest.fixture
def export(cli, tmp_path):
    """Exports patches as finite elements. Returns the points, the elements and what the command said."""

    def run(patches, suffix, *flags):
        source = write_patches(tmp_path / "in.g2", patches)
        said = cli("export", source, "-o", tmp_path / f"out{suffix}", *flags).stderr
        return *read_mesh(tmp_path / f"out{suffix}"), said

    return run


@pytest.fixture
def egg(tmp_path):
    """A small, smooth mesh."""
    return write_egg(tmp_path / "egg.obj")


@pytest.fixture(scope="session")
def cad():
    """The functions that draw solids."""
    return outside_program("sample_inputs.modelled")


@pytest.fixture(scope="session")
def occ():
    return outside_program("tests.support.open_cascade")


@pytest.fixture(scope="session")
def solid_named(cad, occ):
    """One of the `SOLIDS` as a B-rep, turned and moved."""

    @cache
    def solid(name):
        shape = cad.placed(SOLIDS[name][0](cad, occ), TURN, SHIFT)
        return solid_of(shape)

    return solid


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
    monkeypatch.setattr("volparam.frontends.head_start.start_worker", lambda _: None)


@pytest.fixture
def retune(monkeypatch):
    """Changes fields of a settings record, which is given by its dotted name below `volparam`."""

    def change(name, **fields):
        monkeypatch.setattr(f"volparam.{name}", replace(pkgutil.resolve_name(f"volparam.{name}"), **fields))

    return change


@pytest.fixture
def without_cutting(monkeypatch):
    """The search for planes takes long to give up, and a polycube would spare the solid its fallback."""
    quick = [
        method for method in search.METHODS if not method.is_slow and method.proposes is not lean_polycube
    ]
    monkeypatch.setattr(search, "METHODS", quick)


@pytest.fixture
def without_cad(monkeypatch):
    """IGES that volparam's own reader refuses stays refused."""
    monkeypatch.setattr(process, "available", lambda: False)


@pytest.fixture
def batch_in_process(monkeypatch):
    """For tests of what a batch does with its models' endings. Each child takes a second to start."""
    monkeypatch.setattr("volparam.batch.local.solve_in_child", solve_here)
    monkeypatch.setattr("volparam.batch.local.available_cores", lambda: 1)


@pytest.fixture
def without_crossing_test(monkeypatch):
    """For tests of files, on boundaries that plainly do not cross. The test is half of a small run."""
    monkeypatch.setattr("volparam.boundary.record.Boundary.crossing", None)


@pytest.fixture
def one_start(monkeypatch):
    """For tests of a fit that do not turn on its start. The contest between starts is half of a fit."""
    starts = "volparam.layouts.boxes.starts"
    monkeypatch.setattr(f"{starts}.boxes_in", lambda *arguments: boxes_in(*arguments)[:1])
    monkeypatch.setattr(f"{starts}.bent_box", lambda *_: [])


@pytest.fixture
def rough_fit(one_start, monkeypatch, retune):
    """For tests of what becomes of a mesh's fit, and not of how good it is: few samples of everything."""
    retune("fitting.icp.target.SAMPLING", least_points=3000)
    for name, count in {
        "level._PROBES": 600,
        "residuals._POINTS": 2000,
        "hausdorff._QUADS": 10_000,
        "hausdorff._SPREAD": 3000,
    }.items():
        monkeypatch.setattr(f"volparam.fitting.icp.{name}", count)


@pytest.fixture
def coarse_pictures(monkeypatch):
    monkeypatch.setattr(plot, "_STEPS", dict.fromkeys(plot._STEPS, 16))


@pytest.fixture
def as_a_scan(monkeypatch):
    """For tests of a scan's layouts, on meshes that are simple enough to be recognised as solids."""

    def machined(*_):
        raise Unrecognised

    monkeypatch.setattr("volparam.frontends.mesh.front_end.machined", machined)
