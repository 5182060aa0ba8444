import csv
import time
from contextlib import suppress

import pytest

from tests.support.environment import outside_program

GOOD = ["=sum(1)", "tube", "twisted_bar"]


def statuses(folder):
    with (folder / "summary.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row.values())
    return {row["name"]: row["status"] for row in rows}


def assert_three_results(out, status="solved"):
    assert statuses(out) == {
        "'=sum(1)": status,
        "tube": status,
        "twisted_bar": status,
        "corrupt": "bad input",
    }
    assert sorted(path.parent.name for path in out.glob("*/volume.json")) == GOOD


def kill_when_solving(pid, victim):
    """Kill `victim` of the first solving process below `pid`, as soon as there is one."""
    psutil, deadline = outside_program("psutil"), time.monotonic() + 60
    while time.monotonic() < deadline:
        descendants = psutil.Process(pid).children(recursive=True)
        for process in descendants:
            with suppress(psutil.Error):
                if "volparam.batch.worker" not in " ".join(process.cmdline()):
                    continue
                # An orphan's parent is not ours to kill.
                if (chosen := victim(process)) in descendants:
                    chosen.kill()
                    return
        time.sleep(0.02)
    pytest.fail("no model was ever being solved")
