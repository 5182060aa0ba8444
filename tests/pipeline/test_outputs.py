import json
import os
import shutil
import signal
import subprocess

import pytest

import volparam
from tests.support.environment import COMMAND, ROOT, SAMPLES, cases, corpus, slow
from tests.support.files import report_in, write_faces, write_volume
from tests.support.shapes import box, curved_volume
from volparam.errors import InputError
from volparam.formats.exporters import EXPORTERS
from volparam.runtime.files import locked
from volparam.version import VERSION

pytestmark = pytest.mark.usefixtures("without_crossing_test", "batch_in_process")


def test_nothing_is_lost_to_bad_input_or_a_bad_output_path(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", out := tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    assert "cannot be read" in cli("run", tmp_path / "typo.json", "-o", out, expect=2).stderr
    assert "would be overwritten" in cli("run", out / "volume.json", "-o", out, expect=2).stderr
    assert "cannot be written" in cli("run", boundary_file, "-o", boundary_file / "out", expect=2).stderr
    assert "--delta is nan" in cli("run", boundary_file, "-o", out, "--delta", "nan", expect=2).stderr
    assert (
        "over the limit"
        in cli("harmonic", boundary_file, "-o", out / "harmonic.json", "--refine", 9, expect=2).stderr
    )
    assert "over the limit" in cli("run", boundary_file, "-o", out, "--refine", 9, expect=2).stderr
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


BOX = SAMPLES / "sheared_box.json"
EXPORTS = [f"volume{each.suffix}" for each in EXPORTERS if each.suffix != ".json"]
STAGE_NAMES = [
    f"{stem}{tag}.json"
    for stem in ("harmonic", "bijective", "volume")
    for tag in ("", ".previous", ".uncertified")
]
RUN_NAMES = [*STAGE_NAMES, "report.json", *EXPORTS]
READABLE = [name for name in RUN_NAMES if name.endswith((".json", ".xml", ".g2", ".igs"))]
ALL_EXPORTS = [word for each in EXPORTERS for word in ("--export", each.name)]
# The same code guards the files of every format, so most of them are left to the corpus.
FURTHER_EXPORTS = [name for name in EXPORTS if not name.endswith((".xml", ".inp", ".bxt"))]


def in_ci_or_corpus(names):
    return [name for name in names if name not in FURTHER_EXPORTS] + corpus(*FURTHER_EXPORTS)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def other_model(tmp_path_factory):
    return write_faces(
        tmp_path_factory.mktemp("model") / "other.json", box((0, 0, 0), (1, 2, 3), 2, 3).sides()
    )


@pytest.fixture(scope="module")
def finished_run(cli, other_model, tmp_path_factory):
    cli("run", other_model, "-o", folder := tmp_path_factory.mktemp("run"), *ALL_EXPORTS)
    return folder


@pytest.fixture
def out(finished_run, tmp_path):
    """A folder with a result and all its exports."""
    return shutil.copytree(finished_run, tmp_path / "out")


def input_named(out, name):
    """A file that volparam itself wrote, so that only its being an input protects it."""
    if name.endswith(".json") and name != "volume.json":
        shutil.copy(out / "volume.json", out / name)
    return out / name, (out / name).read_bytes()


@pytest.mark.parametrize("name", READABLE)
@pytest.mark.parametrize(
    "flags",
    [[], ALL_EXPORTS, ["--force"], ["--time-limit", 0, "--refine", 1]],
    ids=["plain", "exports", "force", "cut short"],
)
def test_the_input_of_run_stays_where_it_is(cli, out, name, flags):
    path, data = input_named(out, name)
    result = cli("run", path, "-o", out, *flags, expect=None)
    assert path.read_bytes() == data
    clashes = (
        name in ("harmonic.json", "bijective.json", "volume.json", "report.json")
        or name in EXPORTS
        and flags == ALL_EXPORTS
    )
    assert result.exit_code == (2 if clashes else 0)


@pytest.mark.parametrize("name", [name for name in READABLE if not name.endswith(".igs")])
def test_the_start_of_run_survives(cli, out, name):
    path, data = input_named(out, name)
    cli("run", BOX, "-o", out, "--initial", path)
    assert (
        (out / "volume.previous.json" if name == "volume.json" else path).read_bytes() == data
        or data in contents(out).values()
        and name == "report.json"
    )
    assert report_in(out)["volume"] == pytest.approx(15)


@pytest.mark.parametrize("command", ["harmonic", "bijective", "mips", "export"])
@pytest.mark.parametrize("name", ["x.json", "x.previous.json", "x.uncertified.json"])
@pytest.mark.parametrize("by_link", [False, True])
def test_the_input_of_a_command_that_writes_one_file_survives(cli, out, command, name, by_link):
    path, data = input_named(out, name)
    if name != "x.json":
        shutil.copy(out / "harmonic.json", out / "x.json")
    if by_link:
        (path := out / "link.json").symlink_to(name)
    refused = name == "x.json" and command in ("harmonic", "export")
    cli(command, path, "-o", out / "x.json", expect=2 if refused else 0)
    in_place = name == "x.json" and not refused
    assert (out / ("x.previous.json" if in_place else name)).read_bytes() == data


def test_a_failed_stage_does_not_put_its_attempt_over_its_input(cli, boundary_file, tmp_path):
    cli("harmonic", boundary_file, "-o", path := tmp_path / "x.uncertified.json")
    data = path.read_bytes()
    message = cli("bijective", path, "-o", tmp_path / "x.json", "--time-limit", 0, expect=1).stderr
    assert path.read_bytes() == data and "x.uncertified2.json" in message


def test_plot_and_batch_leave_their_inputs_alone(cli, out, tmp_path):
    (out / "picture.png").symlink_to("volume.json")
    cli("plot", out / "volume.json", "-o", out / "picture.png", expect=2)
    # Each model's folder holds the other's input.
    first = shutil.copy(BOX, tmp_path / "out.json")
    second, data = input_named(out, "volume.previous.json")
    cli("batch", first, second, out / "volume.g2", "-o", tmp_path)
    assert second.read_bytes() == data and (out / "volume.g2").exists()


@pytest.mark.parametrize(
    "name",
    cases(
        [name for name in RUN_NAMES if name not in FURTHER_EXPORTS],
        quick=["volume.json", "volume.previous.json", "report.json", "volume.xml"],
    )
    + corpus(*FURTHER_EXPORTS),
)
def test_run_never_replaces_someone_elses_file(cli, other_model, tmp_path, name):
    write_volume(path := tmp_path / name, curved_volume())
    data, needed = path.read_bytes(), ".previous" not in name and ".uncertified" not in name
    result = cli("run", BOX, "-o", tmp_path, *ALL_EXPORTS, expect=2 if needed else 0)
    assert path.read_bytes() == data and (f"{name}: volparam did not write this" in result.stderr) == needed
    for model in (BOX, other_model):
        cli("run", model, "-o", tmp_path, *ALL_EXPORTS, "--force")
        assert data in contents(tmp_path).values()


@pytest.mark.parametrize(
    "name", in_ci_or_corpus(["harmonic.json", "bijective.json", "volume.json", "report.json", *EXPORTS])
)
@pytest.mark.parametrize("flags", [[], *slow([ALL_EXPORTS])], ids=["plain", "exports"])
def test_an_edited_file_survives_and_nothing_else_is_left_over(cli, other_model, out, name, flags):
    data = (out / name).read_bytes()
    (out / name).write_bytes(
        edited := data.replace(VERSION.encode(), b"9.9.9") if name.endswith(".json") else data + b"\n"
    )
    assert name.split(".")[0] in cli("run", BOX, "-o", out, *flags, "-q").stderr
    cli("run", other_model, "-o", out, *flags)
    left = {key: value for key, value in contents(out).items() if key[0] != "."}
    assert edited in left.values() and len(left) == 5 + len(EXPORTS) * bool(flags)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("harmonic", "a.json"),
        ("bijective", "a.json"),
        ("mips", "a.json"),
        ("export", "a.g2"),
        ("plot", "a.html"),
    ],
)
def test_a_named_output_replaces_volparams_own_file_and_keeps_any_other(cli, out, tmp_path, command, name):
    (tmp_path / name).write_text("my notes")
    for _ in range(3):
        cli(command, out / "volume.json", "-o", tmp_path / name)
    left = {key: value for key, value in contents(tmp_path).items() if key[0] != "."}
    assert len(left) == 2 and b"my notes" in left.values() and left[name] != b"my notes"


