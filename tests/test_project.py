import ast
import re

import pytest

from benchmarks.regress import regressions
from tests.support.environment import ROOT
from volparam.cli.commands import commands
from volparam.version import VERSION

# From the top down. A package or module may import only those after it.
LAYERS = {
    "volparam": "__main__ __init__ cli api batch views pipeline frontends layouts fitting cad recognition "
    "shapes joining formats elements sizing evaluation stages boundary optimize validity kernels patches "
    "geometry spline request export_options options limits units runtime errors version",
    "volparam.frontends": "__init__ head_start reading simplifying splines assembly solid mesh faces "
    "patches base",
}


def imports():
    """Each module of the product, with each dotted name that it imports from the product."""
    for path in (ROOT / "volparam").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("volparam"):
                yield from ((module, f"{node.module}.{each.name}") for each in node.names)


def part_of(package, name):
    """The module or package directly in `package` that holds `name`, if one does."""
    return name.removeprefix(f"{package}.").partition(".")[0] if name.startswith(f"{package}.") else None


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    order = LAYERS[package].split()
    for module, name in imports():
        if (upper := part_of(package, module)) and (lower := part_of(package, name)):
            assert order.index(upper) <= order.index(lower), f"{module} imports {name}"


def test_no_front_end_imports_another():
    kinds = {"solid", "mesh", "faces", "patches"}
    for module, name in imports():
        importer, imported = (part_of("volparam.frontends", each) for each in (module, name))
        assert importer == imported or not {importer, imported} <= kinds, f"{module} imports {name}"


def test_nothing_outside_the_front_ends_knows_a_kind_of_input():
    outside = [name for module, name in imports() if not part_of("volparam.frontends", module)]
    assert {part_of("volparam.frontends", name) for name in outside} == {
        None,
        "base",
        "head_start",
        "reading",
    }


def test_the_tests_mirror_the_packages():
    def folders(top, pattern):
        return {path.parent.relative_to(ROOT / top).as_posix() for path in (ROOT / top).rglob(pattern)}

    packages, tested = folders("volparam", "__init__.py"), folders("tests", "test_*.py") - {"real_models"}
    assert tested <= packages
    assert {name for name in packages if "/" not in name} <= {name.partition("/")[0] for name in tested}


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


def test_every_link_in_the_docs_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    for page in [ROOT / "README.md", ROOT / "sample_inputs/README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {file}#{anchor}"


def test_the_changelog_starts_with_this_release():
    assert (
        re.findall(r"^## (.*)", (ROOT / "docs/changelog.md").read_text(encoding="utf-8"), re.M)[0] == VERSION
    )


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
    fallen_back = baseline | {"fallback": True, "patch_count": 1000, "scaled_jacobian_min": 0.06}
    assert regressions(fallen_back | {"patch_count": 1100, "mips": 12}, fallen_back) == []
    for change in ({"patch_count": 1300}, {"scaled_jacobian_min": 0.04}):
        assert len(regressions(fallen_back | change, fallen_back)) == 1
