"""The types of array that the package passes around, and three operations for both engines."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Function: TypeAlias = Callable[[Floats], Floats]

# A number, a NumPy array, or the compiled engine's traced vector. A formula written on `Lanes`
# with operators, ufuncs and `np.where` is run by one engine and compiled by the other.
Lanes: TypeAlias = Any


def multiply_add(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """Return a * b + c, which the compiled engine computes in one instruction."""
    for operand in (a, b, c):
        if fused := getattr(operand, "fused_multiply_add", None):
            return fused(a, b, c)
    return a * b + c


def usually(is_usual: Lanes, usual: Lanes, other: Lanes) -> Lanes:
    """Return `np.where` of the three. Compiled code skips `other` if no lane needs it."""
    if traced := getattr(is_usual, "choose_usually", None):
        return traced(usual, other)
    return np.where(is_usual, usual, other)


def row_at(rows: Floats, x: Lanes) -> list[Lanes]:
    """Return the columns of the last row whose first number, its *key*, is at most x.

    The keys ascend, and x must lie from the first to the last: compiled code does not check.
    """
    if traced := getattr(x, "row_of", None):
        return traced(rows)
    index = np.searchsorted(rows[:, 0], x, "right") - 1
    return [column[index] for column in rows.T]
