import pytest

from tests.support.files import report_in


@pytest.fixture
def solved(cli, tmp_path):
    """Runs on some inputs and flags. Returns the report, and leaves volume.inp in the test's folder."""

    def run(*arguments):
        cli("run", *arguments, "-o", tmp_path, "--export", "abaqus")
        assert (report := report_in(tmp_path))["verdict"] == "proved"
        return report

    return run
