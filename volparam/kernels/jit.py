"""How kernels are compiled and where their machine code is kept."""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

from volparam.errors import InputError
from volparam.runtime.files import write_atomic

# No flag here assumes finite values: an infinite energy is how a fold shows.
FAST = {"contract", "reassoc", "nsz", "arcp"}


def _candidate_folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield Path(__file__).parent / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "volparam"
    with suppress(KeyError, OSError):
        shared = Path(tempfile.gettempdir()) / f"volparam-{getpass.getuser()}"
        shared.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that someone else made is not to be trusted.
        if not hasattr(os, "getuid") or shared.lstat().st_uid == os.getuid():
            yield shared


@cache
def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources, since numba only notices a caller's own."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = "kernels-" + hashlib.sha256(sources).hexdigest()[:16]
    for parent in _candidate_folders():
        with suppress(OSError):
            (parent / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
            return str(parent / name)
    return None


_COMMON = {"fastmath": FAST, "error_model": "numpy", "no_cfunc_wrapper": True}

# For functions that only kernels call, and for those so short that a call would cost as much.
helper = numba.njit(no_cpython_wrapper=True, **_COMMON)
inlined = numba.njit(no_cpython_wrapper=True, forceinline=True, **_COMMON)


class _CheckedFiles(IndexDataCacheFile):
    """numba's cache files, each with a digest: damaged machine code would crash, or compute nonsense."""

    def _seal(self, path: str) -> None:
        data = Path(path).read_bytes()
        write_atomic(Path(path + ".sha256"), hashlib.sha256(data).hexdigest())

    def _is_intact(self, path: str) -> bool:
        with suppress(OSError, ValueError):
            return Path(path + ".sha256").read_text() == hashlib.sha256(Path(path).read_bytes()).hexdigest()
        return False

    def _save_data(self, name: str, data: Any) -> None:
        super()._save_data(name, data)
        self._seal(self._data_path(name))

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if self._is_intact(self._data_path(name)) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # unpickling damaged bytes can raise anything
            return {}


class _MendingCache(FunctionCache):
    """A cache whose damaged entries count as missing, so that they are compiled and stored again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError, InputError):  # a full disk costs only the next start its time
            super().save_overload(signature, result)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use and keep the code on disk. It runs without the GIL."""
    folder, previous = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or previous
    try:
        compiled = numba.njit(nogil=True, **_COMMON)(function)
        if folder is not None:
            compiled._cache = _MendingCache(function)
        return compiled
    finally:
        numba.config.CACHE_DIR = previous


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce: Callable[[], None] | None = announce

    def on_start(self, _: Any) -> None:
        announce, self._announce = self._announce, None
        if announce:
            announce()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled rather than loaded."""
    with event.install_listener("numba:compile", _FirstCompilation(announce)):
        yield
