"""Turn arguments into numbers and arrays, or say what is wrong with them."""

import math
import numbers
import reprlib
from collections.abc import Iterator, Set
from typing import Any

import numpy as np

from submodkit._base.arrays import Array, Floats, Indices
from submodkit._base.errors import InputError
from submodkit._base.frames import embedding_or_self, refuse_lazy


def whole_number(value: Any, name: str, minimum: int = 0) -> int:
    """Check that a setting is a whole number, and return it as an `int`.

    Args:
        value: The setting. A float such as 3.0 is accepted, but `True` and `False` are not.
        name: What the error message calls the setting.
        minimum: The smallest value to accept.

    Raises:
        InputError: The value is not a whole number, or is too small.

    Cost:
        It takes constant time and memory.

    Examples:
        >>> from submodkit.extend import whole_number
        >>> whole_number(3.0, "users", minimum=1)
        3
    """
    if type(value) is int and value >= minimum:
        return value
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < minimum:
        raise InputError(
            f"{name} must be a whole number of at least {minimum}, got {reprlib.repr(value)}"
        )
    return int(value)


def real_number(
    value: Any, name: str, minimum: float = 0.0, maximum: float = math.inf, *, strict: bool = False
) -> float:
    """Check that a setting is a finite number within a range, and return it as a `float`.

    Args:
        value: The setting. `True` and `False` are not accepted.
        name: What the error message calls the setting.
        minimum: The smallest value to accept.
        maximum: The largest value to accept.
        strict: Whether to refuse `minimum` itself.

    Raises:
        InputError: The value is not a finite number, or is outside the range.

    Cost:
        It takes constant time and memory.

    Examples:
        >>> from submodkit.extend import real_number
        >>> try:
        ...     real_number(1.5, "share", 0, 1)
        ... except sk.InputError as error:
        ...     print(error)
        share must be a finite number of at least 0 and at most 1, got 1.5
    """
    valid = isinstance(value, float | numbers.Real) and not isinstance(value, bool)
    if not (valid and minimum <= value <= min(maximum, 1e308)) or (strict and value == minimum):
        span = f"{'above' if strict else 'of at least'} {minimum:g}"
        span += f" and at most {maximum:g}" if maximum < math.inf else ""
        raise InputError(f"{name} must be a finite number {span}, got {reprlib.repr(value)}")
    return float(value)


def numeric_array(values: Any, name: str, ndim: int) -> Array:
    """View `values` as a real array, without copying where it already is one."""
    if type(values) is not np.ndarray or values.dtype.kind in "OUT":
        refuse_lazy(values, name)
        if ndim == 2:
            values = embedding_or_self(values, name)
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries; fill or drop them first")
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, got {array.dtype} values")
    if array.ndim != ndim:
        raise InputError(f"{name} must have {ndim} dimension(s), got shape {array.shape}")
    # An array that came over a network may lie at an odd address. Each `take` would copy it whole.
    if not array.flags.aligned:
        from submodkit._base.system import memory_limit

        if array.nbytes < memory_limit() / 4:
            return array.copy("K")
    return array


def refuse_bad_entries(
    array: Array, name: str, *, signed: bool = False, infinite: bool = False
) -> None:
    """Name the first entry that is NaN or, unless allowed, negative or infinite."""
    good = ~np.isnan(array) if infinite else np.isfinite(array)
    if not signed:
        good &= array >= 0
    if not good.all():
        at = np.unravel_index(int(good.argmin()), array.shape)
        needs = " and ".join(["finite"] * (not infinite) + ["non-negative"] * (not signed))
        place = f"{name}[{', '.join(map(str, at))}]" if array.size > 1 else "it"
        raise InputError(f"{name} must be {needs}, but {place} is {array[at]}")


def vector(values: Any, name: str, length: int | None = None, *, signed: bool = False) -> Floats:
    """Return a checked, read-only float64 copy."""
    array = numeric_array(values, name, 1).astype(np.float64)
    if length is not None and len(array) != length:
        raise InputError(f"{name} must have {length} entries, got {len(array)}")
    refuse_bad_entries(array, name, signed=signed)
    array.flags.writeable = False
    return array


def indices(values: Any, name: str, size: int) -> Indices:
    """Check positions in a ground set of `size` elements."""
    if type(values) is tuple and not values:
        return np.empty(0, np.intp)
    values = list(values) if isinstance(values, Set | Iterator) else values
    if isinstance(values, list) and values and isinstance(values[0], str):
        raise InputError(f"{name} must hold integer indices, not labels such as {values[0]!r}")
    array = numeric_array(values, name, 1)
    if array.size and array.dtype.kind not in "iu":
        raise InputError(f"{name} must hold integer indices, got {array.dtype} values")
    outside = (array < 0) | (array >= size)
    if outside.any():
        raise InputError(f"{name} holds {array[outside][0]}, outside the range 0 to {size - 1}")
    return array.astype(np.intp)
