"""Checking the arrays that a user's program gives, since the kernels trust theirs."""

import numpy as np
from numpy.typing import ArrayLike

from volparam.errors import InputError
from volparam.spline.arrays import Array

# A parameter this far out of range owes that to rounding.
_ROUNDING = 1e-12


def _array_of(given: ArrayLike, name: str, kinds: str, wanted: str) -> Array:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; give {wanted}") from None
    if array.size and array.dtype.kind not in kinds:
        raise InputError(f"{name} holds values of type {array.dtype}; give {wanted}")
    return array


def checked_points(given: ArrayLike, name: str = "points") -> Array:
    """As an array (n, 3) of finite numbers."""
    wanted = "numbers in an array of shape (n, 3)"
    array = _array_of(given, name, "iuf", wanted)
    if array.ndim != 2 or array.shape[1] != 3:
        hint = ", such as [[0.5, 0.5, 0.5]] for one" * (array.shape == (3,))
        raise InputError(f"{name} has the shape {array.shape}; give {wanted}{hint}")
    array = array.astype(float, copy=False)
    if not np.isfinite(array).all():
        row = np.isfinite(array).all(axis=1).argmin()
        raise InputError(f"{name}[{row}] is {array[row].tolist()}; give finite numbers")
    return array


def checked_places(params: ArrayLike, patch: ArrayLike, patch_count: int) -> tuple[Array, Array]:
    """Patches (n,) and parameters (n, 3) that lie in a model."""
    given = _array_of(patch, "patch", "iu", "a whole number, or one for each row of params")
    if given.size and not 0 <= given.min() <= given.max() < patch_count:
        wrong = given.min() if given.min() < 0 else given.max()
        hint = ", and leave out the points that locate found to be outside" * bool(wrong == -1)
        raise InputError(f"there is no patch {wrong}; choose from 0 to {patch_count - 1}{hint}")
    array = checked_points(params, "params")
    if given.shape not in ((), (len(array),)):
        raise InputError(
            f"patch has the shape {given.shape}; give one number, or {len(array)} for these params"
        )
    if array.size and not 0 <= array.min() <= array.max() <= 1:
        if (beyond := np.abs(array - 0.5).max(axis=1) > 0.5 + _ROUNDING).any():
            row = beyond.argmax()
            raise InputError(f"params[{row}] is {array[row].tolist()}; give parameters from 0 to 1")
        array = np.clip(array, 0, 1)
    return np.broadcast_to(given, len(array)), array
