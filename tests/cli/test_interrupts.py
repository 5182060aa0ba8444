import os
import signal
import subprocess
import sys
import time

import pytest

from tests.support.environment import COMMAND, SAMPLES


def test_ctrl_c_inside_ipopt_ends_the_run(tmp_path):
    command = [*COMMAND, "run", SAMPLES / "synthetic/duck.json", "-o", tmp_path, "--no-warm-start", "-v"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as child:
        assert any("max-min NLP" in line for line in child.stderr)
        time.sleep(0.15)
        child.send_signal(signal.SIGINT)
        assert child.stderr.read().endswith("resumes from them\n")
    assert child.returncode == 130


def test_a_ctrl_c_that_a_library_swallows_still_ends_the_run(tmp_path):
    script = """
import signal, volparam.cli, volparam.pipeline.state as solve
stage = solve.bijective_stage
def swallowing(*arguments):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        pass
    return stage(*arguments)
solve.bijective_stage = swallowing
volparam.cli.main()
"""
    command = [COMMAND[0], "-c", script, "run", SAMPLES / "synthetic/duck.json", "-o", tmp_path]
    child = subprocess.run(command, capture_output=True, text=True)
    assert child.returncode == 130 and child.stderr.endswith("resumes from them\n")
    assert os.listdir(tmp_path) == ["harmonic.json"]


@pytest.mark.parametrize("module", ["click", "volparam.options", "numpy", "numba", "casadi"])
def test_ctrl_c_during_an_import_prints_no_traceback(module):
    probe = (
        "import os, signal, sys\n"
        f"sys.addaudithook(lambda event, args: event == 'import' and args[0] == {module!r} "
        f"and os.kill(os.getpid(), {int(signal.SIGINT)}))\n"
        "from volparam.cli import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", probe, "check", SAMPLES / "tube.json"], capture_output=True, text=True
    )
    assert done.returncode == 130 and done.stderr.startswith("interrupted") and done.stderr.count("\n") == 1
