import json
import re
import runpy

import numpy as np
import pytest

import volparam
from tests.support.carrying import assert_same_layout, largest_move, numbering_in
from tests.support.environment import ROOT, need_mesher
from tests.support.files import report_in
from tests.support.finite_elements import need_calculix, read_mesh, volume_of

pytestmark = pytest.mark.usefixtures("cad_in_process")


@pytest.fixture
def plate(cad, step_file):
    def write(name, length=60.0, hole_at=20.0, radius=6.0, more=()):
        shape = cad.cut(
            cad.box((0, 0, 0), (length, 30, 5)), cad.cylinder((hole_at, 14, -1), radius, (0, 0, 9)), *more
        )
        return step_file(shape, name=f"{name}.step")

    return write


def with_faces_reversed(path):
    def reverse(shell):
        return shell[1] + ",".join(re.findall(r"#\d+", shell[2])[::-1])

    path.write_text(re.sub(r"(CLOSED_SHELL\('',\s*\()([^)]*)", reverse, path.read_text()))
    return path


def test_a_changed_solid_keeps_its_layout_stays_exact_and_exports_alike(cli, plate, tmp_path):
    first, second, third = (tmp_path / name for name in "abc")
    exports = ["--export", "inp", "--export", "bxt", "--export", "k"]
    cli("run", plate("a"), "-o", first, *exports)
    cli("run", plate("b", 64, 21, 6.5), "-o", second, "--initial", first / "volume.json")
    cli("run", plate("c", 67, 22, 6.8), "-o", third, "--initial", second / "volume.json", *exports)
    assert_same_layout(first, third)
    report, volume = report_in(third), 5 * (67 * 30 - np.pi * 6.8**2)
    assert (report["verdict"], report["volume"]) == ("proved", pytest.approx(volume, rel=1e-6))
    assert report["fit"]["distance_max"] < 1e-6 and not report["warnings"]
    for name in ("volume.inp", "volume.bxt", "volume.k"):
        assert numbering_in(first / name) == numbering_in(third / name)
    assert volume_of(*read_mesh(third / "volume.inp")) == pytest.approx(volume, rel=1e-3)
    said = cli("export", third / "volume.json", "-o", third / "fine.inp", "--size", "5").stderr
    assert "longer than the size that was given" in said
    # Without --initial, the same folder gets a layout of its own again.
    cli("run", tmp_path / "c.step", "-o", third)
    assert (
        not report_in(third)["resumed"]
        and "origin" not in json.loads((third / "volume.json").read_text())["volparam"]
    )


def test_faces_in_another_order_keep_their_ids_and_a_small_change_moves_little(plate):
    first = volparam.parameterize(plate("a"))
    same = volparam.parameterize(with_faces_reversed(plate("b")), initial=first)
    assert largest_move(first, same) == 0
    assert [face["area"] for face in same.report["solid"]["faces"]] == pytest.approx(
        [group["area"] for group in first.report["boundary_groups"]], rel=1e-5
    )
    tiny, small = (
        largest_move(
            first, volparam.parameterize(with_faces_reversed(plate("c", hole_at=20 + step)), initial=first)
        )
        for step in (1e-3, 1e-1)
    )
    assert (tiny, small) == pytest.approx((1e-3, 1e-1), rel=0.1)


def test_other_faces_or_too_large_a_change_exit_1_and_say_which(cli, cad, plate, tmp_path):
    cli("run", plate("a"), "-o", tmp_path / "a")
    start = "-o", tmp_path / "b", "--initial", tmp_path / "a/volume.json"
    drilled = plate("b", more=[cad.cylinder((45, 14, -1), 3, (0, 0, 9))])
    assert re.search(
        r"faces differ .* nothing like face \d, near \(45", cli("run", drilled, *start, expect=1).stderr, re.S
    )
    assert report_in(tmp_path / "b")["verdict"] == "no layout" and not (tmp_path / "b/volume.json").exists()
    with pytest.raises(volparam.NotProvedError, match="faces differ .* it had 7 faces, and now has 6"):
        volparam.parameterize(plate("c", hole_at=-50), initial=tmp_path / "a/volume.json")


def test_a_face_that_the_knots_cannot_follow_is_too_large_a_change(cad, step_file):
    def block(wave):
        side = cad.edge(
            *[(x, wave * (-1) ** k * (0 < k < 6), 0) for k, x in enumerate(np.linspace(0, 30, 7))]
        )
        corners = [(30, 0, 0), (30, 20, 0), (0, 20, 0), (0, 0, 0)]
        return cad.prism(cad.wire(side, *map(cad.edge, corners, corners[1:])), (0, 0, 8))

    first = volparam.parameterize(step_file(cad.box((0, 0, 0), (30, 20, 8))))
    with pytest.raises(volparam.NotProvedError, match="too large .* of the diagonal off, near"):
        volparam.parameterize(step_file(block(1.0)), initial=first)


