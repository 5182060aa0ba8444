import signal
import subprocess
import sys
import threading
from contextvars import copy_context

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


def pid_of(library):
    return children.call_in_child("os.getpid", (), 60, lambda _: None, library)


def test_one_child_answers_all_calls_of_a_library_until_it_crashes():
    heard = []
    with children.keeping_workers() as workers:
        children.start_worker("json")
        first = workers["json"].child.pid
        children.call_in_child("volparam.runtime.children.tell_parent", ("half",), 60, heard.append, "json")
        assert heard[-1] == "half" and pid_of("json") == first != pid_of("")
        with pytest.raises(children.ChildError, match="crashed"):
            children.call_in_child("os.abort", (), 60, heard.append, "json")
        assert pid_of("json") == workers["json"].child.pid != first


def test_a_child_that_is_not_needed_ends():
    with children.keeping_workers() as workers:
        children.start_worker("json")
    assert workers["json"].child.returncode is not None


def test_a_worker_is_replaced_once_the_thread_that_started_it_has_ended(monkeypatch):
    def child_id():
        return children.call_in_child("os.getpid", (), 60, lambda _: None, "os")

    with children.keeping_workers() as workers:
        thread = threading.Thread(target=copy_context().run, args=[child_id])
        thread.start()
        thread.join()
        first = workers["os"].child
        monkeypatch.setattr(first, "poll", lambda: None)  # as while it is being killed
        assert child_id() != first.pid
