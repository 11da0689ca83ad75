"""Piecewise polynomials on (0, ∞), fitted adaptively.

Tails, their inverses and time integrals are singular at 0 and are needed at millions of points,
inside compiled code. SciPy's `quad` takes a millisecond a point and its splines do not adapt, so
these functions are tabulated once, on pieces that shrink geometrically towards 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from levysim.arrays import Floats, Function

NO_POINTS = np.empty(0)
TOLERANCE = 1e-11  # relative to the function's size on each piece
TERMS = 10  # one more than a fit uses, to leave room for its integral

# A piece is interpolated at its Gauss nodes, and checked at its two ends.
_NODES, _WEIGHTS = legendre.leggauss(TERMS - 1)
_ENDS = np.array([-1.0, 1.0])
_SAMPLES = np.concatenate([_NODES, _ENDS])
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, TERMS - 2))
_AT_ENDS = polynomial.polyvander(_ENDS, TERMS - 2) @ _TO_POWERS
_PIECES_OF_AN_OCTAVE = (1, 1.25, 1.5, 1.75)

_ROUNDING = float(np.finfo(float).eps)
_BISECTION_STEPS = 0.5 ** np.arange(1, 52)  # down to the last bits of u
_SAMPLE_ROUNDING = 8 * _ROUNDING  # the relative error allowed for in a sample's position
_NARROWEST = 16 * _ROUNDING  # of its position. A narrower piece has too few floats to split.
_UNDERFLOW = 1e-280  # smaller values are too near the end of the floats for a relative error

# An error is the function's own noise if it is small, and halving the piece gained little.
_NOISE = 1e-8
_LEAST_GAIN = 4  # on a smooth function, halving gains a factor of hundreds
# The budget bounds a fit's time and memory. No round may spend it all.
_SPLITS = 12_000
_SPLITS_PER_ROUND = 2_500

# A fit has run into a pole if very narrow pieces hold a visible share of the area around them.
_POLE_WIDTH = 1e-11  # of their position
_POLE_SHARE = 1e-3
# A given edge is at a pole if the function is far larger within a few floats of it than beside it.
_FLOATS_AROUND = np.arange(-3, 4)[:, None]
_BESIDE = 1 + np.array([[-1e-12], [1e-12]])
_POLE_HEIGHT = 1e6

# A power's mass near 0 would swamp any error, so a misfit is set against the area nearby.
_MISFIT_REACH = 100  # that area starts this many times nearer 0 than the misfit, or than 1
_MISFIT_FLOOR = 1e-9  # no misfit counts below this share of the range, or of 1


class Misfit(NamedTuple):
    """A record that a fit ran out of budget before it met its tolerance."""

    point: float  # the x at which it misses most
    error: float  # the relative error of its integral


_MISFITS: ContextVar[list[Misfit]] = ContextVar("misfits")


class NotFiniteError(ArithmeticError):
    """The function is infinite or undefined at `point`."""

    def __init__(self, point: float) -> None:
        super().__init__(point)
        self.point = point


@dataclass(frozen=True, eq=False, repr=False)  # `shared` would spell out every coefficient
class Table:
    """A piecewise polynomial: Σ_j coefficients[j, i] u^j on piece i, where u runs from -1 to 1."""

    edges: Floats  # (pieces + 1,)
    coefficients: Floats  # (TERMS, pieces) or (TERMS, pieces, columns)

    def __call__(self, x: Floats | float) -> Floats:
        """Return its values, with any columns on the last axis. It is constant beyond its ends."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        last_piece = len(self.edges) - 2  # which holds the right end too
        piece = np.minimum(np.searchsorted(self.edges, x, "right") - 1, last_piece)
        left, right = self.edges[piece], self.edges[piece + 1]
        u = (x - left) * (2 / (right - left)) - 1
        has_columns = self.coefficients.ndim == 3
        rows = (row.take(piece, axis=0) for row in self.coefficients[::-1])
        return _horner(rows, u[..., None] if has_columns else u)

    def integral(self, start: Floats | float = 0.0, *, from_right: bool = False) -> Table:
        """Return the table of `start` plus the integral up to x, or from x to the right end."""
        half_width = np.diff(self.edges) / 2
        if self.coefficients.ndim == 3:
            half_width = half_width[:, None]
        rising = polynomial.polyint(self.coefficients[:-1], lbnd=-1) * half_width
        areas = rising.sum(axis=0)  # the value at u = 1
        self._refuse_pole(np.abs(areas).reshape(len(areas), -1).max(axis=1))
        if from_right:
            falling = -rising
            falling[0] += start + np.cumsum(areas[::-1], axis=0)[::-1]
            return Table(self.edges, falling)
        rising[0] += start + np.cumsum(areas, axis=0) - areas
        return Table(self.edges, rising)

    def _refuse_pole(self, areas: Floats) -> None:
        """Raise if pieces as narrow as rounding allows hold a visible area, as at a pole."""
        left = self.edges[:-1]
        narrow_areas = np.where(np.diff(self.edges) < _POLE_WIDTH * left, areas, 0.0)
        point = float(left[narrow_areas.argmax()])
        within_an_octave = (left > point / 2) & (left < 2 * point)
        if narrow_areas[within_an_octave].sum() > _POLE_SHARE * areas[within_an_octave].sum():
            raise NotFiniteError(point)

    def solve_decreasing(self, values: Floats) -> Floats:
        """Return the largest x at which a decreasing table is at least `values`."""
        at_left_edges = np.minimum.accumulate(self(self.edges[:-1]))
        piece = np.maximum(np.searchsorted(-at_left_edges, -values, "right") - 1, 0)
        rows = self.coefficients.take(piece, axis=1)[::-1]
        # All brackets have the same width, so this takes two thirds of the time of `roots.bisect`.
        u = np.zeros_like(values)
        for step in _BISECTION_STEPS:
            is_high_enough = _horner(rows, u) >= values
            u += np.where(is_high_enough, step, -step)
        return self.edges[piece] + (u + 1) / 2 * np.diff(self.edges)[piece]


