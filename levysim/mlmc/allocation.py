"""Sharing out paths among the levels, so that a tolerance is met with the least work.

The tolerance bounds the root mean square error, so se² + bias² must stay below its square. Paths
serve three ends: to bring down the standard error, to measure the bias, and to rule out rare events
that the samples may have missed. Each level gets the most that any of these asks.
"""

import math
from collections.abc import Mapping, Sequence

from levysim.mlmc.estimator import Estimator, Term
from levysim.mlmc.levels import Level

BIAS_SHARE = 0.5  # of the tolerance. The standard error takes the rest, in squares.
BIAS_SCORE = 3  # standard errors of a finest level that fit into the bias that is allowed
_CHECKING_SE = 2  # times that of the measurement: the finest level is dearer, and only checks it
_REGRESSION_SE = 0.07  # of a correction: about that by which it may miss the fitted line anyway
# Of the tolerance, for the rare events of all levels. The larger leaves the samples' own variance
# a quarter less, so it pays only where rare events take most of the paths.
ALLOWANCE_SHARES = (0.25, 0.5)

Paths = Mapping[Level, float]  # how many each level should have in all


def for_the_tolerance(estimator: Estimator, tolerance: float, rate: float) -> Paths:
    """Return enough paths for the standard error, and to measure a bias that falls at this rate."""
    for_the_bias = _for_the_bias(estimator, tolerance, rate)

    def with_allowance_share(share: float) -> Paths:
        return most(
            for_the_variance(estimator, tolerance, share),
            _for_rare_events(estimator.terms, share * tolerance),
            for_the_bias,
            _for_the_rate(estimator, for_the_bias),
        )

    def work_left(paths: Paths) -> float:
        return sum(max(paths[term.level] - term.paths, 0) * term.cost for term in estimator.terms)

    return min(map(with_allowance_share, ALLOWANCE_SHARES), key=work_left)


def for_the_noise(estimator: Estimator, tolerance: float) -> Paths:
    """Return roughly the part of those paths that samples of less variance would save."""
    of_the_bias = _for_the_bias(estimator, tolerance, estimator.expected_rate)
    return most(for_the_variance(estimator, tolerance), of_the_bias)


def most(*requests: Paths) -> Paths:
    """Return, for each level, the most that any of the requests asks."""
    levels = dict.fromkeys(level for request in requests for level in request)
    return {level: max(request.get(level, 0.0) for request in requests) for level in levels}


def for_the_variance(
    estimator: Estimator, tolerance: float, most_allowance: float = ALLOWANCE_SHARES[0]
) -> Paths:
    """Return N_k proportional to sqrt(V_k / C_k), for variances V and costs C (Giles 2008).

    That gives the least work for a given Σ V_k / N_k.
    """
    terms = estimator.terms
    allowance = math.hypot(*(term.allowance for term in terms))
    allowance_share = min(allowance / tolerance, most_allowance)
    variance_share = 1 - BIAS_SHARE**2 - allowance_share**2  # of the tolerance's square
    return for_a_standard_error(terms, tolerance, variance_share)


def for_a_standard_error(terms: Sequence[Term], se: float, variance_share: float = 1.0) -> Paths:
    """Return the cheapest paths that give these terms' sum the variance `variance_share` se²."""
    scale = sum(term.std / se * math.sqrt(term.cost) for term in terms)
    scale /= variance_share
    return {term.level: scale * term.std / se / math.sqrt(term.cost) for term in terms}


def _ses_of_the_finest(estimator: Estimator, tolerance: float, rate: float) -> dict[Term, float]:
    """Return the standard errors that the two finest levels may have.

    The coarser one measures the bias, for a fraction of the work: its correction is 2^rate times as
    large, and so may its error be. The finer one checks it.
    """
    coarser, finer = estimator.finest_levels
    se = BIAS_SHARE * tolerance / BIAS_SCORE / estimator.bias_per_correction(rate)
    return {coarser: se * 2**rate, finer: se * _CHECKING_SE}


def _for_the_bias(estimator: Estimator, tolerance: float, rate: float) -> Paths:
    """Return enough paths that neither noise nor rare events mislead the finest levels."""
    paths = {}
    for term, se in _ses_of_the_finest(estimator, tolerance, rate).items():
        ratio = term.std / se
        paths[term.level] = max(ratio * ratio, term.paths_for_allowance(se))  # ** could overflow
    return paths


def _for_the_rate(estimator: Estimator, for_the_bias: Paths) -> Paths:
    """Return enough paths for the coarser pairs to show a higher rate, if there is one.

    None gets more than the second finest level, so together they cost at most about as much.
    """
    coarser, _ = estimator.finest_levels
    paths = {}
    for pair in estimator.regression_terms[:-2]:
        ratio = pair.std / (_REGRESSION_SE * abs(pair.mean)) if pair.mean else 0.0
        paths[pair.level] = min(ratio * ratio, for_the_bias[coarser.level])
    return paths


def _for_rare_events(terms: Sequence[Term], se: float) -> Paths:
    """Return enough paths that the allowances of all levels add at most this standard error.

    Each falls like 1 / paths. So the work is least if a level's part of `se` goes like the cube
    root of its allowance times its work so far.
    """
    weights = [math.cbrt(term.allowance * term.paths * term.cost) for term in terms]
    total = math.hypot(*weights)
    return {
        term.level: term.paths_for_allowance(se * (weight / total))
        for term, weight in zip(terms, weights, strict=True)
        if weight
    }
