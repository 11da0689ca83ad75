"""The extremes and crossings of a sampled function, located to rounding.

Samples bracket each place. A grid is laid over the bracket, the bracket shrinks to the part of the
grid that holds the place, and so on. This needs no derivative, works at a jump or a kink, and
treats all brackets at once.
"""

from typing import NamedTuple

import numpy as np

from levysim.arrays import Floats, Function, Integers

MAX_CROSSINGS = 20_000  # of one function, and as many extremes. It bounds time and memory.
MAX_PASSAGES = 500_000  # of a table's points: the longest table, several times over

_GRID_STEPS = 32
_GRID = np.linspace(0, 1, _GRID_STEPS + 1)
# Each count shrinks a bracket by more than the 53 bits of a float.
_CROSSING_ZOOMS = 12  # one step of the grid is kept: 5 bits a zoom
_EXTREME_ZOOMS = 14  # two steps are kept: 4 bits a zoom
_HALVINGS = 64  # 1 bit each
_FLAT = 1e-13  # a smaller relative change between two samples may be rounding


class Crossings(NamedTuple):
    places: Floats  # the first float past each crossing
    unresolved: Floats  # samples before which there were too many to find


def crossings(
    function: Function, samples: Floats, landmarks: Floats | float, most: int = MAX_CROSSINGS
) -> Crossings:
    """Where a function that is monotone between its samples passes one of the `landmarks`.

    These are ascending values, or else the spacing of an endless row of them.
    """

    def passed(x: Floats) -> Floats:
        """How many landmarks lie at or below the function."""
        values = function(x)
        if isinstance(landmarks, float):
            return np.floor(values / landmarks)
        return np.where(np.isnan(values), np.nan, np.searchsorted(landmarks, values, "right"))

    at_samples = passed(samples)
    counts = np.nan_to_num(np.abs(np.diff(at_samples)), nan=0.0, posinf=0.0)
    skipped = _over_budget(counts, most)
    counts[skipped] = 0
    unresolved = samples[skipped + 1]

    piece, ordinal_in_piece = _one_row_each(counts.astype(int))
    if not len(piece):
        return Crossings(np.empty(0), unresolved)
    rows = np.arange(len(piece))
    landmark = np.minimum(at_samples[piece], at_samples[piece + 1]) + ordinal_in_piece
    starts_above = at_samples[piece] > landmark
    left, right = samples[piece], samples[piece + 1]
    for _ in range(_CROSSING_ZOOMS):
        grid = _grid_between(left, right)
        is_past = (passed(grid) > landmark[:, None]) != starts_above[:, None]
        is_past[:, 0] = False
        is_past[:, -1] = True
        first_past = is_past.argmax(axis=1)
        left, right = grid[rows, first_past - 1], grid[rows, first_past]
    return Crossings(np.unique(right), unresolved)


def passages(function: Function, samples: Floats, points: Floats) -> Crossings:
    """`crossings` of a table's many points. It bisects, which takes fewer values than zooming."""
    values = function(samples)
    passed = np.searchsorted(points, values, "right")
    counts = np.where(np.isnan(values[:-1]) | np.isnan(values[1:]), 0, np.abs(np.diff(passed)))
    skipped = _over_budget(counts, MAX_PASSAGES)
    counts[skipped] = 0

    piece, ordinal_in_piece = _one_row_each(counts)
    point = points[np.minimum(passed[piece], passed[piece + 1]) + ordinal_in_piece]
    starts_above = values[piece] >= point
    left, right = samples[piece], samples[piece + 1]
    for _ in range(_HALVINGS):
        middle = left + (right - left) / 2
        is_past = (function(middle) >= point) != starts_above
        left, right = np.where(is_past, left, middle), np.where(is_past, middle, right)
    return Crossings(np.unique(right), samples[skipped + 1])


def _one_row_each(counts: Integers) -> tuple[Integers, Integers]:
    """For each crossing, its piece between two samples, and its number within that piece."""
    piece = np.repeat(np.arange(len(counts)), counts)
    first_row_of_piece = np.searchsorted(piece, piece)
    return piece, np.arange(len(piece)) - first_row_of_piece


def _over_budget(counts: Floats | Integers, budget: int) -> Integers:
    """The pieces to give up, those with the most crossings, so that the budget holds."""
    is_affordable = np.cumsum(np.sort(counts)) <= budget
    return np.argsort(counts, kind="stable")[~is_affordable]


def extremes(function: Function, samples: Floats, most: int = MAX_CROSSINGS) -> Floats:
    """The local maxima and minima that the samples show."""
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
    rows = np.arange(len(turns))
    best_sample = samples[move_before + 1]
    best = best_sample
    for _ in range(_EXTREME_ZOOMS):
        grid = _grid_between(left, right)
        heights = np.nan_to_num(direction[:, None] * function(grid), nan=-np.inf)
        highest = heights.argmax(axis=1)
        best = grid[rows, highest]
        left = grid[rows, np.maximum(highest - 1, 0)]
        right = grid[rows, np.minimum(highest + 1, _GRID_STEPS)]
    # The grid can step over a spike that a sample has hit.
    is_no_worse = direction * (function(best) - function(best_sample)) >= 0
    return np.where(is_no_worse, best, best_sample)


def _grid_between(left: Floats, right: Floats) -> Floats:
    """A row for each bracket, with both its ends exactly."""
    grid = left[:, None] + (right - left)[:, None] * _GRID
    grid[:, -1] = right
    return grid
