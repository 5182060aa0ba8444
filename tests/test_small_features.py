"""Slits, holes, steps and marks around the tolerance: every command must see the same, right model."""

import json
import re

import numpy as np
import pytest

from tests.support.environment import need_mesher, outside_program, slow
from tests.support.files import report_in
from tests.support.finite_elements import edge_lengths, read_mesh, set_areas

pytestmark = pytest.mark.usefixtures("cad_in_process")

OPENINGS = ["slit", "closed slit", "split ring", "hole", "blind hole", "square hole"]
STEPS = [
    "step",
    "step on a shaft",
    "step on a cone",
    "step on a loft",
    "mark",
    "round pad",
    "marks on two sides",
]
# The sizes that these seeds draw are from 0.1 to 67 tolerances.
QUICK = [("slit", 34), ("split ring", 2), ("step", 25), ("step on a shaft", 3)]
SLOW = [("hole", 2)]
LONG = [("closed slit", 4), ("round pad", 30), ("mark", 5), ("step on a cone", 1)]


@pytest.fixture(scope="module")
def solids():
    return outside_program("tests.support.small_features")


def as_a_solver_sees_it(report):
    interfaces = [(each["sides"], each["swap"], each["flips"]) for each in report["interfaces"]]
    ids = [patch["boundary_ids"] for patch in report["patches"]]
    return report["verdict"], interfaces, report["boundary_groups"], ids, report["boundary"]["seams"]


def assert_sets_are_faces(occ, path, folder):
    """Returns the numbers of the faces that have no set."""
    report, areas = report_in(folder), set_areas(folder / "volume.inp")
    listed = [
        re.match(r"no boundary group for faces? ([\d, ]+): narrower", each) for each in report["warnings"]
    ]
    merged = [int(number) for found in listed if found for number in found[1].split(",")]
    faces = {f"BOUNDARY_{k}": face for k, face in enumerate(occ.faces(occ.read(path)), 1) if k not in merged}
    assert areas == pytest.approx({name: occ.area(face) for name, face in faces.items()}, rel=0.01)
    return merged


def assert_commands_agree(cli, path, folder):
    result, expected = folder / "volume.json", as_a_solver_sees_it(report_in(folder))
    assert as_a_solver_sees_it(json.loads(cli("check", result, "--json").stdout)) == expected
    assert cli("export", result, "-o", folder / "again.inp", "-q").stderr == ""
    assert (folder / "again.inp").read_bytes() == (folder / "volume.inp").read_bytes()
    for stage in ("harmonic", "bijective", "mips"):
        said = cli(stage, path, "-o", path := folder / "stages" / f"{stage}.json", "--json").stdout
        assert as_a_solver_sees_it(json.loads(said))[1:] == expected[1:]
    assert json.loads(said)["verdict"] == expected[0]


def solve_and_compare(cli, occ, path, folder, name, tolerances, *flags):
    cli("run", path, "-o", folder, "--export", "abaqus", *flags)
    report = report_in(folder)
    assert report["verdict"] == "proved" and not report["boundary"]["seams"]
    assert report["volume"] == pytest.approx(occ.volume(occ.read(path)), rel=3e-4)
    merged = assert_sets_are_faces(occ, path, folder)
    assert not merged or tolerances < 1.5
    if name in STEPS and tolerances < 0.9:
        shortest = edge_lengths(*read_mesh(folder / "volume.inp")).min()
        assert merged and shortest > 1e-4 * report["solid"]["diagonal"]
    assert_commands_agree(cli, folder / "fit.json" if flags else path, folder)


def draws(names, seeds, marks=()):
    return [pytest.param(name, seed, marks=marks) for name in names for seed in seeds]


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        *QUICK,
        *slow(*SLOW),
        *(pytest.param(*row, marks=pytest.mark.corpus) for row in LONG),
        *draws(OPENINGS + STEPS, range(40, 56), pytest.mark.corpus),
    ],
)
def test_every_command_agrees_on_a_small_feature(cli, occ, solids, step_file, tmp_path, name, seed):
    solid, tolerances = solids.drawn(name, seed)
    solve_and_compare(cli, occ, step_file(solid), tmp_path, name, tolerances)


@pytest.mark.corpus
@pytest.mark.parametrize("name", OPENINGS + STEPS)
@pytest.mark.parametrize("tolerances", [0.1, 0.8, 1.1, 100])
def test_so_it_does_at_the_ends_of_the_range(cli, occ, solids, step_file, tmp_path, name, tolerances):
    solid = solids.at_size(name, tolerances, np.random.default_rng(0))
    solve_and_compare(cli, occ, step_file(solid), tmp_path, name, tolerances)


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        *draws(["mark"], [3], pytest.mark.slow),
        *draws(OPENINGS + STEPS, [20, 21, 25, 26], pytest.mark.corpus),
    ],
)
def test_so_it_does_in_the_fallback(cli, occ, solids, step_file, tmp_path, name, seed):
    need_mesher()
    solid, tolerances = solids.drawn(name, seed)
    solve_and_compare(cli, occ, step_file(solid), tmp_path, name, tolerances, "--layout", "unstructured")
