"""The layering that docs/architecture.md promises, the manual's coverage, and the regression check."""

import ast

from benchmarks.regress import regressions
from tests.support import ROOT
from volparam.cli.commands import commands

LAYERS = (
    "__main__ __init__ cli api batch views pipeline formats fitting layouts cad drawings solids stages "
    "boundary optimize analysis meshes kernels patches spline options limits units runtime errors version"
)


def test_imports_point_one_way():
    layers = LAYERS.split()
    for path in (ROOT / "volparam").rglob("*.py"):
        own = layers.index(path.relative_to(ROOT / "volparam").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("volparam"):
                target = node.module.split(".")[1] if "." in node.module else node.names[0].name
                assert layers.index(target) >= own, f"{path} imports {node.module}"


def test_every_flag_is_in_the_manual():
    manual = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    flags = {
        flag
        for command in commands.commands.values()
        for option in command.params
        for flag in option.opts
        if flag.startswith("--")
    }
    assert {flag for flag in flags if flag not in manual} == set()


def test_the_regression_check_notices_worse_results_only():
    baseline = {
        "verdict": "proved",
        "size": [4, 5, 6],
        "mips": 10,
        "kappa_max": None,
        "kappa_centre_max": 5,
        "orth_mean": 0.5,
        "dvol_cell_min": 0.2,
        "dvol_inner_min": 0.1,
        "dvol_max": 5,
        "patch_count": 1,
        "control_points": 120,
        "from_mesh": False,
        "result_digest": "a",
    }
    assert regressions(baseline | {"mips": 9, "orth_mean": 0.6}, baseline) == []
    for change in (
        {"verdict": "folded"},
        {"size": [5, 5, 6]},
        {"patch_count": 2},
        {"mips": 10.2},
        {"mips": None},
        {"orth_mean": 0.45},
        {"dvol_inner_min": 0.08},
        {"dvol_max": 6},
    ):
        assert len(regressions(baseline | change, baseline)) == 1
    assert regressions(baseline | {"result_digest": "b"}, baseline) == []
    assert len(regressions(baseline | {"result_digest": "b"}, baseline, exact=True)) == 1
    of_a_mesh = baseline | {"from_mesh": True}
    assert regressions(of_a_mesh | {"size": [5, 5, 6], "control_points": 150}, of_a_mesh) == []
    assert len(regressions(of_a_mesh | {"control_points": 170}, of_a_mesh)) == 1
