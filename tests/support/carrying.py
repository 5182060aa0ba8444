"""Comparing a result with the one that it was carried from."""

import json
import re

import numpy as np


def _stored(folder):
    document = json.loads((folder / "volume.json").read_text())
    knots = [
        {key: value for key, value in patch.items() if key != "control_points"}
        for patch in document["shape"]["data"]
    ]
    return knots, document["volparam"]["topology"]


def assert_same_layout(first, second):
    """In the folders of two runs."""
    assert _stored(first) == _stored(second)


def largest_move(first, second):
    """Of a control point, between two results."""
    pairs = zip(first.volumes, second.volumes, strict=True)
    return max(np.linalg.norm(np.subtract(a.ctrlpts, b.ctrlpts), axis=1).max() for a, b in pairs)


def numbering_in(path):
    """An export's elements and sets, without its coordinates."""
    text = path.read_text()
    if path.suffix == ".bxt":
        return text.split("$# elements\n")[1].split("$# coefficient")[0]
    return re.sub(r".*\d\.\d.*|.* \.\d.*", "", text[text.index("*ELEMENT") :])
