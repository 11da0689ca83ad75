"""L^p norms of the errors, with the covariance that differences and rates need.

Methods and grids share their noise, so every standard error comes from one covariance matrix of
all the norms, estimated from paired samples.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from levysim.arrays import Floats

NORMAL_95 = 1.96  # standard errors on either side of a normal estimate, for a 95% interval
ENOUGH_LOOPS = 10  # to take a standard error from the spread of the loops alone
_SLICE = 2**14  # paths at a time, so that memory does not grow with their number


@dataclass(frozen=True)
class Norms:
    """Estimates for a set of cells. A cell with an overflowed path is NaN."""

    values: Floats  # (cells,)
    covariance: Floats  # (cells, cells) relative to the values, so that no scale underflows
    freedom: int  # degrees of freedom of the covariance

    def relative_se(self, weights: Mapping[int, float]) -> float:
        """The standard error of Σ weights[cell] * log(values[cell])."""
        cells, w = list(weights), np.array(list(weights.values()))
        with np.errstate(all="ignore"):
            unit = np.abs(w).max() or 1.0
            variance = (np.outer(w / unit, w / unit) * self.covariance[np.ix_(cells, cells)]).sum()
            return float(unit * np.sqrt(np.maximum(variance, 0.0)))

    def se(self, weights: Mapping[int, float]) -> float:
        """The standard error of Σ weights[cell] * values[cell]."""
        return self.relative_se({cell: w * float(self.values[cell]) for cell, w in weights.items()})

    def quantile(self, confidence: float) -> float:
        """How many standard errors make a two-sided interval."""
        return float(stdtrit(self.freedom, (1 + confidence) / 2))

    def interval(self, cell: int) -> tuple[float, float]:
        """95%, symmetric in the logarithm, as a norm is positive and skewed."""
        value = float(self.values[cell])
        if not value > 0:
            return value, value
        factor = math.exp(min(self.quantile(0.95) * self.relative_se({cell: 1.0}), 700))
        return value / factor, value * factor

    def ratio(self, first: int, second: int) -> tuple[float, float]:
        """With its standard error."""
        if not self.values[second]:
            return math.nan, math.nan
        ratio = float(self.values[first]) / float(self.values[second])
        return ratio, ratio * self.relative_se({first: 1.0, second: -1.0})

    def rate(self, cells: list[int], ks: list[int]) -> tuple[float, float]:
        """The least-squares rate in error ~ n^(-rate), and its standard error."""
        values = self.values[cells]
        if len(cells) < 2 or not (values > 0).all():
            return math.nan, math.nan
        weights = slope_weights(ks)
        se = self.relative_se(dict(zip(cells, weights / math.log(2), strict=True)))
        return float((weights * np.log2(values / values[0])).sum()), se


def slope_weights(ks: list[int]) -> Floats:
    """A rate is the sum of these times log2(error)."""
    centred = np.array(ks) - np.mean(ks)
    return np.asarray(-centred / (centred**2).sum())


def norms(errors: Floats, p: float, loops: int = 1) -> Norms:
    """The norm of each row of `errors`, taken in each of `loops` equal parts, and averaged."""
    cells, paths = errors.shape
    size = paths // loops
    with np.errstate(all="ignore"):
        if loops > 1 and loops >= min(ENOUGH_LOOPS, size):
            return Norms(*_from_spread(errors.reshape(cells, loops, size), p), loops - 1)
        parts = [_delta_method(part, p) for part in np.split(errors, loops, axis=1)]
        values = np.mean([value for value, _ in parts], axis=0)
        shares = [value / _as_unit(values) / loops for value, _ in parts]
        covariance = sum(np.outer(s, s) * own for s, (_, own) in zip(shares, parts, strict=True))
        return Norms(values, np.asarray(covariance), paths - loops)


def _as_unit(values: Floats) -> Floats:
    return np.where(values == 0, 1.0, values)


def _slices(array: Floats, axis: int, length: int = _SLICE) -> Iterator[Floats]:
    return iter(np.split(array, range(length, array.shape[axis], length), axis=axis))


def norm(errors: Floats, p: float) -> Floats:
    """Along the last axis."""
    unit = _as_unit(errors.max(axis=-1))
    total = sum(((part / unit[..., None]) ** p).sum(axis=-1) for part in _slices(errors, -1))
    return unit * (total / errors.shape[-1]) ** (1 / p)


def _delta_method(errors: Floats, p: float) -> tuple[Floats, Floats]:
    values, paths = norm(errors, p), errors.shape[1]
    unit, centre = _as_unit(values)[:, None], (values != 0)[:, None]
    influences = (((part / unit) ** p - centre) / p for part in _slices(errors, 1))
    return values, _products(influences) / (paths * (paths - 1.0) or np.nan)


def _from_spread(errors: Floats, p: float) -> tuple[Floats, Floats]:
    _, loops, size = errors.shape
    by_loop = np.hstack([norm(part, p) for part in _slices(errors, 1, max(_SLICE // size, 1))])
    values = by_loop.mean(axis=1)
    unit = _as_unit(values)[:, None]
    deviations = ((part - values[:, None]) / unit for part in _slices(by_loop, 1))
    return values, _products(deviations) / (loops * (loops - 1.0))


def _products(parts: Iterator[Floats]) -> Floats:
    # einsum and not BLAS, whose order of summation may depend on its threads.
    return np.asarray(sum(np.einsum("ip,jp->ij", part, part) for part in parts))