def test_an_arc_that_spans_another_angle_gets_other_weights(cad, step_file, tmp_path):
    def bend(sweep):
        return step_file(cad.revolution(cad.polygon([(10, 0, 0), (14, 0, 0), (14, 3, 0), (10, 3, 0)]), sweep))

    first = volparam.parameterize(bend(1.2))
    second = volparam.parameterize(bend(1.32), initial=first)
    assert second.report["volume"] == pytest.approx(1.32 * 12 * 12, rel=1e-5)
    for name, result in (("a.inp", first), ("b.inp", second)):
        result.save(tmp_path / name)
    assert numbering_in(tmp_path / "a.inp") == numbering_in(tmp_path / "b.inp")


@pytest.mark.corpus
def test_a_ball_has_no_edges_to_go_by(cad, step_file):
    first = volparam.parameterize(step_file(cad.ball((0, 0, 0), 5)))
    second = volparam.parameterize(step_file(cad.ball((30, 1, 0), 5.5)), initial=first)
    assert second.report["volume"] == pytest.approx(4 / 3 * np.pi * 5.5**3, rel=1e-3)


@pytest.mark.slow
def test_split_tetrahedra_with_a_tip_are_kept_with_their_elements(cad, step_file, tmp_path):
    need_mesher()

    def pencil(tip):
        return step_file(
            cad.fused(cad.box((-6, -6, -5), (7, 6, 0)), cad.cone((0, 0, 0), (4, 0), (0, 0, tip)))
        )

    first = volparam.parameterize(pencil(5), volparam.Options(layout="unstructured"))
    second = volparam.parameterize(pencil(5.5), initial=first)
    assert second.report["volume"] == pytest.approx(780 + np.pi * 16 * 5.5 / 3, rel=2e-4)
    for name, result in (("a.inp", first), ("b.inp", second)):
        result.save(tmp_path / name, size="30%")
    assert second.report["finite_elements"]["b.inp"]["cells"] == "tet"
    assert numbering_in(tmp_path / "a.inp") == numbering_in(tmp_path / "b.inp")
    assert volume_of(*read_mesh(tmp_path / "b.inp")) == pytest.approx(second.report["volume"], rel=2e-3)


def test_what_is_not_kept_is_said(plate):
    first = volparam.parameterize(plate("a"))
    (warning,) = volparam.parameterize(plate("b"), volparam.Options(refine=1), initial=first).report[
        "warnings"
    ]
    assert "--refine does not apply" in warning
    assert "in a new layout" in volparam.parameterize(plate("c"), initial=first.volumes).report["warnings"][0]


@pytest.mark.parametrize(("before", "after"), [([0], [1]), ([0, 2], [1]), ([], [4])])
def test_a_name_that_moved_to_other_faces_is_followed(cad, plate, tmp_path, before, after):
    def solved(name, faces, initial=None):
        path = plate(name)
        path.write_text(cad.with_face_names(path.read_text(), ["load" * (k in faces) for k in range(7)]))
        result = volparam.parameterize(path, initial=initial)
        result.save(tmp_path / f"{name}.inp", size="50%")
        return result

    carried, _ = solved("b", after, solved("a", before)), solved("fresh", after)
    assert "'load' marks other faces" in carried.report["warnings"][0]
    decks = [(tmp_path / f"{name}.inp").read_text() for name in ("b", "fresh")]
    assert decks[0].partition("*NSET")[2] == decks[1].partition("*NSET")[2] and "load" in decks[0]


def bar_frequency(step):
    """The first, by 40 Euler-Bernoulli beam elements."""
    from scipy.linalg import eigh

    ends = np.r_[np.linspace(0, step, 21), np.linspace(step, 100, 21)[1:]]
    stiffness, mass = np.zeros((2, 2 * len(ends), 2 * len(ends)))
    for k, h in enumerate(np.diff(ends)):
        depth, scale, own = 10 if k < 20 else 5, np.outer([1, h] * 2, [1, h] * 2), np.s_[2 * k : 2 * k + 4]
        bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
        inertia = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
        stiffness[own, own] += 210_000 * depth**3 / 12 / h**3 * scale * bending
        mass[own, own] += 7.85e-9 * depth * h / 420 * scale * inertia
    return np.sqrt(1 / eigh(mass[2:, 2:], stiffness[2:, 2:])[0][-1]) / (2 * np.pi)


@pytest.mark.slow
def test_the_example_finds_the_best_step_with_a_smooth_objective(cad, tmp_path, capsys):
    need_calculix()
    runpy.run_path(ROOT / "docs/examples/optimise.py")["main"](tmp_path)
    said = capsys.readouterr().out
    coarse, fine = map(float, re.search(r"([\d.]+) Hz/mm, and ([\d.]+)", said).groups())
    assert coarse == pytest.approx(fine, rel=0.02)
    by_beams = max(np.arange(55, 75, 0.5), key=bar_frequency)
    assert float(re.search(r"best step is at ([\d.]+)", said)[1]) == pytest.approx(by_beams, abs=2)
