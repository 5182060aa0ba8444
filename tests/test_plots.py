import os
import shutil

import numpy as np
import pytest

from tests.support import SAMPLES, cube, lacking, moved, outside_program, write_faces


def red_pixels(path):
    red, green, blue = np.moveaxis(outside_program("matplotlib.image").imread(path)[..., :3], -1, 0)
    return int(((red > 0.7) & (green < 0.1) & ((blue < 0.1) | (blue > 0.7))).sum())


def test_only_folds_and_the_places_that_force_them_are_marked(cli, boundary_file, tmp_path):
    cli("run", boundary_file, "-o", tmp_path)
    write_faces(tmp_path / "edge.json", moved(cube(2, 7), (3, 0, 1), [0, -0.05, -0.14]).sides())
    for name, marked in (("harmonic", True), ("volume", False), ("part", False), ("edge", True)):
        cli("plot", tmp_path / f"{name}.json", "-o", tmp_path / "picture.png")
        assert (red_pixels(tmp_path / "picture.png") > 0) == marked, name


@pytest.mark.parametrize(("suffix", "start"), [(".SVG", b"<?xml"), (".pdf", b"%PDF")])
def test_vector_formats_are_reproducible_and_names_stay_text(cli, tmp_path, suffix, start):
    cli("harmonic", SAMPLES / "wedge.json", "-o", volume := tmp_path / r"$\bad{$ <b>.json")
    pictures = []
    for _ in range(2):
        cli("plot", volume, "-o", tmp_path / f"picture{suffix}", "--field", "orthogonality")
        pictures.append((tmp_path / f"picture{suffix}").read_bytes())
    assert pictures[0].startswith(start) and pictures[0] == pictures[1]


@pytest.fixture
def browser(tmp_path):
    webdriver = outside_program("selenium.webdriver")
    chromium, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not chromium or not driver:
        lacking("Chromium with its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless enable-unsafe-swiftshader use-angle=swiftshader disable-quic no-first-run disable-sync"
    flags += " disable-background-networking disable-component-update window-size=1400,900"
    for flag in [
        *flags.split(),
        f"user-data-dir={tmp_path / 'profile'}",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def test_the_page_works_offline_and_its_slider_moves_the_slice(cli, tmp_path, browser):
    name = "<img src=x onerror=alert(1)>.json"
    cli("harmonic", SAMPLES / "twisted_bar.json", "-o", tmp_path / name)
    cli("plot", tmp_path / name, "-o", tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    assert (
        name in browser.find_element("tag name", "h1").text
        and "MIPS energy" in browser.find_element("tag name", "table").text
    )
    heights = []
    for key, label in (
        (outside_program("selenium.webdriver").Keys.HOME, "w = 0.000"),
        (outside_program("selenium.webdriver").Keys.END, "w = 1.000"),
    ):
        browser.find_element("id", "slice").send_keys(key)
        assert browser.find_element("id", "position").text == label
        heights.append(
            browser.execute_script(
                "return document.getElementById('view').data.find(t => t.name === 'slice').z"
            )
        )
    # The bar's ends are flat, and the page scales its length to 1.
    np.testing.assert_allclose(np.abs(np.subtract(*heights)), 1, atol=1e-5)
    assert browser.find_elements("css selector", "#view canvas")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


def test_the_page_cuts_through_all_patches_with_a_plane(cli, tmp_path, browser):
    cli("plot", SAMPLES / "folded_elbow.xml", "-o", tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    triangles = (
        "return document.getElementById('view').data.filter(t => t.type == 'mesh3d').map(t => t.i.length)"
    )
    cut, half = browser.execute_script(triangles)
    browser.execute_script("const s = document.getElementById('slice'); s.value = s.max; draw()")
    (whole,) = browser.execute_script(triangles)
    assert cut > 0 and 0.3 * whole < half < 0.7 * whole


def test_the_page_colours_the_boundary_of_a_fitted_mesh_by_distance(cli, tmp_path, browser):
    meshes, page = SAMPLES / "meshes", tmp_path / "page.html"
    for mesh, layout in (("knucklebone.obj", "auto"), ("collar.stl", meshes / "collar_blocks.vtk")):
        cli(
            "plot",
            meshes / mesh,
            "--layout",
            layout,
            "--fit-tolerance",
            0.03,
            "-o",
            page,
            "--field",
            "distance",
        )
        browser.get(page.as_uri())
        ranges = browser.execute_script(
            "return document.getElementById('view').data.filter(t => t.colorbar).map(t => t.cmax)"
        )
        assert len(ranges) == (6 if layout == "auto" else 1) and 0 < ranges[0] < 0.032
        assert "largest distance" in browser.find_element("tag name", "table").text
        assert browser.get_log("browser") == []
