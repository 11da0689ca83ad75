"""The quadrature's two sums as a few products: a function of time, times a table in x.

Each sum is weights(t) · values(x), with an entry for each node. But the weights move with a small
cutoff, and the values are smooth in z, so a few directions hold nearly all of it. A singular value
decomposition finds them.

The tables' cells are named by a float's leading bits, so they shrink towards x = 0, where c may
vanish. Each cell is checked against the quadrature. One that fails is marked, and a path in it or
beyond the last cell takes the quadrature itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from levysim.arrays import Floats
from levysim.model.expressions.features import features, on_side
from levysim.model.expressions.tree import Z
from levysim.model.integrals.quadrature import Quadrature, Weights
from levysim.model.integrals.table import Table

CELL_SHIFT = 46  # leaves the exponent and six bits: 64 cells an octave
CELL_TERMS = 8
TOLERANCE = 1e-10  # relative to the sum of the terms' sizes
_NEGLIGIBLE = 1e-13  # a direction's share
_OCTAVES_BELOW, _OCTAVES_ABOVE, _MOST_OCTAVES = 16, 12, 48  # around 1 and x0
_USUAL = 32  # the directions suit states up to this many times max(1, |x0|)
_DEEPEST_DIP = 0.25  # of |c| in a cell. Around a zero, a table would lose its relative accuracy.
_CHECKED_TIMES = 48
_SLICE = 256  # cells at a time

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


class _Sum:
    """weights(t) · values(x) ≈ (weights · in_time) (values · in_state)."""

    def __init__(self, tables: Sequence[Table], units: Floats, values: Floats) -> None:
        """`units` are the sizes that the values would have for c = z."""
        slopes = np.concatenate([table.coefficients[1] for table in dict.fromkeys(tables)])
        rates, states = _normalised(slopes * units), _normalised(values / units)
        times, states = _triangle(rates), _triangle(states)
        left, sizes, right = np.linalg.svd(times @ states.T, full_matrices=False)
        rank = max(int((sizes > _NEGLIGIBLE / len(units)).sum()), 1)
        self.in_time = units[:, None] * (states.T @ right[:rank].T)
        self.in_state = (
            (times.T @ left[:, :rank]) / units[:, None] / np.maximum(sizes[:rank], 1e-16)
        )
        self._checked = _most_different(rates) / units

    def holds(self, values: Floats, fitted: Floats) -> np.ndarray:
        """In each cell, from the values and the tables at its two ends."""
        errors = np.abs(values @ self._checked.T - fitted @ (self._checked @ self.in_time).T)
        sizes = np.abs(values) @ np.abs(self._checked).T
        return (errors.max(axis=0) <= TOLERANCE * sizes.max(axis=0)).all(axis=-1)


def _normalised(rows: Floats) -> Floats:
    """Those that are finite and not 0, or else one row of ones."""
    sizes = np.abs(rows).sum(axis=-1)
    kept = (sizes > 0) & np.isfinite(sizes)
    return rows[kept] / sizes[kept, None] if kept.any() else np.ones((1, rows.shape[-1]))


def _triangle(rows: Floats) -> Floats:
    """A few rows with the same mean products of columns."""
    return np.asarray(np.linalg.qr(rows, "r")) / math.sqrt(len(rows))


def _most_different(rows: Floats) -> Floats:
    """Each next one is the furthest from those before it."""
    chosen, distances = [rows[-1]], np.full(len(rows), np.inf)
    while len(chosen) < _CHECKED_TIMES:
        distances = np.minimum(distances, np.abs(rows - chosen[-1]).sum(axis=-1))
        if distances.max() < _NEGLIGIBLE:
            break
        chosen.append(rows[distances.argmax()])
    return np.array(chosen)


def tabulated(rule: Quadrature, weights: Sequence[Weights]) -> Products | None:
    """None unless the integrand depends on x and not on t."""
    if rule.sde.integrand.variables != {"x", "z"}:
        return None
    with np.errstate(all="ignore"):
        return _tabulated(rule, weights)


def _tabulated(rule: Quadrature, weights: Sequence[Weights]) -> Products:
    inner, sizes = len(rule.reference), np.abs(rule.nodes) ** rule.order

    def values_at(x: Floats) -> tuple[Floats, Floats]:
        """Those of the variance and of the compensator."""
        q = rule.sde.integrand.on_grid(x=x[..., None], z=rule.nodes)
        outer = (q[..., inner:] * rule.outer_weights).sum(axis=-1, keepdims=True)
        # A square that underflows is no value.
        squares = np.where((q == 0) | (np.abs(q) > 1e-140), q * q, np.nan)[..., :inner]
        return squares, np.concatenate([q[..., :inner], outer], axis=-1)

    edges, scale = _edges(np.abs(rule.sde.starts))
    usual = edges[edges <= _USUAL * scale][::4]
    squares, values = values_at(np.append(usual, -usual))
    outer_size = sizes[inner:] @ np.abs(rule.outer_weights) or 1.0
    variance = _Sum([own.variance for own in weights], sizes[:inner] ** 2, squares)
    units = np.append(sizes[:inner], outer_size)
    mean = _Sum([own.compensator for own in weights], units, values)
    rank = variance.in_time.shape[1]

    def fitted(edges: Floats) -> Floats:
        u = np.append(_NODES, _ENDS)[:, None]
        sizes = edges[:-1] + np.diff(edges) * (u + 1) / 2
        sizes[-1] = np.nextafter(edges[1:], 0)
        squares, values = values_at(sizes[..., None] * -_ENDS)
        signs = np.copysign(1.0, values[..., :1] * rule.reference[0])
        squares = signs * squares
        columns = np.concatenate([squares @ variance.in_state, values @ mean.in_state], axis=-1)
        centre = columns[0]  # taken out first, so that a constant is fitted exactly
        series = np.tensordot(_TO_POWERS, columns[:CELL_TERMS] - centre, 1)
        series[0] += centre
        ends = np.moveaxis(polynomial.polyval(_ENDS, series), -1, 0)
        holds = variance.holds(squares[-2:], ends[..., :rank])
        holds &= mean.holds(values[-2:], ends[..., rank:]) & (signs == signs[0]).all(axis=(0, -1))
        for part in (slice(inner), slice(None)):
            magnitudes = np.abs(values / units)[..., part].sum(axis=-1)
            holds &= magnitudes.min(axis=0) >= _DEEPEST_DIP * magnitudes.max(axis=0)
        return np.where(holds[..., None, None], np.moveaxis(series, 0, -1), np.nan)

    parts = [fitted(edges[i : i + _SLICE + 1]) for i in range(0, len(edges) - 1, _SLICE)]
    cells = np.concatenate([*parts, np.full_like(parts[0][:1], np.nan)])
    cells[_hiding_a_feature(rule, edges)] = np.nan
    with_driver = np.column_stack([variance.in_time, rule.reference**2])
    reduced = {
        own: Weights(_combined(own.compensator, mean.in_time), _combined(own.variance, with_driver))
        for own in dict.fromkeys(weights)
    }
    first_cell = int(edges[0].view(np.int64)) >> CELL_SHIFT
    return Products(cells, first_cell, [reduced[own] for own in weights])


def _edges(starts: Floats) -> tuple[Floats, float]:
    """Of the cells in |x|, with the size of a usual state."""
    scale = min(max(float(starts.max()), 1.0), 1e280)
    top = math.ceil(math.log2(scale)) + _OCTAVES_ABOVE
    bottom = math.floor(math.log2(min(float(starts.max()) or 1.0, 1.0))) - _OCTAVES_BELOW
    ends = 2.0 ** np.array([max(bottom, top - _MOST_OCTAVES), top])
    first, last = ends.view(np.int64) >> CELL_SHIFT
    return (np.arange(first, last + 1) << CELL_SHIFT).view(np.float64), scale


def _hiding_a_feature(rule: Quadrature, edges: Floats) -> np.ndarray:
    """Cells, by sign, with a window or a peak that their samples may have missed."""
    hiding = np.zeros((len(edges), 2), bool)
    for z in np.quantile(rule.nodes, [0, 0.5, 1], method="nearest"):
        for column, sign in enumerate((1.0, -1.0)):
            in_x = on_side(rule.sde.integrand.substituted(z=z).substituted(x=Z), sign)
            cells = np.searchsorted(edges, features(in_x, edges[0], edges[-1]).points, "right") - 1
            hiding[:, column] |= np.bincount(cells, minlength=len(edges)) > 1
    return hiding


def _combined(table: Table, columns: Floats) -> Table:
    return Table(table.edges, table.coefficients @ columns)
