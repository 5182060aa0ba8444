"""--size, --size-at and --degree, measured in the files that they give."""

import json

import numpy as np
import pytest

import volparam
from sample_inputs.sculpt import fitted, scattered_patches
from tests.support.batches import statuses
from tests.support.environment import SAMPLES, corpus
from tests.support.files import read_model, report_in, write_patches, write_volume
from tests.support.finite_elements import edge_lengths, edges_of, grid, read_mesh
from tests.support.groups import GROUPS, gismo_file, gismo_groups, named
from tests.support.measures import scipy_points
from tests.support.shapes import CUTS, box, curved_volume, ring
from volparam.patches.model import Model
from volparam.patches.subdivision import Subdivision
from volparam.sizing.cutting import gently_turning
from volparam.spline.knots import KnotVector

pytestmark = pytest.mark.usefixtures("without_crossing_test")
both_cells = pytest.mark.parametrize("cells", ["hex", "tet"])
PARAMS = grid(np.array([0, 0.13, 0.5, 0.77, 1]))


def longest_span(patch):
    """Along the knot lines, by SciPy."""
    longest = 0
    for axis in range(3):
        params = [basis.subdivisions(12 if k == axis else 1) for k, basis in enumerate(patch.bases)]
        points = scipy_points(patch, np.stack(np.meshgrid(*params, indexing="ij"), axis=-1))
        steps = np.moveaxis(np.linalg.norm(np.diff(points, axis=axis), axis=-1), axis, 0)
        longest = max(longest, steps.reshape(-1, 12, steps[0].size).sum(axis=1).max())
    return longest


@both_cells
def test_no_edge_is_longer_than_the_size_and_some_are_nearly_as_long(export, cells):
    patches = scattered_patches(curved_volume(rational=True), CUTS, 4)
    points, elements, _ = export(patches, ".inp", "--size", 0.13, "--cells", cells)
    assert 0.12 < edge_lengths(points, elements).max() <= 0.13 * 1.0001


def test_a_size_that_fits_exactly_is_met_exactly_as_a_length_or_a_share(export):
    for size in (0.5, f"{50 / 7}%"):
        points, elements, _ = export([box((0, 0, 0), (2, 3, 6))], ".msh", "--size", size)
        np.testing.assert_allclose(edge_lengths(points, elements), 0.5)


@both_cells
def test_a_size_holds_on_its_group_and_is_graded_away_from_it(export, cells):
    points, elements, _ = export([box((0, 0, 0), (8, 2, 1))], ".inp", "--size-at", "1=0.15", "--cells", cells)
    lengths, reach = edge_lengths(points, elements), edges_of(points, elements)[..., 0].max(axis=2)
    assert 0.13 < lengths[reach == 0].max() <= 0.15 * 1.0001
    assert (lengths <= 0.16 + reach).all() and lengths.max() > 0.6


def test_elements_are_graded_toward_a_hole_but_not_along_it(export):
    """A plate of radius 40 and thickness 8, with a hole of radius 2."""
    thin = ring(richer=False)
    radii = np.hypot(*thin.points.T[:2]).T
    outer = np.isclose(radii / radii.min(axis=(0, 1)), 1.5)
    plate = thin.with_points(
        thin.points * np.where(outer[..., None], (40 / 3, 40 / 3, 16 / 3), (1, 1, 16 / 3))
    )
    points, elements, _ = export([plate], ".msh")
    corners = points[elements[:, :8]].reshape(-1, 3)
    widths = np.diff(np.unique(np.hypot(*corners.T[:2]).round(6)))
    assert widths[0] < 2 and widths[-1] > 4 * widths[0] and (np.diff(widths) > 0).all()
    assert len(np.unique(corners[:, 2].round(6))) == 3


def test_a_thinner_wall_gets_smaller_elements(export):
    counts = [len(export([box((0, 0, 0), (100, 60, thickness))], ".inp")[1]) for thickness in (10, 0.2)]
    assert counts[1] > 4 * counts[0]


