"""Starting Python again, for work that may crash."""

import os
import sys
from pathlib import Path


def python_child(code: str) -> tuple[list[str], dict[str, str]]:
    """A command that runs the `code`, and its environment.

    The child finds this very package, and no module from the working folder.
    """
    search = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(search)}
    return [sys.executable, "-P", "-c", code], environment
