"""Child processes end with their parent, and are abandoned at the time limit."""

import signal
import subprocess
import sys

import pytest

from tests.support import COMMAND, SAMPLES, outside_program, report_in
from volparam.frontends.mesh import reading as scans

BONE = SAMPLES / "meshes/knucklebone.obj"
# This child holds the interpreter's lock all the while, as Open CASCADE does.
BUSY = "from volparam.runtime.children import call_in_child as c; c('math.factorial', (10**9,), 600, print)"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a child notices only between its Python steps")
@pytest.mark.parametrize("signal_number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("command", ["busy", "batch"])
def test_no_child_outlives_its_parent(tmp_path, command, signal_number):
    psutil = outside_program("psutil")
    batch = [*COMMAND, "batch", BONE, "-o", tmp_path, "--fit-tolerance", "1e-4"]
    parent = psutil.Popen(
        [sys.executable, "-c", BUSY] if command == "busy" else batch, stdout=subprocess.DEVNULL
    )
    children = []
    while not any(child.cpu_times().user > 0.3 for child in children):
        with pytest.raises(psutil.TimeoutExpired):
            parent.wait(0.05)
        children = [child for child in parent.children() if "end_with_parent" in " ".join(child.cmdline())]
    parent.send_signal(signal_number)
    parent.wait()
    alive = children
    for _ in range(100):
        alive = psutil.wait_procs(alive, 0.05)[1]
        alive = [child for child in alive if child.status() != psutil.STATUS_ZOMBIE]
    for child in alive:
        child.kill()
    assert not alive


def test_a_large_mesh_is_read_by_a_child_that_the_time_limit_ends(cli, tmp_path, monkeypatch):
    expected = cli("check", BONE, "--json").stdout
    monkeypatch.setattr(scans, "_LARGE_BYTES", 0)
    monkeypatch.delattr(scans, "read_triangles")
    assert cli("check", BONE, "--json", "--time-limit", 600).stdout == expected
    assert "while reading the mesh" in cli("run", BONE, "-o", tmp_path, "--time-limit", 0, expect=1).stderr
    assert report_in(tmp_path)["verdict"] == "undecided"
