"""A disk cache of machine code that notices damage. It uses numba's private classes."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

from volparam.errors import InputError
from volparam.runtime.files import write_atomic


def _checksum_file(path: str) -> Path:
    """An empty file named after the content's digest, so that it is safe from a writer of other content."""
    return Path(f"{path}.{hashlib.sha256(Path(path).read_bytes()).hexdigest()[:32]}.sha256")


class _CheckedFiles(IndexDataCacheFile):
    """numba's cache files, each with a digest: damaged machine code would crash, or compute nonsense."""

    def _store_checksum(self, path: str) -> None:
        write_atomic(_checksum_file(path), "")

    def _is_intact(self, path: str) -> bool:
        with suppress(OSError, ValueError):
            return _checksum_file(path).exists()
        return False

    def _save_data(self, name: str, data: Any) -> None:
        super()._save_data(name, data)
        self._store_checksum(self._data_path(name))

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
        # numba would first import all that its compiler knows, which takes longer than a small solve.
        with suppress(Exception):
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError, InputError):  # a full disk costs only the next start its time
            super().save_overload(signature, result)


def _one_process_at_a_time(compile_or_load: Callable[[Any], Any], lock: Path) -> Callable[[Any], Any]:
    """A process that needs a kernel which another is compiling waits, and then loads it."""

    def in_turn(signature: Any) -> Any:
        with ExitStack() as stack:
            with suppress(ImportError, OSError):
                import fcntl

                fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
            return compile_or_load(signature)

    return in_turn


def install(compiled: Any, function: Callable[..., Any], folder: Path) -> None:
    """Give a jitted function the cache. Raises AttributeError if numba no longer has what that builds on."""
    for name in ("_save_data", "_load_data", "_load_index", "_data_path"):
        getattr(IndexDataCacheFile, name)
    if not hasattr(compiled, "_cache") or not hasattr(FunctionCache, "_load_overload"):
        raise AttributeError("numba keeps a function's cache elsewhere")
    compiled._cache = _MendingCache(function)
    compiled.compile = _one_process_at_a_time(compiled.compile, folder / f"{function.__name__}.lock")