def test_hairpins_in_the_knot_lines_are_not_cut_without_end():
    """A wavy bar is stretched to 1000:1:1, so the lines across it run far along it and bend back."""

    def needle(cube):
        u, v, w = cube.T
        return np.c_[1000 * (u + 0.3 * np.sin(5 * v + 3 * w) + 0.3 * np.cos(3 * v - 5 * w)), v, w]

    knots = Subdivision.at_knots(Model.of(fitted(needle, [KnotVector.uniform(2, 7)] * 3)))
    assert knots.size < gently_turning(knots, 0.7).size <= 100_000


@pytest.mark.parametrize("suffix", [".json", ".mesh", *corpus(".xml", ".g2", ".txt")])
def test_a_refined_spline_is_the_same_map_with_short_smooth_spans(cli, tmp_path, suffix):
    patches = scattered_patches(curved_volume(rational=True), [[0.4], [], []], 4)
    source, target = write_patches(tmp_path / "in.g2", patches), tmp_path / f"out{suffix}"
    cli("export", source, "-o", tmp_path / f"plain{suffix}")
    said = cli("export", source, "-o", target, "--degree", 4, "--size", 0.3).stderr
    before, after = read_model(tmp_path / f"plain{suffix}"), read_model(target)
    assert f"proved; {after.space.size} control points; {3 * after.space.size} unknowns" in said
    assert after.topology.interfaces == before.topology.interfaces
    assert volparam.check(target)["verdict"] == "proved"
    assert 0.24 < max(map(longest_span, after.patches)) <= 0.3 * 1.0001
    for old, new in zip(before.patches, after.patches):
        np.testing.assert_allclose(scipy_points(new, PARAMS), scipy_points(old, PARAMS), atol=1e-12)
        for was, basis in zip(old.bases, new.bases):
            added = basis.knots[np.abs(basis.knots[:, None] - was.breaks).min(axis=1) > 1e-12]
            assert basis.degree == 4 and len(np.unique(added)) == len(added)


def test_a_refined_ring_keeps_its_seam_and_is_still_a_result(cli, tmp_path):
    cli("run", SAMPLES / "tube.json", "-o", tmp_path)
    cli("export", tmp_path / "volume.json", "-o", tmp_path / "fine.json", "--size", "10%")
    stored, fine = (
        json.loads((tmp_path / name).read_text())["volparam"] for name in ("volume.json", "fine.json")
    )
    assert fine["topology"] == stored["topology"] and fine["verdict"] == "proved"
    cli("export", tmp_path / "fine.json", "-o", tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["volparam"]["options"] == stored["options"]


@pytest.mark.parametrize("group", ["foot", "FOOT", "3", "BOUNDARY_3"])
def test_knots_go_in_near_a_group_by_any_of_its_names(cli, tmp_path, group):
    source = gismo_file(tmp_path / "in.xml", named(GROUPS))
    cli("export", source, "-o", tmp_path / "plain.xml")
    cli("export", source, "-o", tmp_path / "out.xml", "--size-at", f"{group}=0.1")
    assert gismo_groups(tmp_path / "out.xml") == gismo_groups(tmp_path / "plain.xml")
    near, far = read_model(tmp_path / "out.xml").patches
    assert (near.cells[0], near.cells[2]) == (10, 30) and far.cells[0] < 10
    assert near.bases[1].widths[-1] < near.bases[1].widths[0] / 3


def test_ls_dyna_is_sized_by_default_and_gismo_is_not(cli, tmp_path):
    source = write_volume(tmp_path / "in.json", box((0, 0, 0), (1, 2, 30)))
    assert "knot cell" not in cli("export", source, "-o", tmp_path / "a.xml").stderr
    for flags, least, degree in (([], 8, 2), (["--size", "1000%"], 2, 1)):
        cli("export", source, "-o", tmp_path / "a.k", *flags)
        card = (tmp_path / "a.k").read_text().split("*ELEMENT_SOLID_NURBS_PATCH\n")[1].split()
        assert least <= int(card[6]) < 3 * least and list(map(int, card[3:8:2])) == [degree] * 3


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        *(
            ("a.inp", ["--size", size], "such as 2%")
            for size in ("0", "-1", "nan", "inf", "2mm", "%", "1,5", "")
        ),
        ("a.inp", ["--size-at", "foot"], "GROUP=H"),
        ("a.inp", ["--size-at", "foot=0%"], "--size-at foot is '0%'"),
        ("a.xml", ["--size-at", "toe=1"], "choose from 1 ('walls'), 2 ('warm'), 3 ('foot'), 9, 10"),
        ("a.inp", ["--size", 1, "--samples", 2], "drop one"),
        ("a.inp", ["--cells", "tet", "--samples", 2], "hexahedra alone"),
        ("a.inp", ["--degree", 3], "spline formats alone"),
        ("a.xml", ["--degree", 13], "from 1 to 12"),
        ("a.xml", ["--cells", "tet"], ".inp and .msh alone"),
        ("a.msh", ["--integration", "full"], ".inp alone"),
        ("a.inp", ["--size", 0.01], "would have 30000000 elements"),
        ("a.inp", ["--size", 0.01, "--cells", "tet"], "would have about"),
        ("a.msh", ["--size-at", "walls=1e-4"], "over the limit of 3000000"),
        ("a.msh", ["--size-at", "walls=1e-4", "--cells", "tet"], "over the limit of 3000000"),
        ("a.inp", ["--size", 1e-300], "over the limit"),
        ("a.mesh", ["--size", 0.01], "control points, over the limit"),
    ],
)
def test_bad_options_are_refused_with_the_choices(cli, tmp_path, name, flags, message):
    source = gismo_file(tmp_path / "in.xml", named(GROUPS))
    assert message in cli("export", source, "-o", tmp_path / name, *flags, expect=2).stderr
    assert not (tmp_path / name).exists()


