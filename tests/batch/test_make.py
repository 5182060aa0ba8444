import os
import shutil
import subprocess
import sys

import pytest

from tests.support.environment import ROOT, SAMPLES, cases


@pytest.mark.parametrize("others", cases([(), ("meshes/knucklebone.obj",)], quick=[()]))
def test_make_redoes_only_what_changed(tmp_path, others):
    (models := tmp_path / "models").mkdir()
    (models / "notes.md").write_text("not a model")
    for sample in ("sheared_box.json", *others):
        shutil.copy(SAMPLES / sample, models)
    variables = [f"MODELS={models}", f"OUT={tmp_path / 'out'}", f"VOLPARAM={sys.executable} -m volparam"]

    def stages_run():
        output = subprocess.check_output(
            ["make", "-j2", "batch", *variables], cwd=ROOT, text=True, env={**os.environ, "MAKEFLAGS": ""}
        )
        return [line.split()[3] for line in output.splitlines() if " -m volparam " in line]

    assert sorted(stages_run()) == sorted(["harmonic", "bijective", "mips"] * (1 + len(others)))
    assert stages_run() == []
    os.utime(models / "sheared_box.json")
    assert stages_run() == ["harmonic", "bijective", "mips"]
