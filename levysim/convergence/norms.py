"""L^p norms of the errors, and the fit of an order of convergence, with their standard errors.

The norm of the errors e_1, ..., e_N of N paths is (Σ e_i^p / N)^(1/p). Methods and grids share
their noise, so every standard error comes from one covariance matrix of the logarithms of all the
norms, by the delta method.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from levysim.arrays import Floats

CONFIDENCE = 0.95  # of every printed interval
NORMAL_95 = 1.96  # standard errors on either side of a normal estimate, for a 95% interval
# From this many loops on, a standard error is taken from their spread alone. With 10 it is itself
# good to about a quarter, and with fewer the delta method is steadier.
_ENOUGH_LOOPS = 10
_SLICE = 2**14  # paths at a time, so that memory does not grow with their number
_LARGEST_EXPONENT = 700  # exp overflows at 710


class Order(NamedTuple):
    """The fitted r in error ~ n^(-r), with its standard error."""

    value: float
    se: float


def fit_order(
    ks: Sequence[int], errors: Floats, log_covariance: Floats, precisions: Floats | None = None
) -> Order:
    """Fit log2(error) = c - r k by least squares, to positive errors on grids of 2^k steps.

    `log_covariance` is the covariance matrix of the errors' natural logarithms. `precisions` are
    the weights of the squared residuals, and are equal by default.
    """
    weights = slope_weights(ks, precisions)
    order = (weights * np.log2(errors / errors[0])).sum()
    return Order(float(order), _se_of_sum(weights / math.log(2), log_covariance))


def slope_weights(ks: Sequence[int], precisions: Floats | None = None) -> Floats:
    """Return the w_k for which the least-squares order is Σ w_k log2(error_k)."""
    centred = np.array(ks) - np.average(ks, weights=precisions)
    weighted = centred if precisions is None else precisions * centred
    return np.asarray(-weighted / (weighted * centred).sum())


@dataclass(frozen=True)
class Norms:
    """The estimated norms of several cells, where a cell is one method on one grid.

    The norm of a cell with an overflowed path is NaN.
    """

    values: Floats  # (cells,)
    covariance: Floats  # (cells, cells), of the logarithms, so that no scale underflows
    freedom: int  # degrees of freedom of the covariance

    def relative_se(self, weights: Mapping[int, float]) -> float:
        """Return the standard error of Σ weights[cell] * log(values[cell])."""
        cells = list(weights)
        covariance = self.covariance[np.ix_(cells, cells)]
        return _se_of_sum(np.array(list(weights.values())), covariance)

    def se(self, weights: Mapping[int, float]) -> float:
        """Return the standard error of Σ weights[cell] * values[cell]."""
        of_logarithms = {
            cell: weight * float(self.values[cell]) for cell, weight in weights.items()
        }
        return self.relative_se(of_logarithms)

    def quantile(self, confidence: float) -> float:
        """Return Student's quantile: the half-width of a two-sided interval, in standard errors."""
        return float(stdtrit(self.freedom, (1 + confidence) / 2))

    def interval(self, cell: int) -> tuple[float, float]:
        """Return a 95% interval. It is symmetric in the logarithm, as a norm is skewed."""
        value = float(self.values[cell])
        if not value > 0:
            return value, value
        log_margin = self.quantile(CONFIDENCE) * self.relative_se({cell: 1.0})
        factor = math.exp(min(log_margin, _LARGEST_EXPONENT))
        return value / factor, value * factor

    def ratio(self, first: int, second: int) -> tuple[float, float]:
        """Return the first cell's norm over the second's, and the standard error of that."""
        if not self.values[second]:
            return math.nan, math.nan
        ratio = float(self.values[first]) / float(self.values[second])
        return ratio, ratio * self.relative_se({first: 1.0, second: -1.0})

    def rate(self, cells: list[int], ks: list[int]) -> Order:
        """Fit the order of these cells' norms. It is NaN without two, or if one is not positive."""
        values = self.values[cells]
        if len(cells) < 2 or not (values > 0).all():
            return Order(math.nan, math.nan)
        return fit_order(ks, values, self.covariance[np.ix_(cells, cells)])


def norms(errors: Floats, p: float, loops: int = 1) -> Norms:
    """Estimate the norm of each row of `errors`, of shape (cells, paths).

    With several `loops`, a norm is taken in each of so many equal parts, and those are averaged.
    """
    cells, paths = errors.shape
    loop_size = paths // loops
    with np.errstate(all="ignore"):
        # The delta method needs many paths in a loop, as the spread needs many loops.
        if loops > 1 and loops >= min(_ENOUGH_LOOPS, loop_size):
            return _from_spread(errors.reshape(cells, loops, loop_size), p)
        return _from_each_loop(errors, p, loops)


def norm(errors: Floats, p: float) -> Floats:
    """Return the L^p norm along the last axis."""
    unit = _as_unit(errors.max(axis=-1))  # so that no power overflows
    total = sum(((part / unit[..., None]) ** p).sum(axis=-1) for part in _slices(errors, -1))
    return unit * (total / errors.shape[-1]) ** (1 / p)


def _se_of_sum(weights: Floats, covariance: Floats) -> float:
    """Return sqrt(wᵀ C w), the standard error of a weighted sum of estimates."""
    with np.errstate(all="ignore"):
        unit = np.abs(weights).max() or 1.0  # so that no square overflows or underflows
        scaled = weights / unit
        variance = (np.outer(scaled, scaled) * covariance).sum()
        return float(unit * np.sqrt(np.maximum(variance, 0.0)))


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
    """Return the norms of the rows, and the covariance of their logarithms.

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
    """Treat the loops' norms as a sample. `errors` has the shape (cells, loops, paths)."""
    _, loops, loop_size = errors.shape
    loops_at_a_time = max(_SLICE // loop_size, 1)
    by_loop = np.hstack([norm(part, p) for part in _slices(errors, 1, loops_at_a_time)])
    values = by_loop.mean(axis=1)
    unit = _as_unit(values)[:, None]
    deviations = ((part - values[:, None]) / unit for part in _slices(by_loop, 1))
    covariance = _products(deviations) / (loops * (loops - 1.0))
    return Norms(values, covariance, freedom=loops - 1)


def _as_unit(values: Floats) -> Floats:
    """Replace zeros by 1, so that the values are safe to divide by."""
    return np.where(values == 0, 1.0, values)


def _slices(array: Floats, axis: int, length: int = _SLICE) -> Iterator[Floats]:
    return iter(np.split(array, range(length, array.shape[axis], length), axis=axis))


def _products(parts: Iterator[Floats]) -> Floats:
    """Return the Gram matrix of the rows, summed over all parts."""
    # einsum and not BLAS, whose order of summation may depend on its threads.
    return np.asarray(sum(np.einsum("ip,jp->ij", part, part) for part in parts))
