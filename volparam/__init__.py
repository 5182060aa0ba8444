"""Proved fold-free trivariate splines from six boundary NURBS surfaces.

The names below are the whole public interface; the sub-packages may change between releases.
"""

from volparam.api import Result, check, parameterize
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
    "parameterize",
]
