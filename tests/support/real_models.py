import csv
import json
import subprocess
import sys

import pytest

from tests.support.environment import SHARED


def judge(*files, program="judge.py"):
    """The verdict of the independent checker that lies beside the real models."""
    done = subprocess.run(
        [sys.executable, "-B", SHARED / program, *files], capture_output=True, text=True, check=False
    )
    return json.loads(done.stdout)


def corpus_except(quick, cases, name=lambda case: case):
    """The `cases`, of which `make slow` runs only the `quick` ones."""
    return [
        pytest.param(case, marks=[] if name(case) in quick else pytest.mark.corpus, id=name(case))
        for case in cases
    ]


def expected_rows(name):
    path = SHARED / name / "expected.tsv"
    return (
        list(csv.DictReader(path.read_text(encoding="utf-8").splitlines(), delimiter="\t"))
        if path.exists()
        else []
    )
