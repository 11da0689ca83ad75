"""A low-rank form of the quadrature's two sums: functions of time, times tables in x.

Each sum is weights(t) · values(x), with an entry for each node. But the weights move with a small
cutoff, and the values are smooth in z, so a few directions hold nearly all of it. A singular value
decomposition finds them. Only the compiled engine uses this form.

The tables' cells are indexed by a float's leading bits, so they shrink towards x = 0, where c may
vanish. Each cell is checked against the quadrature. One that fails is marked, and a path in it or
beyond the last cell takes the quadrature itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from levysim.arrays import Floats
from levysim.expressions.breakpoints import breakpoints, on_side
from levysim.expressions.tree import Z
from levysim.numerics.table import Table
from levysim.scheme.integrals.quadrature import Quadrature, Weights

CELL_SHIFT = 46  # leaves the exponent and six bits: 64 cells an octave
CELL_TERMS = 8  # of a cell's polynomials. More would cost time in every step.
TOLERANCE = 1e-10  # relative to the sum of the terms' sizes

_NEGLIGIBLE = 1e-13  # a direction's share, well below the tolerance
_LEAST_SINGULAR_VALUE = 1e-16  # keeps a divisor from being 0 where the whole sum is

# The range of the cells in |x|. A wider one takes more memory, and more time to build.
_OCTAVES_BELOW = 16  # the smaller of 1 and |x0|
_OCTAVES_ABOVE = 12  # the larger of 1 and |x0|
_MOST_OCTAVES = 48
_LARGEST_SCALE = 1e280  # so that the last edge is finite

_USUAL = 32  # the directions suit states up to this many times max(1, |x0|)
_USUAL_STRIDE = 4  # they are found from every fourth edge, to keep the decomposition small
_WORTH_REFITTING = 0.75  # of the directions. Saving fewer would not repay making the cells twice.
_DEEPEST_DIP = 0.25  # of |c| in a cell. Around a zero, a table would lose its relative accuracy.
_SMALLEST_SQUARED = 1e-140  # the square of less is too near underflow to keep its digits
_CHECKED_TIMES = 48  # the most at which each cell is checked; more take longer
_CELLS_AT_A_TIME = 256  # bounds the memory of a fit

_SIGNS = np.array([1.0, -1.0])  # of x, in the order of the cells' second axis
_NODES = chebyshev.chebpts1(CELL_TERMS)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, CELL_TERMS - 1))
_ENDS = np.array([-1.0, 1.0])


class Products(NamedTuple):
    """A cell holds polynomials in u from -1 to 1: the variance's, and then the compensator's.

    The variance's carry the sign of the Gaussian term's factor. All are NaN in a cell that fails.
    """

    cells: Floats  # (cells + 1, signs, polynomials, CELL_TERMS); the last is for all other x
    first_cell: int
    weights: list[Weights]  # by grid; the variance has a last column for the driver's own


def tabulated(rule: Quadrature, weights: Sequence[Weights]) -> Products | None:
    """Return the low-rank form, or None unless the integrand depends on x and not on t."""
    if rule.jump.integrand.variables != {"x", "z"}:
        return None
    with np.errstate(all="ignore"):
        return _tabulated(rule, weights)


def _tabulated(rule: Quadrature, weights: Sequence[Weights]) -> Products:
    edges, scale = _edges(np.abs(rule.jump.starts))
    usual = np.flatnonzero(edges <= _USUAL * scale)[::_USUAL_STRIDE]
    states = _SIGNS[:, None] * edges[usual]
    sums = _Sums(rule, weights, states.ravel())
    cells = sums.all_cells(edges)

    # Where c cancels, as tanh(x + z) - tanh(x) does far out, its rounding adds directions. Every
    # step would pay for them, though the cells there fail all the same.
    holds = np.isfinite(cells[usual, :, 0, 0]).T
    if holds.any() and not holds.all():
        fewer = _Sums(rule, weights, states[holds])
        if fewer.rank <= _WORTH_REFITTING * sums.rank:
            sums, cells = fewer, fewer.all_cells(edges)

    cells[_with_narrow_features(rule, edges)] = np.nan
    first_cell = int(edges[0].view(np.int64)) >> CELL_SHIFT

    # Grids that share their weights share the reduced ones too.
    reduced = {full: sums.reduced(full) for full in dict.fromkeys(weights)}
    return Products(cells, first_cell, [reduced[full] for full in weights])


class _Sums:
    """The variance and the compensator, each reduced to the directions that `states` need."""

    def __init__(self, rule: Quadrature, weights: Sequence[Weights], states: Floats) -> None:
        self._rule = rule
        self._inner_count = len(rule.inner_shape)
        node_units = np.abs(rule.nodes) ** rule.order
        inner_units, outer_units = np.split(node_units, [self._inner_count])
        outer_sum_unit = outer_units @ np.abs(rule.outer_weights) or 1.0
        self._units = np.append(inner_units, outer_sum_unit)
        squares, values = self._values_at(states)
        self._variance = _Sum([grid.variance for grid in weights], inner_units**2, squares)
        self._compensator = _Sum([grid.compensator for grid in weights], self._units, values)

    @property
    def rank(self) -> int:
        return self._variance.rank + self._compensator.rank

    def reduced(self, weights: Weights) -> Weights:
        """Return the functions of time that multiply the cells' polynomials."""
        with_driver = np.column_stack([self._variance.in_time, self._rule.inner_shape**2])
        return Weights(
            _combined(weights.compensator, self._compensator.in_time),
            _combined(weights.variance, with_driver),
        )

    def all_cells(self, edges: Floats) -> Floats:
        """Return `Products.cells`."""
        batches = [
            self._cells(edges[first : first + _CELLS_AT_A_TIME + 1])
            for first in range(0, len(edges) - 1, _CELLS_AT_A_TIME)
        ]
        for_all_other_x = np.full_like(batches[0][:1], np.nan)
        return np.concatenate([*batches, for_all_other_x])

    def _cells(self, edges: Floats) -> Floats:
        """Fit the cells between these edges, and lay them out as in `Products`.

        Until the last line the axes are: the samples or terms of a cell, cells, signs of x, and
        columns.
        """
        u = np.append(_NODES, _ENDS)[:, None]
        sizes = edges[:-1] + np.diff(edges) * (u + 1) / 2
        sizes[-1] = np.nextafter(edges[1:], 0)  # the edge itself belongs to the next cell
        squares, values = self._values_at(sizes[..., None] * _SIGNS)
        factor_signs = np.copysign(1.0, values[..., :1] * self._rule.inner_shape[0])
        squares = factor_signs * squares

        variance_columns = squares @ self._variance.in_state
        compensator_columns = values @ self._compensator.in_state
        columns = np.concatenate([variance_columns, compensator_columns], axis=-1)
        series = _interpolated(columns[:CELL_TERMS])

        at_ends = np.moveaxis(polynomial.polyval(_ENDS, series), -1, 0)
        rank = self._variance.rank
        holds = self._variance.holds(squares[CELL_TERMS:], at_ends[..., :rank])
        holds &= self._compensator.holds(values[CELL_TERMS:], at_ends[..., rank:])
        holds &= (factor_signs == factor_signs[0]).all(axis=(0, -1))
        magnitudes = np.abs(values / self._units)
        holds &= _has_no_dip(magnitudes[..., : self._inner_count])
        holds &= _has_no_dip(magnitudes)
        return np.where(holds[..., None, None], np.moveaxis(series, 0, -1), np.nan)

    def _values_at(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the values for the variance, q² at the inner nodes, and for the compensator.

        The latter are q at the inner nodes, and then the whole sum over the outer ones.
        """
        q = self._rule.jump.integrand.on_grid(x=x[..., None], z=self._rule.nodes)
        inner, outer = np.split(q, [self._inner_count], axis=-1)
        outer_sum = (outer * self._rule.outer_weights).sum(axis=-1, keepdims=True)
        can_be_squared = (q == 0) | (np.abs(q) > _SMALLEST_SQUARED)
        squares = np.where(can_be_squared, q * q, np.nan)
        return squares[..., : self._inner_count], np.concatenate([inner, outer_sum], axis=-1)


class _Sum:
    """One sum, as weights(t) · values(x) ≈ (weights · in_time) (values · in_state)."""

    def __init__(self, tables: Sequence[Table], units: Floats, values: Floats) -> None:
        """`units` are the sizes that the values would have for c = z."""
        # The linear term of each piece is proportional to the weights' rate at its middle.
        slopes = np.concatenate([table.coefficients[1] for table in dict.fromkeys(tables)])
        rates = _normalised(slopes * units)
        by_time = _triangle(rates)
        by_state = _triangle(_normalised(values / units))
        left, singular_values, right = np.linalg.svd(by_time @ by_state.T, full_matrices=False)
        self.rank = max(int((singular_values > _NEGLIGIBLE / len(units)).sum()), 1)
        divisors = np.maximum(singular_values[: self.rank], _LEAST_SINGULAR_VALUE)
        self.in_time = units[:, None] * (by_state.T @ right[: self.rank].T)
        self.in_state = (by_time.T @ left[:, : self.rank]) / units[:, None] / divisors
        self._checked_weights = _most_different(rates) / units

    def holds(self, values: Floats, fitted: Floats) -> np.ndarray:
        """Return whether each cell meets the tolerance at its two ends."""
        weights = self._checked_weights
        exact = values @ weights.T
        approximate = fitted @ (weights @ self.in_time).T
        errors = np.abs(exact - approximate)
        sizes = np.abs(values) @ np.abs(weights).T
        return (errors.max(axis=0) <= TOLERANCE * sizes.max(axis=0)).all(axis=-1)


def _normalised(rows: Floats) -> Floats:
    """Scale the finite, nonzero rows to norm 1. Without any, return one row of ones."""
    sizes = np.abs(rows).sum(axis=-1)
    kept = (sizes > 0) & np.isfinite(sizes)
    return rows[kept] / sizes[kept, None] if kept.any() else np.ones((1, rows.shape[-1]))


def _triangle(rows: Floats) -> Floats:
    """Return a triangular matrix with the same mean products of columns."""
    return np.asarray(np.linalg.qr(rows, "r")) / math.sqrt(len(rows))


def _most_different(rows: Floats) -> Floats:
    """Choose a few representative rows, each the furthest from those before it."""
    chosen = [rows[-1]]
    distances = np.full(len(rows), np.inf)
    while len(chosen) < _CHECKED_TIMES:
        distances = np.minimum(distances, np.abs(rows - chosen[-1]).sum(axis=-1))
        if distances.max() < _NEGLIGIBLE:
            break
        chosen.append(rows[distances.argmax()])
    return np.array(chosen)


def _interpolated(at_nodes: Floats) -> Floats:
    """Return the coefficients of the powers of u, on the first axis."""
    offset = at_nodes[0]  # taken out first, so that a constant is fitted exactly
    series = np.tensordot(_TO_POWERS, at_nodes - offset, 1)
    series[0] += offset
    return series


def _has_no_dip(magnitudes: Floats) -> np.ndarray:
    """Return whether the sum of the columns keeps its size across each cell."""
    totals = magnitudes.sum(axis=-1)
    return totals.min(axis=0) >= _DEEPEST_DIP * totals.max(axis=0)


def _edges(start_sizes: Floats) -> tuple[Floats, float]:
    """Return the edges of the cells in |x|, and the size of a usual state."""
    largest_start = float(start_sizes.max())
    scale = min(max(largest_start, 1.0), _LARGEST_SCALE)
    small_scale = min(largest_start or 1.0, 1.0)
    top = math.ceil(math.log2(scale)) + _OCTAVES_ABOVE
    bottom = math.floor(math.log2(small_scale)) - _OCTAVES_BELOW
    bottom = max(bottom, top - _MOST_OCTAVES)
    ends = 2.0 ** np.array([bottom, top])
    first_cell, last_cell = ends.view(np.int64) >> CELL_SHIFT
    edge_bits = np.arange(first_cell, last_cell + 1) << CELL_SHIFT
    return edge_bits.view(np.float64), scale


def _with_narrow_features(rule: Quadrature, edges: Floats) -> np.ndarray:
    """Find the cells, by sign, with a window or a peak that their samples may have missed.

    Such a cell holds two breakpoints or more, at the lowest, middle or highest node.
    """
    has_one = np.zeros((len(edges), len(_SIGNS)), bool)
    for z in np.quantile(rule.nodes, [0, 0.5, 1], method="nearest"):
        in_state = rule.jump.integrand.substituted(z=z).substituted(x=Z)  # `on_side` reads z
        for column, sign in enumerate(_SIGNS):
            points = breakpoints(on_side(in_state, sign), edges[0], edges[-1]).points
            cells = np.searchsorted(edges, points, "right") - 1
            has_one[:, column] |= np.bincount(cells, minlength=len(edges)) > 1
    return has_one


def _combined(table: Table, columns: Floats) -> Table:
    """Return the table of these linear combinations of its columns."""
    return Table(table.edges, table.coefficients @ columns)
