"""How kernels are compiled and where their machine code is kept."""

import getpass
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from volparam.runtime.linked_only import HelperCompiler

# No flag here assumes finite values: an infinite energy is how a fold shows.
FAST = {"contract", "reassoc", "nsz", "arcp"}
# The helpers of another package are compiled into a kernel too, so their source is part of its key.
_BORROWED_HELPERS = re.compile(rb"^from volparam\.([\w.]+_kernels) import", re.MULTILINE)


def _candidate_folders(package: Path) -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield package / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "volparam"
    with suppress(KeyError, OSError):
        shared = Path(tempfile.gettempdir()) / f"volparam-{getpass.getuser()}"
        shared.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that someone else made is not to be trusted.
        if not hasattr(os, "getuid") or shared.lstat().st_uid == os.getuid():
            yield shared


@cache
def _cache_folder(package: Path) -> str | None:
    """A writable folder named after all of a package's sources, since numba only notices a caller's own."""
    paths = [Path(__file__), *sorted(package.glob("*.py"))]
    for path in paths:  # it grows, as helpers borrow from others in turn
        modules = _BORROWED_HELPERS.findall(path.read_bytes())
        borrowed = (
            Path(__file__).parents[1] / f"{module.decode().replace('.', '/')}.py" for module in modules
        )
        paths += [each for each in borrowed if each not in paths]
    sources = b"".join(path.read_bytes() for path in paths)
    name = "kernels-" + hashlib.sha256(sources).hexdigest()[:16]
    for parent in _candidate_folders(package):
        with suppress(OSError):
            (parent / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
            return str(parent / name)
    return None


_COMMON = {"fastmath": FAST, "error_model": "numpy", "no_cfunc_wrapper": True}

# For functions that only kernels call. They are inlined: a call would go to whichever copy was loaded first,
# and copies round differently, so a run that compiles would not give the bytes of one that loads.
helper = numba.njit(no_cpython_wrapper=True, forceinline=True, pipeline_class=HelperCompiler, **_COMMON)
# For long functions that kernels call in many places. They keep to IEEE arithmetic, so copies round alike.
subroutine = numba.njit(
    no_cpython_wrapper=True, pipeline_class=HelperCompiler, **{**_COMMON, "fastmath": False}
)


def _cached(compiled: Any, function: Callable[..., Any], options: dict[str, Any], folder: str) -> Any:
    """With the cache that notices damage, or with numba's own if its private parts have changed."""
    try:
        from volparam.runtime import checked_cache

        checked_cache.install(compiled, function, Path(folder))
    except (ImportError, AttributeError, TypeError):
        return numba.njit(cache=True, **options)(function)
    return compiled


def _compiled(function: Callable[..., Any], **more: Any) -> Any:
    options = {"nogil": True, **_COMMON, **more}
    folder, previous = _cache_folder(Path(function.__code__.co_filename).parent), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or previous
    try:
        compiled = numba.njit(**options)(function)
        return compiled if folder is None else _cached(compiled, function, options, folder)
    finally:
        numba.config.CACHE_DIR = previous


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use and keep the code on disk. It runs without the GIL."""
    return _compiled(function)


def kernel_without_allocation(function: Callable[..., Any]) -> Any:
    """A kernel that makes no arrays, and so need not count references to those that it hands its helpers."""
    return _compiled(function, _nrt=False)


class _NotCachedError(Exception):
    """A kernel would have to be compiled."""


_may_compile = ContextVar("may_compile", default=True)


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce: Callable[[], None] | None = announce

    def on_start(self, _: Any) -> None:
        if not _may_compile.get():
            raise _NotCachedError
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


@contextmanager
def until_compilation() -> Iterator[None]:
    """Leave the block quietly at the first kernel that would have to be compiled rather than loaded."""
    token = _may_compile.set(False)
    try:
        with suppress(_NotCachedError), announcing_compilation(lambda: None):
            yield
    finally:
        _may_compile.reset(token)
