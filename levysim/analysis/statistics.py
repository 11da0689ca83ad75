"""L^p norms of the errors, with the covariance that differences and rates need.

Methods and grids share their noise, so every standard error comes from one covariance matrix of
all the norms, estimated from paired samples.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from levysim.arrays import Floats

ENOUGH_LOOPS = 10  # to take a standard error from the spread of the loops alone
_SLICE = 2**14  # paths at a time, so that memory does not grow with their number


@dataclass(frozen=True)
class Norms:
    """Estimates for a set of cells. A cell with an overflowed path is NaN."""

    values: Floats  # (cells,)
    covariance: Floats  # (cells, cells)
    freedom: int  # degrees of freedom of the covariance
    largest_share: Floats  # (cells,) of one path in the sum of p-th powers

    def se(self, weights: dict[int, float]) -> float:
        """The standard error of Σ weights[cell] * values[cell]."""
        cells, w = list(weights), np.array(list(weights.values()))
        with np.errstate(all="ignore"):
            variance = float((np.outer(w, w) * self.covariance[np.ix_(cells, cells)]).sum())
        return math.sqrt(max(variance, 0.0))

    def interval(self, cell: int) -> tuple[float, float]:
        """95%, symmetric in the logarithm, as a norm is positive and skewed."""
        value, se = float(self.values[cell]), self.se({cell: 1.0})
        if not value > 0:
            return value, value
        factor = math.exp(min(stdtrit(self.freedom, 0.975) * se / value, 700))
        return value / factor, value * factor

    def rate(self, cells: list[int], ks: list[int]) -> tuple[float, float]:
        """The least-squares rate in error ~ n^(-rate), and its standard error."""
        values, centred = self.values[cells], np.array(ks) - np.mean(ks)
        if len(cells) < 2 or not (values > 0).all():
            return math.nan, math.nan
        weights = -centred / (centred**2).sum()
        gradient = weights / (values * math.log(2))
        rate = float((weights * np.log2(values)).sum())
        return rate, self.se(dict(zip(cells, gradient, strict=True)))


def norms(errors: Floats, p: float, loops: int = 1) -> Norms:
    """The norm of each row of `errors`, taken in each of `loops` equal parts, and averaged."""
    cells, paths = errors.shape
    size = paths // loops
    with np.errstate(all="ignore"):
        if loops > 1 and loops >= min(ENOUGH_LOOPS, size):
            values, covariance = _from_spread(errors.reshape(cells, loops, size), p)
            freedom = loops - 1
        else:
            parts = [_delta_method(part, p) for part in np.split(errors, loops, axis=1)]
            values = np.mean([value for value, _ in parts], axis=0)
            covariance = np.sum([own for _, own in parts], axis=0) / loops**2
            freedom = paths - loops
        _, mean_power = _mean_power(errors, p)
        return Norms(values, covariance, freedom, 1 / (paths * mean_power))


def _slices(array: Floats, axis: int, length: int = _SLICE) -> Iterator[Floats]:
    return iter(np.split(array, range(length, array.shape[axis], length), axis=axis))


def _mean_power(errors: Floats, p: float) -> tuple[Floats, Floats]:
    """The largest error along the last axis, and the mean p-th power in that unit."""
    largest = errors.max(axis=-1)
    unit = np.where(largest == 0, 1.0, largest)
    total = sum(((part / unit[..., None]) ** p).sum(axis=-1) for part in _slices(errors, -1))
    return unit, np.where(largest == 0, np.inf, total / errors.shape[-1])


def _norm(errors: Floats, p: float) -> Floats:
    unit, mean_power = _mean_power(errors, p)
    return np.where(np.isinf(mean_power), 0.0, unit * mean_power ** (1 / p))


def _delta_method(errors: Floats, p: float) -> tuple[Floats, Floats]:
    values, paths = _norm(errors, p), errors.shape[1]
    unit = np.where(values == 0, 1.0, values)[:, None]
    influences = (values[:, None] / p * ((part / unit) ** p - 1) for part in _slices(errors, 1))
    return values, _products(influences) / (paths * (paths - 1.0) or np.nan)


def _from_spread(errors: Floats, p: float) -> tuple[Floats, Floats]:
    _, loops, size = errors.shape
    by_loop = np.hstack([_norm(part, p) for part in _slices(errors, 1, max(_SLICE // size, 1))])
    values = by_loop.mean(axis=1)
    deviations = (part - values[:, None] for part in _slices(by_loop, 1))
    return values, _products(deviations) / (loops * (loops - 1.0))


def _products(parts: Iterator[Floats]) -> Floats:
    # einsum and not BLAS, whose order of summation may depend on its threads.
    return np.asarray(sum(np.einsum("ip,jp->ij", part, part) for part in parts))
