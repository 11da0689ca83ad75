"""Piecewise polynomials on (0, ∞), fitted adaptively.

Tails, their inverses and time integrals are singular at 0 and are needed at millions of points,
inside compiled code. SciPy's `quad` takes a millisecond a point and its splines do not adapt, so
these functions are tabulated once, on pieces that shrink geometrically towards 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial

from levysim.arrays import Floats, Function

NO_POINTS = np.empty(0)
TOLERANCE = 1e-11
TERMS = 10  # one more than a fit uses, to leave room for its integral
_NODES, _WEIGHTS = legendre.leggauss(TERMS - 1)
_SAMPLES = np.concatenate([_NODES, [-1.0, 1.0]])
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, TERMS - 2))
_AT_ENDS = polynomial.polyvander(np.array([-1.0, 1.0]), TERMS - 2) @ _TO_POWERS
_ROUNDING = float(np.finfo(float).eps)
_NOISE = 1e-8
_SPLITS_PER_ROUND = 2_500
_SPLITS = 12_000


class Misfit(NamedTuple):
    """A table misses its tolerance."""

    place: float
    error: float  # relative, of its integral


_MISFITS: ContextVar[list[Misfit]] = ContextVar("misfits")


class NotFiniteError(ArithmeticError):
    """The function is infinite or undefined at `point`."""

    def __init__(self, point: float) -> None:
        super().__init__(point)
        self.point = point


@dataclass(frozen=True, eq=False)
class Table:
    """On piece i, the polynomial Σ_j coefficients[j, i] u^j, where u runs from -1 to 1."""

    edges: Floats  # (pieces + 1,)
    coefficients: Floats  # (TERMS, pieces) or (TERMS, pieces, columns)

    def __call__(self, x: Floats | float) -> Floats:
        """Values, with any columns on the last axis. Constant beyond both ends."""
        x = np.clip(x, self.edges[0], self.edges[-1])
        piece = np.minimum(np.searchsorted(self.edges, x, "right"), len(self.edges) - 1) - 1
        left, right = self.edges[piece], self.edges[piece + 1]
        u = (x - left) * (2 / (right - left)) - 1
        return self._polynomial(piece, u[..., None] if self.coefficients.ndim == 3 else u)

    def _polynomial(self, piece: np.ndarray, u: Floats) -> Floats:
        value = self.coefficients[-1][piece]
        for row in self.coefficients[-2::-1]:
            value = value * u + row[piece]
        return value

    def integral(self, start: Floats | float = 0.0, *, from_right: bool = False) -> Table:
        """`start` plus the integral from the left end to x, or from x to the right end."""
        half_width = np.diff(self.edges).reshape(-1, *[1] * (self.coefficients.ndim - 2)) / 2
        rising = polynomial.polyint(self.coefficients[:-1], lbnd=-1) * half_width
        pieces = rising.sum(axis=0)
        self._refuse_pole(np.abs(pieces).reshape(len(pieces), -1).max(axis=1))
        if from_right:
            rising = -rising
            rising[0] += start + np.cumsum(pieces[::-1], axis=0)[::-1]
        else:
            rising[0] += start + np.cumsum(pieces, axis=0) - pieces
        return Table(self.edges, rising)

    def _refuse_pole(self, areas: Floats) -> None:
        """Area on pieces as narrow as rounding allows means that the fit ran into a pole."""
        left = self.edges[:-1]
        crowded = np.where(np.diff(self.edges) < 1e-11 * left, areas, 0.0)
        place = float(left[crowded.argmax()])
        near = (left > place / 2) & (left < 2 * place)
        if crowded[near].sum() > 1e-3 * areas[near].sum():
            raise NotFiniteError(place)

    def solve_decreasing(self, values: Floats) -> Floats:
        """The largest x at which a decreasing table is at least `values`."""
        at_left_edges = np.minimum.accumulate(self(self.edges[:-1]))
        piece = np.maximum(np.searchsorted(-at_left_edges, -values, "right") - 1, 0)
        coefficients = self.coefficients[:, piece]
        u = np.zeros_like(values)
        for step in 0.5 ** np.arange(1, 52):
            u += np.where(polynomial.polyval(u, coefficients, False) >= values, step, -step)
        return self.edges[piece] + (u + 1) / 2 * np.diff(self.edges)[piece]


def gauss_points(edges: Floats) -> tuple[Floats, Floats]:
    """Composite Gauss-Legendre nodes and weights between `edges`, along their last axis."""
    half_width = np.diff(edges)[..., None] / 2
    nodes = edges[..., :-1, None] + half_width * (_NODES + 1)
    shape = (*edges.shape[:-1], -1)
    return nodes.reshape(shape), (half_width * _WEIGHTS).reshape(shape)


def steps(edges: Floats, values: Floats) -> Table:
    """Exactly `values`, one between each pair of edges."""
    is_wide = np.diff(edges) > 0
    coefficients = np.zeros((TERMS, int(is_wide.sum())))
    coefficients[0] = values[is_wide]
    return Table(np.unique(edges), coefficients)


@contextmanager
def collected_misfits() -> Iterator[list[Misfit]]:
    """Where the fits made inside this block ran out of budget, however deeply they are nested."""
    token = _MISFITS.set([])
    try:
        yield _MISFITS.get()
    finally:
        _MISFITS.reset(token)


def _report_misfit(left: Floats, areas: Floats, errors: Floats) -> None:
    # A power's mass near 0 would swamp any error, so it is set against the area nearby.
    missed = np.where(left > 1e-9 * min(left[-1], 1.0), areas * np.minimum(errors, 1.0), 0.0)
    place = float(left[missed.argmax()])
    around = left >= min(place, 1.0) / 100
    if missed[around].sum() > _NOISE * areas[around].sum():
        _MISFITS.get([]).append(Misfit(place, float(missed[around].sum() / areas[around].sum())))


def fit(
    function: Function, low: float, high: float, *, jointly: bool = False, at: Floats = NO_POINTS
) -> Table:
    """Tabulate `function` on [low, high] to TOLERANCE, relative to its size on each piece.

    With `jointly`, all columns are measured against the largest. Refinement also stops at the
    function's own rounding noise, and at a budget that goes first to the largest errors.
    Pieces also end `at` the given points, since sampling would miss a narrow feature.
    """
    edges = np.union1d(_binary_edges(low, high), _usable_edges(function, at, low, high))
    left, right = edges[:-1], edges[1:]
    parent_error = np.full(len(left), np.inf)
    lefts, fits, areas, unmet = [], [], [], []
    budget = _SPLITS
    while len(left):
        values = _sample(function, left, right)
        error, size = _misfit(values, right / (right - left), jointly)
        stalled = (error < _NOISE) & (error > parent_error / 4)
        split = (error > TOLERANCE) & ~stalled & (right - left > 16 * _ROUNDING * right)
        worst_first = np.argsort(np.where(split, -error * size * (right - left), np.inf))
        needs_more = split.copy()
        split[worst_first[min(budget, _SPLITS_PER_ROUND) :]] = False
        budget -= int(split.sum())
        lefts.append(left[~split])
        areas.append((size * (right - left))[~split])
        unmet.append(np.where(needs_more, error, 0.0)[~split])
        fits.append(_interpolate(values[:-2, ~split]))
        middle = (left[split] + right[split]) / 2
        left, right = np.append(left[split], middle), np.append(middle, right[split])
        parent_error = np.tile(error[split], 2)
    starts = np.concatenate(lefts)
    order = np.argsort(starts)
    _report_misfit(starts[order], np.concatenate(areas)[order], np.concatenate(unmet)[order])
    return Table(np.append(starts[order], high), np.concatenate(fits, axis=1)[:, order])


def _binary_edges(low: float, high: float) -> Floats:
    """Four pieces an octave, on round binary numbers, so that a float's bits find its piece."""
    octaves = 2.0 ** np.arange(math.floor(math.log2(low)), math.ceil(math.log2(high)) + 1)
    inner = np.outer(octaves, [1, 1.25, 1.5, 1.75]).ravel()
    return np.concatenate([[low], inner[(inner > low) & (inner < high)], [high]])


