import json
import subprocess

import pytest

from tests.support.environment import COMMAND, SAMPLES
from tests.support.solids import PLATE
from volparam.cad import process
from volparam.errors import OutOfTimeError
from volparam.pipeline.context import working
from volparam.runtime.monitor import Monitor


def test_open_cascade_says_nothing_in_our_output(cad, tmp_path):
    wedge = cad.prism(cad.polygon([(0, 0), (7, 0), (2, 5)]), (1, 0, 3))
    cad.write_iges(wedge, path := tmp_path / "wedge.igs", as_solid=True)
    done = subprocess.run(
        [*COMMAND, "check", path, "--json", "-q"], capture_output=True, text=True, check=True
    )
    assert json.loads(done.stdout)["patch_count"] == 3 and done.stderr == ""


@pytest.mark.parametrize(
    ("function", "arguments", "patience", "message"),
    [("os.abort", (), 60, "crashed"), ("time.sleep", (60,), 1, "hung"), ("math.sqrt", (-1,), 60, "failed")],
)
def test_trouble_in_the_child_becomes_an_error(cad, function, arguments, patience, message):
    with pytest.raises(process.CadError, match=f"Open CASCADE {message}.* while testing"):
        process.call(function, arguments, "testing", patience)


def test_the_time_limit_ends_a_child_that_hangs(cad):
    with pytest.raises(OutOfTimeError), working(1, Monitor(time_limit=0.1)):
        process.call("time.sleep", (60,), "testing", 60)


@pytest.mark.usefixtures("cad_in_process")
def test_without_the_extra(cli, monkeypatch, tmp_path):
    cli("run", SAMPLES / "capped_prism.igs", "-o", tmp_path / "with")
    monkeypatch.setattr(process, "available", lambda: False)
    cli("run", SAMPLES / "capped_prism.igs", "-o", tmp_path / "without")
    assert (tmp_path / "with/volume.json").read_bytes() == (tmp_path / "without/volume.json").read_bytes()
    for arguments in ([PLATE], [SAMPLES / "cylinder.json", "--layout", "blocks"]):
        assert 'pip install ".[cad]"' in cli("check", *arguments, expect=2).stderr


def test_a_temporary_file_without_room_is_not_the_parts_fault(cad):
    limited = ["sh", "-c", 'ulimit -f 8; exec "$@"', "sh", *COMMAND, "check", PLATE]
    done = subprocess.run(limited, capture_output=True, text=True)
    assert done.returncode == 2 and "file could not be written" in done.stderr and "heal" not in done.stderr
