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

CONFIDENCE = 0.95  # of every printed interval
NORMAL_95 = 1.96  # standard errors on either side of a normal estimate, for a 95% interval
# To take a standard error from the spread of the loops alone. With 10 it is itself good to about a
# quarter, and with fewer the delta method is steadier.
ENOUGH_LOOPS = 10
_SLICE = 2**14  # paths at a time, so that memory does not grow with their number
_LARGEST_EXPONENT = 700  # exp overflows at 710


@dataclass(frozen=True)
class Norms:
    """Estimates for a set of cells. A cell with an overflowed path is NaN."""

    values: Floats  # (cells,)
    covariance: Floats  # (cells, cells) relative to the values, so that no scale underflows
    freedom: int  # degrees of freedom of the covariance

    def relative_se(self, weights: Mapping[int, float]) -> float:
        """The standard error of Σ weights[cell] * log(values[cell])."""
        cells = list(weights)
        covariance = self.covariance[np.ix_(cells, cells)]
        vector = np.array(list(weights.values()))
        with np.errstate(all="ignore"):
            unit = np.abs(vector).max() or 1.0  # so that no square overflows or underflows
            scaled = vector / unit
            variance = (np.outer(scaled, scaled) * covariance).sum()
            return float(unit * np.sqrt(np.maximum(variance, 0.0)))

    def se(self, weights: Mapping[int, float]) -> float:
        """The standard error of Σ weights[cell] * values[cell]."""
        of_logarithms = {
            cell: weight * float(self.values[cell]) for cell, weight in weights.items()
        }
        return self.relative_se(of_logarithms)

    def quantile(self, confidence: float) -> float:
        """How many standard errors make a two-sided interval."""
        return float(stdtrit(self.freedom, (1 + confidence) / 2))

    def interval(self, cell: int) -> tuple[float, float]:
        """95%, symmetric in the logarithm, as a norm is positive and skewed."""
        value = float(self.values[cell])
        if not value > 0:
            return value, value
        log_margin = self.quantile(CONFIDENCE) * self.relative_se({cell: 1.0})
        factor = math.exp(min(log_margin, _LARGEST_EXPONENT))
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
    loop_size = paths // loops
    with np.errstate(all="ignore"):
        # The delta method needs many paths in a loop, as the spread needs many loops.
        if loops > 1 and loops >= min(ENOUGH_LOOPS, loop_size):
            return _from_spread(errors.reshape(cells, loops, loop_size), p)
        return _from_each_loop(errors, p, loops)


def norm(errors: Floats, p: float) -> Floats:
    """Along the last axis, in units of the largest error so that no power overflows."""
    unit = _as_unit(errors.max(axis=-1))
    total = sum(((part / unit[..., None]) ** p).sum(axis=-1) for part in _slices(errors, -1))
    return unit * (total / errors.shape[-1]) ** (1 / p)


def _from_each_loop(errors: Floats, p: float, loops: int) -> Norms:
    """Loops are independent, so their covariances add, each weighted by its share of the mean."""
    by_loop = [_delta_method(loop, p) for loop in np.split(errors, loops, axis=1)]
    values = np.mean([loop_values for loop_values, _ in by_loop], axis=0)
    terms = []
    for loop_values, loop_covariance in by_loop:
        shares = loop_values / _as_unit(values) / loops
        terms.append(np.outer(shares, shares) * loop_covariance)
    return Norms(values, np.asarray(sum(terms)), freedom=errors.shape[1] - loops)


def _delta_method(errors: Floats, p: float) -> tuple[Floats, Floats]:
    """The norms, and the covariance of their logarithms.

    To first order, log(norm) errs by the mean over the paths of ((error / norm)^p - 1) / p.
    """
    paths = errors.shape[1]
    values = norm(errors, p)
    unit = _as_unit(values)[:, None]
    mean_power = (values != 0)[:, None]  # 1, or 0 in a row of zeros
    influences = (((part / unit) ** p - mean_power) / p for part in _slices(errors, 1))
    divisor = paths * (paths - 1.0) if paths > 1 else np.nan
    return values, _products(influences) / divisor


def _from_spread(errors: Floats, p: float) -> Norms:
    """The loops' norms are a sample themselves. `errors` is (cells, loops, paths of a loop)."""
    _, loops, loop_size = errors.shape
    loops_at_a_time = max(_SLICE // loop_size, 1)
    by_loop = np.hstack([norm(part, p) for part in _slices(errors, 1, loops_at_a_time)])
    values = by_loop.mean(axis=1)
    unit = _as_unit(values)[:, None]
    deviations = ((part - values[:, None]) / unit for part in _slices(by_loop, 1))
    covariance = _products(deviations) / (loops * (loops - 1.0))
    return Norms(values, covariance, freedom=loops - 1)


def _as_unit(values: Floats) -> Floats:
    """Safe to divide by."""
    return np.where(values == 0, 1.0, values)


def _slices(array: Floats, axis: int, length: int = _SLICE) -> Iterator[Floats]:
    return iter(np.split(array, range(length, array.shape[axis], length), axis=axis))


def _products(parts: Iterator[Floats]) -> Floats:
    """For each two rows, the sum of their products over all parts."""
    # einsum and not BLAS, whose order of summation may depend on its threads.
    return np.asarray(sum(np.einsum("ip,jp->ij", part, part) for part in parts))
