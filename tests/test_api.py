import doctest
import re

import numpy as np
import pytest
from geomdl import exchange, multi

import volparam
from tests.support.environment import ROOT, SAMPLES
from tests.support.files import read_faces, read_volume, write_faces
from tests.support.measures import face_error, random_params, scipy_points
from tests.support.shapes import curved_volume
from volparam import api, options


@pytest.mark.parametrize("rational", [False, True])
def test_the_api_takes_and_returns_geomdl_objects(tmp_path, capfd, rational):
    path = write_faces(tmp_path / "faces.json", curved_volume(rational).sides())
    result = volparam.parameterize(multi.SurfaceContainer(exchange.import_json(str(path))))
    result.save(tmp_path / "volume.json")
    volume, params = read_volume(tmp_path / "volume.json"), random_params(10)
    np.testing.assert_allclose(
        result.volume.evaluate_list(params.tolist()), scipy_points(volume, params), atol=1e-12
    )
    assert face_error(volume, read_faces(path)) < 1e-14
    assert volparam.check(result.volume)["quality"] == pytest.approx(result.report["quality"])
    with pytest.raises(volparam.InputError, match="holds 5 faces"):
        volparam.parameterize(exchange.import_json(str(path))[:5])
    assert capfd.readouterr() == ("", "")


def test_the_manuals_example_runs_and_its_table_is_the_public_interface(tmp_path, monkeypatch, capsys):
    manual = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    (tmp_path / "sample_inputs").symlink_to(SAMPLES)
    monkeypatch.chdir(tmp_path)
    exec("".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)), {})
    assert capsys.readouterr().out.startswith("proved") and (tmp_path / "out/pipe.vtu").exists()
    assert all(
        f"`{name}" in manual and getattr(volparam, name) for name in volparam.__all__ if name[0] != "_"
    )


def test_the_examples_in_the_docstrings_run(tmp_path, monkeypatch):
    (tmp_path / "sample_inputs").symlink_to(SAMPLES)
    monkeypatch.chdir(tmp_path)
    for public in (
        volparam.parameterize,
        volparam.check,
        volparam.Options,
        volparam.Result,
        volparam.Result.save,
        volparam.Result.evaluate,
        volparam.Result.locate,
        volparam.Result.extraction,
        volparam.load,
    ):
        assert ">>>" in public.__doc__
    assert [doctest.testmod(module).failed for module in (api, options)] == [0, 0]
