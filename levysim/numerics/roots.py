"""Bisection, and the level crossings and extrema of a sampled function.

These methods need no derivative, work at a jump or a kink, and treat many brackets at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from levysim.arrays import Floats, Function, Integers

MAX_CROSSINGS = 20_000  # of one function, and as many extrema. It bounds time and memory.
MAX_TABLE_CROSSINGS = 500_000  # the points of the longest table, several times over

_HALVINGS = 64  # the bits of a float, which lead from any two ranks to two neighbours
_SIGN_BIT = np.int64(-(2**63))
# A grid search splits each bracket into this many sections in a round. For few brackets, a round
# costs hardly more than one halving. Each count of rounds gains more than the 53 bits of a float.
_SECTIONS = 32
_GRID = np.linspace(0, 1, _SECTIONS + 1)
_CROSSING_ROUNDS = 12  # one section is kept, which gains 5 bits a round
_EXTREMUM_ROUNDS = 14  # two sections are kept, which gains 4 bits a round
_FLAT = 1e-13  # a smaller relative change between two samples may be rounding

Predicate = Callable[[Floats], Any]  # it gives a truth value for each point


class Crossings(NamedTuple):
    points: Floats  # the first float past each crossing
    unresolved: Floats  # the samples before which there were too many crossings to find


def bisect(
    holds: Predicate,
    inside: Floats,
    outside: Floats,
    midpoint: Callable[[Floats, Floats], Floats] = lambda a, b: a + (b - a) / 2,
) -> tuple[Floats, Floats]:
    """Narrow brackets around the boundary of the set on which a predicate holds.

    It holds at `inside` and fails at `outside`, which may lie in either order. The result is the
    narrowed pair (inside, outside).
    """
    for _ in range(_HALVINGS):
        middle = midpoint(inside, outside)
        is_inside = holds(middle)
        inside = np.where(is_inside, middle, inside)
        outside = np.where(is_inside, outside, middle)
    return inside, outside


def last_inside(holds: Predicate, inside: Floats, outside: Floats) -> Floats:
    """Return the last float at which a predicate holds, on the way from `inside` to `outside`.

    This bisects the floats' ranks, so it is exact for any bracket, even at a boundary of 0.
    """
    last, _ = bisect(holds, inside, outside, midpoint=_midpoint_by_rank)
    return last


def crossings(
    function: Function, samples: Floats, levels: Floats | float, most: int = MAX_CROSSINGS
) -> Crossings:
    """Find where a function that is monotone between its samples crosses any of the `levels`.

    The levels are an ascending array, or a number that stands for all its multiples.
    """

    def scaled(x: Floats) -> Floats:
        return function(x) / levels if isinstance(levels, float) else function(x)

    values = scaled(samples)
    if isinstance(levels, float):
        next_above = np.floor(values) + 1  # at each sample, the index of the next level above
    else:
        next_above = np.where(np.isnan(values), np.nan, np.searchsorted(levels, values, "right"))
    counts = np.nan_to_num(np.abs(np.diff(next_above)), nan=0.0, posinf=0.0)
    skipped = _over_budget(counts, most)
    counts[skipped] = 0
    unresolved = samples[skipped + 1]

    piece, ordinal_in_piece = _one_row_each(counts.astype(int))
    if not len(piece):
        return Crossings(np.empty(0), unresolved)
    index = np.minimum(next_above[piece], next_above[piece + 1]) + ordinal_in_piece
    level = index if isinstance(levels, float) else levels[index.astype(int)]
    starts_above = values[piece] >= level

    def is_before(x: Floats) -> np.ndarray:
        return (scaled(x) >= level) == starts_above

    # Grids are the faster way for few brackets, but would fill the memory for a long table.
    narrow = bisect if most > MAX_CROSSINGS else _multisect
    _, past = narrow(is_before, samples[piece], samples[piece + 1])
    return Crossings(np.unique(past), unresolved)


def extrema(function: Function, samples: Floats, most: int = MAX_CROSSINGS) -> Floats:
    """Locate the local maxima and minima that the samples show, by a grid search."""
    values = function(samples)
    rises = np.diff(values)
    # Where the function is flat to rounding, the turn lies between the moves on either side.
    moves = np.flatnonzero((np.abs(rises) > _FLAT * np.abs(values[1:])) | np.isinf(rises))
    turns = np.flatnonzero(np.diff(np.sign(rises[moves])))[:most]
    if not len(turns):
        return np.empty(0)
    move_before, move_after = moves[turns], moves[turns + 1]
    left, right = samples[move_before], samples[move_after + 1]
    direction = np.sign(rises[move_before])  # 1 at a maximum, and -1 at a minimum
    columns = np.arange(len(turns))
    best_sample = samples[move_before + 1]
    best = best_sample
    for _ in range(_EXTREMUM_ROUNDS):
        grid = _grid_between(left, right)
        heights = np.nan_to_num(direction * function(grid), nan=-np.inf)
        highest = heights.argmax(axis=0)
        best = grid[highest, columns]
        left = grid[np.maximum(highest - 1, 0), columns]
        right = grid[np.minimum(highest + 1, _SECTIONS), columns]
    # The grid can step over a spike that a sample has hit.
    is_no_worse = direction * (function(best) - function(best_sample)) >= 0
    return np.where(is_no_worse, best, best_sample)


def _multisect(holds: Predicate, inside: Floats, outside: Floats) -> tuple[Floats, Floats]:
    """Do the work of `bisect` in a fifth as many calls of the predicate, each on a grid."""
    columns = np.arange(len(inside))
    for _ in range(_CROSSING_ROUNDS):
        grid = _grid_between(inside, outside)
        is_inside = holds(grid)
        is_inside[0] = True
        is_inside[-1] = False
        first_outside = is_inside.argmin(axis=0)
        inside, outside = grid[first_outside - 1, columns], grid[first_outside, columns]
    return inside, outside


def _grid_between(start: Floats, end: Floats) -> Floats:
    """Return a grid of shape (_SECTIONS + 1, brackets) that has each bracket's ends exactly."""
    grid = start + (end - start) * _GRID[:, None]
    grid[-1] = end
    return grid


def _midpoint_by_rank(first: Floats, second: Floats) -> Floats:
    """Return the median of all floats from `first` to `second`."""
    a = _rank(first.view(np.int64))
    b = _rank(second.view(np.int64))
    middle = (a >> 1) + (b >> 1) + (a & b & 1)  # their sum could overflow
    return _rank(middle).view(np.float64)


def _rank(bits: np.ndarray) -> np.ndarray:
    """Map a float's bits to its rank among the floats. The map is its own inverse."""
    return np.where(bits < 0, np.subtract(_SIGN_BIT, bits), bits)


def _one_row_each(counts: Integers) -> tuple[Integers, Integers]:
    """Return, for each crossing, its piece between two samples and its number within that piece."""
    piece = np.repeat(np.arange(len(counts)), counts)
    first_row_of_piece = np.searchsorted(piece, piece)
    return piece, np.arange(len(piece)) - first_row_of_piece


def _over_budget(counts: Floats, budget: int) -> Integers:
    """Return the pieces to give up so that the budget holds: those with the most crossings."""
    is_affordable = np.cumsum(np.sort(counts)) <= budget
    return np.argsort(counts, kind="stable")[~is_affordable]
