import signal
import subprocess
import sys

import pytest

from tests.support.environment import COMMAND, cases, outside_program
from tests.support.meshes import BONE
from volparam.runtime import children

# This child holds the interpreter's lock all the while, as Open CASCADE does.
BUSY = "from volparam.runtime.children import call_in_child as c; c('math.factorial', (10**9,), 600, print)"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a child notices only between its Python steps")
@pytest.mark.parametrize("signal_number", cases([signal.SIGTERM, signal.SIGKILL], quick=[signal.SIGKILL]))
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


def test_progress_reaches_the_parent_and_a_waiting_child_takes_the_call():
    heard = []
    with children.child_in_waiting("json"):
        (waiting,) = children._waiting.get()
        assert children.call_in_child("os.getpid", (), 60, heard.append) == waiting.pid
        assert (
            children.call_in_child("volparam.runtime.children.tell_parent", ("half",), 60, heard.append)
            is None
        )
    assert heard[-1] == "half"


def test_a_child_that_is_not_needed_ends():
    with children.child_in_waiting("json"):
        (waiting,) = children._waiting.get()
    assert waiting.returncode is not None
