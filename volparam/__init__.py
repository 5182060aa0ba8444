"""Proved fold-free trivariate splines from NURBS faces, CAD solids and triangle meshes.

The names below are the whole public interface; the sub-packages may change between releases.
"""

# Nothing is imported until it is asked for, so the command can catch Ctrl-C from its first moment.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from volparam.api import Result, check, load, parameterize
    from volparam.errors import BoundaryError, InputError, NotProvedError, VolparamError
    from volparam.options import Options
    from volparam.version import VERSION as __version__

__all__ = [
    "BoundaryError",
    "InputError",
    "NotProvedError",
    "Options",
    "Result",
    "VolparamError",
    "__version__",
    "check",
    "load",
    "parameterize",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'volparam' has no attribute {name!r}")
    from volparam import api, errors, options, version

    if name == "__version__":
        return version.VERSION
    return next(getattr(module, name) for module in (errors, options, api) if hasattr(module, name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
