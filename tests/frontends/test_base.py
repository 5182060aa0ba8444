"""A new kind of input needs a source and `build`, and nothing else need know of it."""

from dataclasses import dataclass

import pytest

import volparam
from tests.support.files import report_in
from tests.support.shapes import box
from volparam.boundary.record import Boundary
from volparam.frontends import reading
from volparam.frontends.base import FrontEnd, Source
from volparam.validity.spline_map import SplineMap


@dataclass
class Brick(FrontEnd):
    source: Source
    sides: list[float]

    def build(self, request):
        return Boundary.of_model(SplineMap(box((0, 0, 0), self.sides, 2, 4)), request.options.tolerance)

    def describe(self):
        return {"brick": self.sides}

    def refusal(self, layout):
        return None if layout == "auto" else "is a brick; drop --layout"


def read_brick(path, _):
    return Brick(Source(path.name), [float(word) for word in path.read_text().split()])


def test_a_new_kind_of_input_goes_through_every_command(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(reading._READERS, ".brick", read_brick)
    (path := tmp_path / "a.brick").write_text("2 3 5")
    cli("run", path, "-o", tmp_path)
    cli("harmonic", path, "-o", tmp_path / "start.json")
    for report in (report_in(tmp_path), volparam.parameterize(path).report, volparam.check(path)):
        assert (report["volume"], report["brick"]) == (pytest.approx(30), [2, 3, 5])
    assert report_in(tmp_path)["verdict"] == "proved"
    assert "is a brick" in cli("check", path, "--layout", "padded", expect=2).stderr