def test_integration_is_reduced_but_for_samples(cli, tmp_path):
    source, target = write_volume(tmp_path / "in.json", box((0, 0, 0), (1, 2, 3))), tmp_path / "a.inp"
    for flags, name in (
        ([], "C3D20R"),
        (["--integration", "full"], "C3D20"),
        (["--samples", 2], "C3D20"),
        (["--samples", 2, "--integration", "reduced"], "C3D20R"),
    ):
        cli("export", source, "-o", target, *flags)
        assert f"TYPE={name}," in target.read_text()


def test_a_run_gives_each_export_its_options_and_loses_nothing_to_a_wrong_group(cli, tmp_path):
    run = "run", SAMPLES / "sheared_box.json", "-o", tmp_path, "--export", "inp", "--export", "gismo"
    assert "--export FORMAT" in cli(*run[:4], "--size", 1, expect=2).stderr and not list(tmp_path.iterdir())
    assert "choose from 1, 2, 3, 4, 5, 6" in cli(*run, "--size-at", "7=1", expect=2).stderr
    cli(*run, "--size", "15%", "--cells", "tet")
    report = report_in(tmp_path)
    assert "mips" in report["resumed"] and report["finite_elements"]["volume.inp"]["cells"] == "tet"
    assert report["export_options"] == {
        "volume.inp": {"size": "15%", "cells": "tet"},
        "volume.xml": {"size": "15%"},
    }
    assert (
        longest_span(read_model(tmp_path / "volume.xml").patches[0]) <= 0.15 * report["boundary"]["diagonal"]
    )


@pytest.mark.usefixtures("batch_in_process")
def test_a_batch_exports_again_when_the_size_changes(cli, tmp_path):
    counts = []
    for size, status in (("1=20%", "solved"), ("1=20%", "skipped"), ("1=5%", "solved")):
        cli("batch", SAMPLES / "sheared_box.json", "-o", tmp_path, "--export", "msh", "--size-at", size)
        assert statuses(tmp_path) == {"sheared_box": status}
        counts.append(len(read_mesh(tmp_path / "sheared_box/volume.msh")[1]))
    assert counts[0] == counts[1] < counts[2]


def test_python_takes_the_options_as_keywords(tmp_path):
    result = volparam.parameterize(SAMPLES / "sheared_box.json")
    result.save(tmp_path / "a.inp", size="20%", size_at={1: 0.2}, integration="full")
    assert result.report["finite_elements"]["a.inp"]["unknowns"] == read_mesh(tmp_path / "a.inp")[0].size
    result.save(tmp_path / "a.g2", degree=5)
    assert read_model(tmp_path / "a.g2").patches[0].degrees == (5, 5, 5)
    for keywords in ({"size": True}, {"size": [1]}, {"size_at": "bore"}, {"cells": "prism"}, {"degree": 2.5}):
        with pytest.raises(volparam.InputError):
            result.save(tmp_path / "b.inp", **keywords)