def fit(
    function: Function, low: float, high: float, *, jointly: bool = False, at: Floats = NO_POINTS
) -> Table:
    """Tabulate `function` on [low, high] to TOLERANCE, relative to its size on each piece.

    Each round samples the open pieces, keeps those that fit, and halves the others. Halving also
    stops at the function's own rounding noise, and at a budget that goes first to the worst pieces.

    With `jointly`, all columns are measured against the largest. Pieces also end `at` the given
    breakpoints, since sampling would miss a narrow peak.
    """
    edges = np.union1d(_binary_edges(low, high), _breakpoint_edges(function, at, low, high))
    left, right = edges[:-1], edges[1:]
    parent_error = np.full(len(left), np.inf)
    kept_lefts, kept_coefficients, kept_areas, unmet_errors = [], [], [], []
    budget = _SPLITS
    while len(left):
        width = right - left
        values = _sample(function, left, right)
        error, size = _error_and_size(values, right / width, jointly)

        is_noise = (error < _NOISE) & (error > parent_error / _LEAST_GAIN)
        needs_split = (error > TOLERANCE) & ~is_noise & (width > _NARROWEST * right)
        split = _worst(needs_split, error * size * width, min(budget, _SPLITS_PER_ROUND))
        budget -= int(split.sum())

        kept = ~split
        kept_lefts.append(left[kept])
        kept_coefficients.append(_interpolate(values[: len(_NODES), kept]))
        kept_areas.append((size * width)[kept])
        unmet_errors.append(np.where(needs_split, error, 0.0)[kept])

        middle = (left[split] + right[split]) / 2
        left = np.append(left[split], middle)
        right = np.append(middle, right[split])
        parent_error = np.tile(error[split], 2)

    lefts = np.concatenate(kept_lefts)
    order = np.argsort(lefts)
    areas = np.concatenate(kept_areas)
    errors = np.concatenate(unmet_errors)
    _report_misfit(lefts[order], areas[order], errors[order])
    coefficients = np.concatenate(kept_coefficients, axis=1)
    return Table(np.append(lefts[order], high), coefficients[:, order])


def gauss_points(edges: Floats) -> tuple[Floats, Floats]:
    """Return composite Gauss–Legendre nodes and weights between `edges`, on their last axis."""
    half_width = np.diff(edges)[..., None] / 2
    nodes = edges[..., :-1, None] + half_width * (_NODES + 1)
    shape = (*edges.shape[:-1], -1)
    return nodes.reshape(shape), (half_width * _WEIGHTS).reshape(shape)


def step_table(edges: Floats, values: Floats) -> Table:
    """Return the piecewise constant table with one of the `values` between each pair of edges."""
    is_wide = np.diff(edges) > 0
    coefficients = np.zeros((TERMS, int(is_wide.sum())))
    coefficients[0] = values[is_wide]
    return Table(np.unique(edges), coefficients)


@contextmanager
def collected_misfits() -> Iterator[list[Misfit]]:
    """Yield a list that collects the misfits of all fits in this block, however deeply nested."""
    token = _MISFITS.set([])
    try:
        yield _MISFITS.get()
    finally:
        _MISFITS.reset(token)


def report_misfits(misfits: Iterable[Misfit]) -> None:
    """Add misfits to the innermost `collected_misfits`, each once."""
    for misfit in misfits:
        collected = _MISFITS.get([])
        if misfit not in collected:
            collected.append(misfit)


def nearest_to_one(points: Floats) -> float:
    """Return the point nearest to 1 on a logarithmic scale, which is best for a message."""
    return float(points[np.argmin(np.abs(np.log(points)))])


