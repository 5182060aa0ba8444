"""Shapes and independent measurements that the tests share."""

import importlib
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import NdBSpline

from sample_inputs.generate import faces_json
from sample_inputs.sculpt import fitted, twisted
from volparam.formats import gotools_g2
from volparam.formats.geomdl_json import record_of
from volparam.formats.shapes import Face
from volparam.frontends.faces.assemble import assemble
from volparam.frontends.multipatch.join import join
from volparam.frontends.reading import read_result
from volparam.spline.knots import KnotVector
from volparam.spline.tensor import Spline

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_inputs"
SHARED = ROOT.parent / "shared"
COMMAND = [sys.executable, "-m", "volparam"]
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real test models in ../shared are absent")

# Three sizes and degrees, uneven and repeated knots: symmetry would hide swapped axes.
UNEQUAL = (
    KnotVector.clamped(2, [0.3, 0.55]),
    KnotVector.clamped(3, [0.2, 0.45, 0.45, 0.7, 0.85]),
    KnotVector.clamped(1, [0.35, 0.6]),
)


def lacking(what):
    """Skip, except where everything is meant to be installed."""
    (pytest.fail if os.environ.get("VOLPARAM_TEST_EVERYTHING") else pytest.skip)(f"{what} is not installed")


def outside_program(module):
    try:
        return importlib.import_module(module)
    except ImportError:
        return lacking(module)


def curved_volume(rational=False, bend=1.0, bases=UNEQUAL):
    """A valid bent and tapered block."""

    def shape(cube):
        flat = np.c_[
            1.2 + cube[:, 0] * (0.6 + 0.2 * cube[:, 2]),
            0 * cube[:, 0],
            0.5 * cube[:, 2] + 0.2 * cube[:, 1] ** 2,
        ]
        return twisted(flat, bend * cube[:, 1])

    volume = fitted(shape, bases)
    weights = np.exp(0.15 * np.random.default_rng(3).uniform(-1, 1, volume.shape))
    return Spline(volume.bases, volume.points, weights) if rational else volume


def cube(degree=1, size=2):
    return fitted(lambda points: (points + 1) / 2, [KnotVector.uniform(degree, size)] * 3)


def moved(spline, index, offset):
    points = spline.points.copy()
    points[index] += offset
    return spline.with_points(points)


def scipy_points(spline, params):
    """Points by SciPy's evaluator."""
    lifted = np.concatenate([spline.points, np.ones((*spline.shape, 1))], axis=-1) * spline.weights[..., None]
    values = NdBSpline(tuple(basis.knots.copy() for basis in spline.bases), lifted, spline.degrees)(params)
    return values[..., :3] / values[..., 3:]


def scipy_jacobians(spline, params, step=1e-6):
    """(n, dimension, 3) by central differences of SciPy's evaluator."""
    steps = step * np.eye(spline.dimension)
    return np.stack(
        [scipy_points(spline, params + h) - scipy_points(spline, params - h) for h in steps], axis=1
    ) / (2 * step)


def random_params(count=40, dimension=3, seed=0):
    return np.random.default_rng(seed).uniform(0.001, 0.999, (count, dimension))


def face_error(volume, faces):
    """The largest distance from a face to its side of the volume at equal parameters, over the diagonal."""
    line = np.linspace(0, 1, 23)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    sides = np.array(
        [scipy_points(volume, np.insert(grid, axis, end, axis=-1)) for axis in range(3) for end in (0, 1)]
    )
    worst = 0.0
    for face in faces:
        points = scipy_points(face, grid)
        turns = [turn[::a, ::b] for turn in (points, points.swapaxes(0, 1)) for a in (1, -1) for b in (1, -1)]
        worst = max(
            worst, min(np.linalg.norm(sides - turn, axis=-1).max(axis=(1, 2)).min() for turn in turns)
        )
    return worst / np.linalg.norm(np.ptp(sides.reshape(-1, 3), axis=0))


def assembled(surfaces, tolerance=1e-4):
    return assemble(
        [Face(f"face {number}", surface) for number, surface in enumerate(surfaces, 1)], tolerance
    )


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


def judge(*files, program="judge.py"):
    """The verdict of the independent checker that lies beside the real models."""
    done = subprocess.run(
        [sys.executable, "-B", SHARED / program, *files], capture_output=True, text=True, check=False
    )
    return json.loads(done.stdout)


def read_model(path, tolerance=1e-4):
    source = read_result(Path(path), tolerance).source
    return join(source.volumes, source.topology, tolerance).mapping.model


def write_patches(path, patches):
    """With nothing said of how they meet."""
    path.write_text(gotools_g2.write(*patches))
    return path


def box(low, high, degree=1, size=2):
    block = cube(degree, size)
    return block.with_points(np.add(low, block.points * np.subtract(high, low)))


def touching_sides(patches, gap=1e-10):
    """The pairs of (patch, side) with the same points at the same parameters up to a turn, by SciPy."""
    line = np.linspace(0, 1, 6) ** 1.3
    line = np.union1d(line, 1 - line)
    grid = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1)
    sides = {
        (number, side): scipy_points(patch, np.insert(grid, side // 2, side % 2, axis=-1))
        for number, patch in enumerate(patches)
        for side in range(6)
    }
    return {
        frozenset((first, second))
        for (first, points), (second, others) in itertools.combinations(sides.items(), 2)
        if np.abs(points.mean(axis=(0, 1)) - others.mean(axis=(0, 1))).max() < gap
        and any(
            np.abs(points - turn[::a, ::b]).max() < gap
            for turn in (others, others.swapaxes(0, 1))
            for a in (1, -1)
            for b in (1, -1)
        )
    }
