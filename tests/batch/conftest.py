import shutil

import pytest

from tests.support.batches import GOOD
from tests.support.environment import SAMPLES


@pytest.fixture
def models(tmp_path):
    """A folder of three good models, a corrupt one and a file that is none."""
    (folder := tmp_path / "models").mkdir()
    for name, sample in zip(GOOD, ["sheared_box", "tube", "twisted_bar"]):
        shutil.copy(SAMPLES / f"{sample}.json", folder / f"{name}.json")
    (folder / "corrupt.igs").write_text((SAMPLES / "quarter_pipe.igs").read_text()[:900])
    (folder / "notes.md").write_text("not a model")
    return folder
