import json
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.batches import assert_three_results, kill_when_solving, statuses
from tests.support.environment import COMMAND, SAMPLES, cases, outside_program
from volparam.batch.worker import solve_here


@pytest.mark.corpus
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


@pytest.fixture
def cluster():
    distributed = outside_program("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        yield empty


def test_a_cluster_without_workers_is_named(cli, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("volparam.batch.connect.WORKER_SECONDS", 0.5)
    arguments = ["batch", SAMPLES / "tube.json", "-o", tmp_path, "--scheduler", cluster.scheduler_address]
    assert "has had no worker" in cli(*arguments, expect=2).stderr


@pytest.mark.parametrize("role", cases(["worker", "scheduler"], quick=["worker"]))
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
        for name, flags in (("scheduler", ["--port", "0"]), ("worker", ["--no-nanny"])):
            code = f"import sys; {spoil if name == role else 'pass'}; "
            code += f"from distributed.cli.dask_{name} import main; main()"
            members.append(
                subprocess.Popen(
                    [sys.executable, "-c", code, *shared, *flags], cwd=tmp_path, stderr=subprocess.DEVNULL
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


def test_a_layout_travels_to_the_cluster_with_its_mesh(cli, tmp_path, monkeypatch, rough_fit):
    monkeypatch.setattr("volparam.batch.cluster.solve_in_child", solve_here)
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
