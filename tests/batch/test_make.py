import os
import shutil
import subprocess
import sys

import pytest

from tests.support.environment import ROOT, SAMPLES, corpus
from tests.support.meshes import write_egg


@pytest.mark.parametrize("with_a_mesh", [False, *corpus(True)])
def test_make_redoes_only_what_changed(tmp_path, with_a_mesh):
    (models := tmp_path / "models").mkdir()
    (models / "notes.md").write_text("not a model")
    shutil.copy(SAMPLES / "sheared_box.json", models)
    if with_a_mesh:
        write_egg(models / "egg.obj")
    variables = [f"MODELS={models}", f"OUT={tmp_path / 'out'}", f"VOLPARAM={sys.executable} -m volparam"]
    variables += ["HARMONIC_FLAGS=--fit-tolerance 0.05"] * with_a_mesh

    def stages_run():
        output = subprocess.check_output(
            ["make", "-j2", "batch", *variables], cwd=ROOT, text=True, env={**os.environ, "MAKEFLAGS": ""}
        )
        return [line.split()[3] for line in output.splitlines() if " -m volparam " in line]

    assert sorted(stages_run()) == sorted(["harmonic", "bijective", "mips"] * (1 + with_a_mesh))
    assert stages_run() == []
    os.utime(models / "sheared_box.json")
    assert stages_run() == ["harmonic", "bijective", "mips"]
