"""Calling Open CASCADE in a child process, so that its crashes, hangs and chatter stay there."""

import importlib
import importlib.util
from functools import cache
from typing import Any

from volparam.cad import LIBRARY
from volparam.errors import InputError, printable
from volparam.runtime.children import ChildError, call_in_child
from volparam.runtime.monitor import tick
from volparam.runtime.wording import how_to_install_cad
from volparam.validity.warm_up import load_cached_kernels

_INSTALL = how_to_install_cad()


class CadError(InputError):
    """Open CASCADE failed, crashed or hung."""


def available() -> bool:
    return importlib.util.find_spec("OCP") is not None


def call(name: str, arguments: tuple[Any, ...], doing: str, patience: float) -> Any:
    """What the function with this dotted `name` returns, unless it is silent for `patience` seconds."""
    if not available():
        raise InputError(f"{doing} needs Open CASCADE; {_INSTALL}")

    @cache
    def prepare() -> None:
        # Work on any solid needs these, and they take as long to load as the child takes to start.
        importlib.import_module("scipy.interpolate")
        load_cached_kernels()

    def meanwhile(progress: str) -> None:
        prepare()
        tick(doing, progress)

    try:
        return call_in_child(name, arguments, patience, meanwhile, LIBRARY)
    except ImportError as error:
        raise InputError(f"Open CASCADE does not load ({printable(error)}); {_INSTALL}") from None
    except ChildError as error:
        raise CadError(
            f"Open CASCADE {error.how} while {doing} ({printable(error.detail)}); "
            "heal the part in the CAD system, or export it again"
        ) from None