def _usable_edges(function: Function, at: Floats, low: float, high: float) -> Floats:
    """Those within rounding of a pole move onto it, so that no piece has it inside."""
    at = at[(at > low) & (at < high)]
    if not len(at):
        return at
    beside = at * (1 + np.array([[-1e-12], [1e-12]]))
    points = np.vstack([beside, at + np.arange(-3, 4)[:, None] * np.spacing(at)])
    with np.errstate(all="ignore"):
        values = np.abs(np.asarray(function(np.clip(points, low, high)), float))
        sizes = np.where(np.isnan(values), np.inf, values).reshape(*points.shape, -1).max(axis=-1)
        is_at_a_pole = sizes[2:].max(axis=0) > 1e6 * sizes[:2].max(axis=0)
    peaks = points[2 + sizes[2:].argmax(axis=0), np.arange(len(at))]
    return np.where(is_at_a_pole, np.clip(peaks, low, high), at)


def _sample(function: Function, left: Floats, right: Floats) -> Floats:
    points = left + (right - left) * (_SAMPLES[:, None] + 1) / 2
    points = np.clip(points, np.nextafter(left, right), np.nextafter(right, left))
    with np.errstate(all="ignore"):
        values = np.asarray(function(points), float)
    finite = np.isfinite(values).reshape(*points.shape, -1).all(axis=-1)
    if not finite.all():
        bad = points[~finite]
        raise NotFiniteError(float(bad[np.argmin(np.abs(np.log(bad)))]))
    return values


def _interpolate(values: Floats) -> Floats:
    centre = values[len(values) // 2]  # taken out first, so that a constant is fitted exactly
    coefficients = np.zeros((TERMS, *centre.shape))
    coefficients[:-1] = np.einsum("ij,j...->i...", _TO_POWERS, values - centre)
    coefficients[0] += centre
    return coefficients


def _misfit(values: Floats, position_in_widths: Floats, jointly: bool) -> tuple[Floats, Floats]:
    """Each piece's relative error at its ends, where interpolation is worst, and its size."""
    values = values.reshape(*values.shape[:2], -1)
    residual = np.abs(np.einsum("ij,j...->i...", _AT_ENDS, values[:-2]) - values[-2:]).max(axis=0)
    # Rounding x alone moves the function this much, and no finer piece would help.
    unavoidable = 8 * _ROUNDING * position_in_widths[:, None] * np.ptp(values, axis=0)
    size = np.abs(values).max(axis=(0, 2) if jointly else 0).reshape(len(residual), -1)
    return ((residual - unavoidable) / (size + 1e-280)).max(axis=1), size.max(axis=1)
