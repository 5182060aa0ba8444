import csv
import json
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from tests.support import COMMAND, ROOT, SAMPLES, outside_program
from volparam.batch.local import share_cores

GOOD = ["=sum(1)", "tube", "twisted_bar"]


@pytest.fixture
def models(tmp_path):
    (folder := tmp_path / "models").mkdir()
    for name, sample in zip(GOOD, ["sheared_box", "tube", "twisted_bar"]):
        shutil.copy(SAMPLES / f"{sample}.json", folder / f"{name}.json")
    (folder / "corrupt.igs").write_text((SAMPLES / "quarter_pipe.igs").read_text()[:900])
    (folder / "notes.md").write_text("not a model")
    return folder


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


def test_a_bad_file_affects_only_itself_and_a_rerun_skips_the_rest(cli, models, tmp_path):
    out = tmp_path / "out"
    assert (
        "corrupt.igs: the file is truncated" in cli("batch", models, "-o", out, "--jobs", 2, expect=1).stderr
    )
    assert_three_results(out)
    written = (out / "tube/report.json").stat().st_mtime_ns
    cli("batch", models, "-o", out, expect=1)
    assert_three_results(out, "skipped")
    assert (out / "tube/report.json").stat().st_mtime_ns == written
    (models / "corrupt.igs").unlink()
    shutil.copy(SAMPLES / "wedge.json", models / "tube.json")
    cli("batch", models, "-o", out)
    assert statuses(out) == {"'=sum(1)": "skipped", "tube": "solved", "twisted_bar": "skipped"}


def test_equal_names_do_not_collide_and_a_time_limit_hits_one_model(cli, boundary_file, tmp_path):
    (tmp_path / "other").mkdir()
    twin = shutil.copy(SAMPLES / "sheared_box.json", tmp_path / "other/part.json")
    cli("batch", boundary_file, twin, "-o", tmp_path / "out", "--time-limit", 0, expect=1)
    assert list(statuses(tmp_path / "out").values()) == ["not proved", "solved"]
    assert len(list(tmp_path.glob("out/part-*/report.json"))) == 2


@pytest.mark.parametrize(
    ("given", "shared"),
    [((8, None, 20), (8, 1)), ((8, 3, 20), (3, 2)), ((8, 4, 1), (1, 8)), ((2, 9, 9), (2, 1))],
)
def test_cores_are_shared_without_oversubscribing(given, shared):
    assert share_cores(*given) == shared


def test_a_killed_local_worker_is_started_again(models, tmp_path):
    with subprocess.Popen([*COMMAND, "batch", models, "-o", tmp_path / "out", "-q"]) as batch:
        kill_when_solving(batch.pid, lambda process: process)
    assert_three_results(tmp_path / "out")


def test_a_dask_cluster_survives_a_killed_worker(models, tmp_path):
    distributed = outside_program("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        ThreadPoolExecutor() as pool,
    ):
        # The paths are relative to a folder that the workers are not in.
        command = [
            *COMMAND,
            "batch",
            "models",
            "-o",
            "out",
            "--scheduler",
            cluster.scheduler_address,
            "--export",
            "g2",
        ]
        batch = pool.submit(
            subprocess.run, command, cwd=tmp_path, capture_output=True, text=True, timeout=200
        )
        kill_when_solving(os.getpid(), lambda process: process.parent())
        assert (
            batch.result().returncode == 1
            and "models/corrupt.igs: the file is truncated" in batch.result().stderr
        )
    assert_three_results(tmp_path / "out")
    assert (tmp_path / "out/tube/volume.g2").exists()


