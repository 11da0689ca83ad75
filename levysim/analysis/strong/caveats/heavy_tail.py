"""The standard error is not to be trusted.

An L^p error is a mean of p-th powers, and its standard error needs those to have a variance. Theory
rules that out if the jumps that it feels have no moment of order 2p (`error_moments`). Otherwise
the sample decides: a generalised Pareto law is fitted to its largest powers, and one of shape s has
moments only below the order 1/s.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import softmax

from levysim.analysis import error_moments, protocol
from levysim.analysis.strong.evidence import Evidence, Finding
from levysim.analysis.strong.statistics import norm
from levysim.analysis.warnings import held_back
from levysim.arrays import Floats

NAME = "heavy-tail"
CRITICAL_SHAPE = 0.5  # from which a Pareto tail has no variance
_SUSPECT_SHAPE = 0.25  # from which it has no fourth moment, so a sample's variance is erratic
DOMINANT_SHARE = 0.1  # of a sum: losing one such term would move the mean by a tenth
_FEWEST_TO_FIT = 10  # values. A judgement: a shape from fewer would mostly raise false alarms.
_ALL_EQUAL = 1e-9  # a range below this share of the largest value is only rounding
_ABOVE_THE_LEAST = 1.01  # the fit's threshold: a cluster at the least value would look like a tail
_LEAST_EXCESS = 1e-100  # the fit divides by an excess, and must not overflow
_FEWEST_THETAS = 30  # more would only refine the fit's average
_PRIOR_SCALE = 3  # in quartiles, as in Zhang and Stephens's prior


def pareto_shape(excesses: Floats) -> float:
    """Of positive values in ascending order, by the estimator of Zhang and Stephens (2009).

    Given theta = -shape / scale, the likeliest shape is the mean of log(1 - theta x). The estimator
    averages theta over quantiles of a prior, weighted by the likelihood at that shape.

    SciPy's `genpareto.fit` would add a second's import, and a search for each grid and p.
    """
    size = len(excesses)
    theta_count = _FEWEST_THETAS + int(math.sqrt(size))
    quartile = excesses[int(size / 4 + 0.5) - 1]
    prior_quantiles = 1 - np.sqrt(theta_count / (np.arange(theta_count) + 0.5))
    thetas = 1 / excesses[-1] + prior_quantiles / (_PRIOR_SCALE * quartile)
    shapes = np.log1p(-thetas[:, None] * excesses).mean(axis=1)
    log_likelihoods = size * (np.log(-thetas / shapes) - shapes - 1)
    theta = thetas @ softmax(np.nan_to_num(log_likelihoods, nan=-np.inf))
    return float(np.log1p(-theta * excesses).mean())


def is_dominated(sizes: Floats, p: float) -> bool:
    """Whether one term is a large share of the sum of sizes^p."""
    if not sizes.any():
        return False
    largest_over_mean = (sizes.max() / norm(sizes, p)) ** p
    return bool(largest_over_mean > DOMINANT_SHARE * len(sizes))


def tail_shape(sizes: Floats, p: float) -> float:
    """That of sizes^p. It is infinite if one term dominates, and 0 if there is no tail to fit."""
    largest = sizes.max()
    if not largest - sizes.min() > _ALL_EQUAL * largest:
        return 0.0
    if is_dominated(sizes, p):
        return math.inf
    count = _tail_length(len(sizes)) + 1  # the least of them sets the threshold
    tail = np.partition(sizes, -count)[-count:]
    return shape_of_the_largest(np.sort(tail), p)


def _tail_length(size: int) -> int:
    """How many of a sample's values are its tail, as in Pareto-smoothed importance sampling."""
    return int(min(size / 5, 3 * math.sqrt(size)))


def shape_of_the_largest(ascending: Floats, p: float) -> float:
    """The Pareto shape of the p-th powers of a sample's largest values, or 0 if too few differ."""
    scaled = ascending / (ascending[-1] or 1.0)
    threshold = _ABOVE_THE_LEAST * scaled[0]
    excesses = scaled**p - threshold**p
    excesses = excesses[excesses > _LEAST_EXCESS]
    return pareto_shape(excesses) if len(excesses) >= _FEWEST_TO_FIT else 0.0


def is_heavy(values: Floats, p: float) -> bool:
    """Whether the p-th central moment of `values` hangs on its few largest terms."""
    return tail_shape(np.abs(values - np.median(values)), p) >= CRITICAL_SHAPE


def find(evidence: Evidence, _meaningless: np.ndarray) -> Iterator[Finding]:
    yield _of_large_jumps(evidence)
    yield _of_early_jumps(evidence)
    yield from _of_the_sample(evidence)


def only_of_early_jumps(evidence: Evidence) -> np.ndarray:
    """Whether they are the one cause, for each grid."""
    grids = _of_early_jumps(evidence).grids
    if not grids.any():
        return grids  # which spares a second pass over the sample
    for finding in (_of_large_jumps(evidence), *_of_the_sample(evidence)):
        grids = grids & ~finding.grids
    return grids


def _of_large_jumps(evidence: Evidence) -> Finding:
    is_lost = error_moments.lost_to_large_jumps(evidence.plan, 2 * evidence.p)
    return Finding(
        is_lost & np.isfinite(evidence.values),
        "The jumps have no moment of order 2p, so the standard errors mean little, however "
        "many paths there are. Lower p, or temper or truncate the measure.",
    )


def _of_early_jumps(evidence: Evidence) -> Finding:
    is_lost = error_moments.lost_to_early_jumps(evidence.plan, 2 * evidence.p)
    return Finding(
        is_lost & np.isfinite(evidence.values),
        "The earliest jumps are so large that these errors have no moment of order 2p, so their "
        "standard errors may be too small. Lower p.",
    )


def _of_the_sample(evidence: Evidence) -> Iterator[Finding]:
    p, errors = evidence.p, evidence.errors
    if protocol.averaged_loops(evidence.plan.study) > 1:
        # A small loop seldom meets the tail, so its norm is usually too low.
        shortfalls = np.array([norm(row, p) for row in errors]) - evidence.values
        ses = [evidence.norms.se({cell: 1.0}) for cell in evidence.cells]
        yield Finding(shortfalls > ses, protocol.LOW_AVERAGE_ADVICE)
    # One grid's sample may have missed a tail that the solution or the other grids show.
    shapes = np.array([tail_shape(row, p) for row in errors])
    is_suspect = is_heavy(evidence.terminal, p) or np.median(shapes) >= CRITICAL_SHAPE
    remedy = held_back.of_a_heavy_tail(evidence.motion) or "Use more paths, or a lower p."
    yield Finding(
        shapes >= (_SUSPECT_SHAPE if is_suspect else CRITICAL_SHAPE),
        "A few paths carry these errors, so they may be too low and their standard errors too "
        f"small. {remedy}",
    )
