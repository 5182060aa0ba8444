"""Why an earlier layout cannot be kept, in words."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from volparam.boundary.earlier import Earlier
from volparam.boundary.fit_record import Distance
from volparam.errors import FacesDifferError, LargeChangeError
from volparam.runtime.wording import format_point


def too_far(distance: Distance, tolerance: float) -> LargeChangeError:
    return LargeChangeError(
        f"on the same knots the model stays {distance.largest:.3g} of the diagonal off, near "
        f"{format_point(distance.point)}, and the tolerance is {tolerance:.2g}"
    )


@contextmanager
def explaining(earlier: Earlier) -> Iterator[None]:
    """Say in any refusal which of its two kinds it is, and what to do."""
    try:
        yield
    except FacesDifferError as error:
        cause = f"its faces differ from those of {earlier.name}, so that layout cannot be kept"
        error.args = (f"{cause}: {error}\nDrop --initial to get a new layout",)
        raise
    except LargeChangeError as error:
        cause = f"the change from {earlier.name} is too large to keep that layout"
        error.args = (f"{cause}: {error}\nMake a smaller change, or drop --initial to get a new layout",)
        raise


def require_one_body(earlier: Earlier) -> None:
    if (count := len(np.unique(earlier.model.topology.materials))) > 1:
        raise FacesDifferError(f"it had {count} bodies, and now has one")


def for_fault(sentence: str) -> LargeChangeError:
    return LargeChangeError(sentence[0].lower() + sentence[1:])