def test_the_library_keeps_its_input_and_a_batch_keeps_a_foreign_summary(cli, out, tmp_path):
    data = (out / "volume.g2").read_bytes()
    volparam.parameterize(out / "volume.g2", volparam.Options(refine=1)).save(out / "volume.g2")
    assert (out / "volume.kept.g2").read_bytes() == data
    (tmp_path / "summary.csv").write_text("mine")
    for _ in range(2):
        cli("batch", BOX, "-o", tmp_path)
    assert [path.read_text() for path in tmp_path.glob("summary.kept*")] == ["mine"]


def test_a_folder_from_before_the_checksums_is_kept_aside(cli, tmp_path):
    shutil.copy(ROOT / "tests/data/format_1.json", tmp_path / "volume.json")
    (tmp_path / "volume.g2").write_text("an export of that time")
    report = {"version": "0.1.0", "input": "pipe.igs", "exports": ["volume.g2"]}
    (tmp_path / "report.json").write_text(json.dumps(report, indent=2) + "\n")
    before = set(contents(tmp_path).values())
    cli("run", BOX, "-o", tmp_path, "--export", "gotools")
    assert before < set(contents(tmp_path).values())
    assert volparam.check(tmp_path / "volume.g2")["volume"] == pytest.approx(volparam.check(BOX)["volume"])


