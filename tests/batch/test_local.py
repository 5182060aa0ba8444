import shutil
import subprocess

import pytest

from tests.support.batches import assert_three_results, kill_when_solving, statuses
from tests.support.environment import COMMAND, SAMPLES
from volparam.batch.local import share_cores


@pytest.mark.usefixtures("batch_in_process")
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


@pytest.mark.usefixtures("batch_in_process")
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


@pytest.mark.slow
def test_a_killed_local_worker_is_started_again(models, tmp_path):
    with subprocess.Popen([*COMMAND, "batch", models, "-o", tmp_path / "out", "-q"]) as batch:
        kill_when_solving(batch.pid, lambda process: process)
    assert_three_results(tmp_path / "out")


@pytest.mark.usefixtures("batch_in_process", "rough_fit")
def test_batch_takes_meshes_and_skips_those_that_are_done(cli, egg, tmp_path):
    for flags, status in (((), "solved"), ((), "skipped"), (("--fit-tolerance", 0.02), "solved")):
        cli("batch", egg.parent, "-o", tmp_path / "out", *flags)
        assert f'"{status}"' in (tmp_path / "out/summary.csv").read_text()
