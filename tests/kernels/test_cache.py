import os
import shutil
import subprocess
import sys

import pytest

from tests.support.environment import COMMAND, ROOT, SAMPLES


@pytest.mark.corpus
def test_a_read_only_install_compiles_once_for_processes_that_start_together(tmp_path):
    package = shutil.copytree(
        ROOT / "volparam", tmp_path / "site/volparam", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "kernels/__pycache__").touch()  # a file in the folder's place stops root too
    environment = {
        **os.environ,
        "PYTHONPATH": str(package.parent),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "NUMBA_CACHE_DIR": "",
    }

    def start(name, sample):
        command = [*COMMAND, "run", SAMPLES / sample, "-o", name]
        return subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True)

    children = [start(name, "twisted_bar.json") for name in "abc"]
    logs = [child.communicate()[1] for child in children]
    assert [child.returncode for child in children] == [0, 0, 0], logs
    assert any("compiling" in log for log in logs)
    later = start("d", "cylinder.json")
    assert "compiling" not in later.communicate()[1] and later.returncode == 0
    assert list((tmp_path / "cache").rglob("*.nbc"))


def run_a_kernel(cache, first="pass"):
    """Its result, and how often it was loaded from the cache."""
    probe = (
        f"{first}; import numpy as np; from volparam.kernels.products import transform_cells as f; "
        "a = np.zeros((1, 1, 1, 1)); f(np.full((1, 1, 1), 3.0), a + 2, a); "
        "print(a.sum(), len(f.stats.cache_hits))"
    )
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output(
        [sys.executable, "-c", probe], env=environment, text=True, stderr=subprocess.STDOUT
    )


def test_kernels_are_still_cached_if_numbas_private_classes_are_gone(tmp_path):
    first = "import numba.core.caching as c, numba.core.ccallback; del c.FunctionCache"
    assert [run_a_kernel(tmp_path, first) for _ in range(2)] == ["6.0 0\n", "6.0 1\n"]
    assert not list(tmp_path.rglob("*.sha256"))


@pytest.mark.slow
def test_a_damaged_kernel_cache_is_rebuilt(tmp_path):
    assert run_a_kernel(tmp_path) == "6.0 0\n"
    for pattern, damage in (
        ("*.nbi", lambda data: data[:20]),
        ("*.nbc", lambda data: b""),
        ("*.nbc", lambda data: data[:900] + bytes(500) + data[1400:]),
    ):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert (run_a_kernel(tmp_path), run_a_kernel(tmp_path)) == ("6.0 0\n", "6.0 1\n")


def printed(cache, *lines):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return subprocess.check_output([sys.executable, "-c", "\n".join(lines)], env=environment, text=True)


@pytest.mark.slow
def test_a_kernel_gives_the_same_bits_when_compiled_as_when_loaded(tmp_path):
    lines = (
        "import numpy as np",
        "from volparam.geometry.triangles import Triangles, grid_triangles",
        "random = np.random.default_rng(0)",
        "mesh = Triangles(random.random((25, 3)), grid_triangles(5, 5))",
        "print(mesh.offsets(random.random((200, 3))).tolist())",
    )
    compiled, loaded = (printed(tmp_path, *lines) for _ in range(2))
    assert compiled == loaded


def test_loading_ahead_compiles_nothing_and_leaves_the_kernels_usable(tmp_path):
    lines = (
        "import numpy as np",
        "from volparam.kernels.products import transform_cells",
        "from volparam.runtime.jit import announcing_compilation, until_compilation",
        "cells = np.zeros((1, 1, 1, 1))",
        "def run(): transform_cells(np.full((1, 1, 1), 3.0), cells * 0 + 2, cells)",
        "with announcing_compilation(lambda: print('compiling')):",
        "    with until_compilation(): run()",
        "    print(cells.sum())",
        "    run()",
        "    print(cells.sum())",
    )
    assert [printed(tmp_path, *lines).split() for _ in range(2)] == [
        ["0.0", "compiling", "6.0"],
        ["6.0", "12.0"],
    ]