def test_make_redoes_only_what_changed(models, tmp_path):
    for name in ("corrupt.igs", "=sum(1).json"):
        (models / name).unlink()
    (models / "twisted_bar.json").unlink()
    shutil.copy(SAMPLES / "meshes/knucklebone.obj", models)
    variables = [f"MODELS={models}", f"OUT={tmp_path / 'out'}", f"VOLPARAM={sys.executable} -m volparam"]

    def stages_run():
        output = subprocess.check_output(
            ["make", "-j2", "batch", *variables], cwd=ROOT, text=True, env={**os.environ, "MAKEFLAGS": ""}
        )
        return [line.split()[3] for line in output.splitlines() if " -m volparam " in line]

    assert sorted(stages_run()) == ["bijective"] * 2 + ["harmonic"] * 2 + ["mips"] * 2
    assert stages_run() == []
    os.utime(models / "tube.json")
    assert stages_run() == ["harmonic", "bijective", "mips"]


@pytest.fixture
def cluster():
    distributed = outside_program("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        yield empty


def test_a_cluster_without_workers_is_named(cli, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("volparam.batch.connect.WORKER_SECONDS", 0.5)
    arguments = ["batch", SAMPLES / "tube.json", "-o", tmp_path, "--scheduler", cluster.scheduler_address]
    assert "has had no worker" in cli(*arguments, expect=2).stderr


@pytest.mark.parametrize("role", ["worker", "scheduler"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        ("sys.modules['volparam'] = None", "lacks volparam"),
        ("import volparam.version; volparam.version.VERSION = '0.0.1'", "has volparam 0.0.1"),
        ("sys.path.insert(0, 'old')", "has distributed 2020.1.0"),
    ],
    ids=["no volparam", "other volparam", "other dask"],
)
def test_an_unfit_cluster_is_refused_and_left_running(cli, tmp_path, role, spoil, message):
    outside_program("distributed")
    (metadata := tmp_path / "old/distributed-2020.1.0.dist-info").mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: distributed\nVersion: 2020.1.0\n")
    address_file, members = tmp_path / "scheduler.json", []
    shared = ["--host", "127.0.0.1", "--scheduler-file", address_file, "--dashboard-address", "127.0.0.1:0"]
    try:
        for name, own in (("scheduler", ["--port", "0"]), ("worker", ["--no-nanny"])):
            code = f"import sys; {spoil if name == role else 'pass'}; "
            code += f"from distributed.cli.dask_{name} import main; main()"
            members.append(
                subprocess.Popen(
                    [sys.executable, "-c", code, *shared, *own], cwd=tmp_path, stderr=subprocess.DEVNULL
                )
            )
        deadline = time.monotonic() + 60
        while (
            not (address_file.exists() and address_file.read_text().endswith("}"))
            and time.monotonic() < deadline
        ):
            time.sleep(0.1)
        address = json.loads(address_file.read_text())["address"]
        error = cli(
            "batch", SAMPLES / "tube.json", "-o", tmp_path / "out", "--scheduler", address, expect=2
        ).stderr
        assert re.search(f"{role}.* {message}", error), error
        assert [member.poll() for member in members] == [None, None]
    finally:
        for member in members:
            member.kill()
            member.wait()


def test_a_scheduler_that_misunderstands_the_greeting_is_named(cli, cluster, tmp_path):
    cluster.scheduler.handlers["identity"] = lambda: None
    arguments = ["batch", SAMPLES / "tube.json", "-o", tmp_path, "--scheduler", cluster.scheduler_address]
    assert "does not understand Dask" in cli(*arguments, expect=2).stderr


def test_a_layout_travels_to_the_cluster_with_its_mesh(cli, tmp_path):
    mesh, layout = (
        shutil.copy(SAMPLES / "meshes" / name, tmp_path) for name in ("collar.stl", "collar_blocks.vtk")
    )
    settings = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with outside_program("distributed").LocalCluster(protocol="tcp", **settings) as cluster:
        for status in ("solved", "skipped"):
            cli(
                "batch",
                mesh,
                "--layout",
                layout,
                "-o",
                tmp_path / "out",
                "--scheduler",
                cluster.scheduler_address,
            )
            assert statuses(tmp_path / "out") == {"collar": status}
    assert (tmp_path / "out/collar/fit.json").exists()