def _horner(highest_first: Iterable[Floats], u: Floats) -> Floats:
    """Evaluate a polynomial in place. NumPy's `polyval` makes two new arrays for each term."""
    rows = iter(highest_first)
    value = next(rows).copy()
    for row in rows:
        value *= u
        value += row
    return value


def _report_misfit(left: Floats, areas: Floats, errors: Floats) -> None:
    """Report the worst misfit, from each piece's left edge, area and unmet relative error."""
    counts = left > _MISFIT_FLOOR * min(left[-1], 1.0)
    missed = np.where(counts, areas * np.minimum(errors, 1.0), 0.0)
    point = float(left[missed.argmax()])
    is_nearby = left >= min(point, 1.0) / _MISFIT_REACH
    missed_nearby = missed[is_nearby].sum()
    area_nearby = areas[is_nearby].sum()
    if missed_nearby > _NOISE * area_nearby:
        report_misfits([Misfit(point, float(missed_nearby / area_nearby))])


def _worst(candidates: np.ndarray, errors: Floats, count: int) -> np.ndarray:
    """Return the mask of `candidates`, cut down to the `count` with the largest errors."""
    worst_first = np.argsort(np.where(candidates, -errors, np.inf))
    chosen = candidates.copy()
    chosen[worst_first[count:]] = False
    return chosen


def _binary_edges(low: float, high: float) -> Floats:
    """Return four edges an octave, on round binary numbers, so a float's bits find its piece."""
    octaves = 2.0 ** np.arange(math.floor(math.log2(low)), math.ceil(math.log2(high)) + 1)
    inner = np.outer(octaves, _PIECES_OF_AN_OCTAVE).ravel()
    return np.concatenate([[low], inner[(inner > low) & (inner < high)], [high]])


def _breakpoint_edges(function: Function, at: Floats, low: float, high: float) -> Floats:
    """Return the breakpoints in range. One within rounding of a pole is moved onto the pole.

    A piece is never sampled at its edges, so the pole then lies outside every piece.
    """
    at = at[(at > low) & (at < high)]
    if not len(at):
        return at
    beside = at * _BESIDE
    around = at + _FLOATS_AROUND * np.spacing(at)
    points = np.vstack([beside, around])
    with np.errstate(all="ignore"):
        values = np.abs(np.asarray(function(np.clip(points, low, high)), float))
        values = np.where(np.isnan(values), np.inf, values)
        sizes = values.reshape(*points.shape, -1).max(axis=-1)
        sizes_beside, sizes_around = np.split(sizes, [len(beside)])
        is_at_a_pole = sizes_around.max(axis=0) > _POLE_HEIGHT * sizes_beside.max(axis=0)
    poles = around[sizes_around.argmax(axis=0), np.arange(len(at))]
    return np.where(is_at_a_pole, np.clip(poles, low, high), at)


def _sample(function: Function, left: Floats, right: Floats) -> Floats:
    """Return values of shape (samples, pieces, ...).

    The ends of a piece are sampled one float inside it, since the function may jump at an edge.
    """
    points = left + (right - left) * (_SAMPLES[:, None] + 1) / 2
    points = np.clip(points, np.nextafter(left, right), np.nextafter(right, left))
    with np.errstate(all="ignore"):
        values = np.asarray(function(points), float)
    is_finite = np.isfinite(values).reshape(*points.shape, -1).all(axis=-1)
    if not is_finite.all():
        raise NotFiniteError(nearest_to_one(points[~is_finite]))
    return values


def _interpolate(values: Floats) -> Floats:
    centre = values[len(values) // 2]  # taken out first, so that a constant is fitted exactly
    coefficients = np.zeros((TERMS, *centre.shape))
    coefficients[:-1] = np.einsum("ij,j...->i...", _TO_POWERS, values - centre)
    coefficients[0] += centre
    return coefficients


def _error_and_size(
    values: Floats, position_in_widths: Floats, jointly: bool
) -> tuple[Floats, Floats]:
    """Return each piece's relative error at its ends, where that is largest, and its size."""
    values = values.reshape(*values.shape[:2], -1)
    at_nodes, at_ends = np.split(values, [len(_NODES)])
    residual = np.abs(np.einsum("ij,j...->i...", _AT_ENDS, at_nodes) - at_ends).max(axis=0)
    # Rounding x alone moves the function this much, and no finer piece would help.
    unavoidable = _SAMPLE_ROUNDING * position_in_widths[:, None] * np.ptp(values, axis=0)
    size = np.abs(values).max(axis=0)
    if jointly:
        size = size.max(axis=1, keepdims=True)
    error = (residual - unavoidable) / (size + _UNDERFLOW)
    return error.max(axis=1), size.max(axis=1)