def start_and_wait(arguments, stage):
    child = subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True)
    assert any(line.endswith(f"] {stage}\n") for line in child.stderr)
    return child


@pytest.mark.parametrize("signal_number", cases([signal.SIGINT, signal.SIGKILL], quick=[signal.SIGKILL]))
def test_a_design_loop_in_one_folder_resumes(cli, out, tmp_path, signal_number):
    start = (out / "volume.json").read_bytes()
    arguments = ["run", SAMPLES / "synthetic/tooth.json", "--initial", out / "volume.json", "-o"]
    cli(*arguments, tmp_path / "straight")
    with start_and_wait([*arguments, out], "mips") as child:
        child.send_signal(signal_number)
    assert not (out / "volume.json").exists()
    cli(*arguments, out)
    assert "bijective" in report_in(out)["resumed"] and (out / "volume.previous.json").read_bytes() == start
    assert (out / "volume.json").read_bytes() == (tmp_path / "straight/volume.json").read_bytes()


def test_a_second_run_into_one_folder_is_refused_and_a_killed_one_leaves_no_lock(cli, tmp_path):
    with start_and_wait(["run", SAMPLES / "synthetic/tooth.json", "-o", tmp_path], "bijective") as child:
        child.send_signal(signal.SIGSTOP)
        try:
            for arguments in (
                ("run", BOX, "-o", tmp_path),
                ("batch", BOX, "-o", tmp_path),
                ("harmonic", BOX, "-o", tmp_path / "harmonic.json"),
            ):
                assert "another run" in cli(*arguments, expect=2).stderr
        finally:
            child.kill()
    assert os.listdir(tmp_path) == ["harmonic.json"]
    cli("run", BOX, "-o", tmp_path)
    with (
        locked(tmp_path, shared=True),
        locked(tmp_path, shared=True),
        pytest.raises(InputError),
        locked(tmp_path),
    ):
        pass
