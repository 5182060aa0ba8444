import json
import re
from pathlib import Path

import numpy as np

from sample_inputs.generate import faces_json
from volparam.formats import gotools_g2
from volparam.formats.geomdl_json import record_of
from volparam.frontends.reading import read_result
from volparam.joining.join import join


def write_faces(path, faces):
    path.write_text(faces_json(list(faces)))
    return path


def write_volume(path, volume):
    """As another program would: without a `volparam` entry."""
    path.write_text(json.dumps({"shape": {"type": "volume", "count": 1, "data": [record_of(volume)]}}))
    return path


def read_faces(path):
    return [face.surface for face in read_result(Path(path), 1e-4).faces]


def read_volume(path):
    return read_result(Path(path), 1e-4).source.volumes[0]


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def read_model(path, tolerance=1e-4):
    source = read_result(Path(path), tolerance).source
    return join(source.volumes, source.topology, tolerance).mapping.model


def write_patches(path, patches):
    """With nothing said of how they meet."""
    path.write_text(gotools_g2.write(*patches))
    return path


def rows(values, between=", ", first=None, tail=""):
    """Each on a line, numbered from `first` if that is given."""
    numbered = (
        [*([] if first is None else [first + k]), *row] for k, row in enumerate(np.asarray(values).tolist())
    )
    return "".join(between.join(map(str, row)) + f"{tail}\n" for row in numbered)


def assert_same_faces(found, expected, tolerance=1e-15):
    assert len(found) == len(expected)
    for a, b in zip(found, expected):
        assert a.degrees == b.degrees
        for x, y in (
            (a.points, b.points),
            (a.weights, b.weights),
            *((p.knots, q.knots) for p, q in zip(a.bases, b.bases)),
        ):
            np.testing.assert_allclose(x, y, rtol=0, atol=tolerance)


def mutated(text, random):
    words = list(re.finditer(r"-?[0-9.]+(?:[eD]-?[0-9]+)?|[A-Za-z_]+|\S", text))
    start, end = words[random.integers(len(words))].span()
    lines, line = text.splitlines(keepends=True), random.integers(text.count("\n"))
    kind = random.integers(8)
    if kind == 0:
        return text[:start]
    if kind == 1:
        return "".join(lines[:line] + lines[line : line + 1] * random.choice([0, 2]) + lines[line + 1 :])
    if kind == 2:
        return text[:start] + text[end + random.integers(20) :]
    new = str(
        random.choice(
            [
                "0",
                "-1",
                "1",
                "3",
                "9",
                "0.5",
                "1e308",
                "1e50",
                "1e-320",
                "NaN",
                "999999999",
                "null",
                "[]",
                '"',
                "\0",
                "é",
                "9H",
            ]
        )
    )
    return text[:start] + (new.ljust(end - start) if kind > 4 else new) + text[end:]
