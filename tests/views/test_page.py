import html
import os
import shutil

import numpy as np
import pytest

from tests.support.environment import SAMPLES, cases, corpus, lacking, outside_program
from tests.support.files import write_volume
from tests.support.marks import BAR, by_ends, groups_text
from tests.support.shapes import ring


@pytest.fixture(scope="module", params=cases(["without WebGL", "with WebGL"], quick=["without WebGL"]))
def webgl(request):
    """Drawing in software takes ten seconds a page. Without it, the scripts still run."""
    return request.param == "with WebGL"


@pytest.fixture(scope="module")
def browser(webgl, tmp_path_factory):
    webdriver = outside_program("selenium.webdriver")
    chromium, driver = (
        shutil.which("chromium") or shutil.which("chromium-browser"),
        shutil.which("chromedriver"),
    )
    if not chromium or not driver:
        lacking("Chromium with its driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "enable-unsafe-swiftshader use-angle=swiftshader" if webgl else "disable-3d-apis disable-gpu"
    flags += " headless disable-quic no-first-run disable-sync"
    flags += " disable-background-networking disable-component-update window-size=800,400"
    for flag in [
        *flags.split(),
        f"user-data-dir={tmp_path_factory.mktemp('profile')}",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def test_the_page_works_offline_and_its_slider_moves_the_slice(cli, tmp_path, browser, webgl):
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
    assert not webgl or browser.find_elements("css selector", "#view canvas")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("webgl", ["without WebGL", *corpus("with WebGL")], indirect=True)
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
    assert browser.get_log("browser") == []


@pytest.mark.slow
@pytest.mark.usefixtures("rough_fit")
@pytest.mark.parametrize("webgl", ["without WebGL"], indirect=True)
def test_the_page_colours_the_boundary_of_a_fitted_mesh_by_distance(cli, egg, tmp_path, browser):
    meshes, page = SAMPLES / "meshes", tmp_path / "page.html"
    for mesh, layout in ((egg, "auto"), (meshes / "collar.stl", meshes / "collar_blocks.vtk")):
        cli("plot", mesh, "--layout", layout, "--fit-tolerance", 0.03, "-o", page, "--field", "distance")
        browser.get(page.as_uri())
        ranges = browser.execute_script(
            "return document.getElementById('view').data.filter(t => t.colorbar).map(t => t.cmax)"
        )
        assert len(ranges) == (6 if layout == "auto" else 1) and 0 < ranges[0] < 0.032
        assert "largest distance" in browser.find_element("tag name", "table").text
        assert browser.get_log("browser") == []


@pytest.mark.parametrize("webgl", ["without WebGL"], indirect=True)
def test_the_page_shows_elements_and_a_flat_section_through_them(cli, tmp_path, browser):
    source = write_volume(tmp_path / "ring.json", ring())
    cli("plot", source, "-o", tmp_path / "page.html", "--elements", "--size", 1)
    browser.get((tmp_path / "page.html").as_uri())
    assert "unknowns" in browser.find_element("tag name", "table").text
    browser.execute_script("document.getElementById('slice').value = 20; draw()")
    section = browser.execute_script(
        "const t = document.getElementById('view').data.find(t => t.name === 'slice');"
        "return [[t.x, t.y, t.z], [t.i, t.j, t.k]]"
    )
    first, second, third = np.transpose(section[0])[np.array(section[1])]
    assert np.ptp(section[0][2]) < 1e-6
    # The page scales the ring's width of 6 to 1.
    area = np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2
    assert area == pytest.approx(5 * np.pi / 36, rel=0.01)
    assert browser.get_log("browser") == []


@pytest.mark.usefixtures("as_a_scan")
@pytest.mark.parametrize("webgl", ["without WebGL"], indirect=True)
def test_hovering_names_a_group_and_its_name_stays_text(cli, tmp_path, browser):
    names = ("<b>held</b>", "</script>", "free")
    (path := tmp_path / "bar.obj").write_text(groups_text(BAR, by_ends(BAR, names)))
    cli("plot", path, "--field", "groups", "-o", tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    texts = browser.execute_script("return document.getElementById('view').data.map(t => t.hovertext)")
    assert [html.unescape(text) for text in texts[:2]] == [
        f"group {k + 1} {names[k]}, area 60" for k in (0, 1)
    ]
    assert "<" not in "".join(texts[:3]) and names[0] in browser.find_element("tag name", "table").text
    assert browser.get_log("browser") == []
