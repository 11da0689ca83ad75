"""Sharing out paths among the levels, so that a tolerance is met with the least work.

The tolerance bounds the root mean square error, so se² + bias² must stay below its square. Paths
serve three ends: to bring down the standard error, to measure the bias well enough to judge it,
and to rule out what the samples may have missed. Each level gets the most that any of these asks.
"""

import math
from collections.abc import Mapping, Sequence

from levysim.analysis.multilevel.telescope import Telescope, Term
from levysim.study.ladder import Level

BIAS_SHARE = 0.5  # of the tolerance. The standard error takes the rest, in squares.
BIAS_SCORE = 3  # standard errors of a judge that fit into the bias that is allowed
_CHECKING_SE = 2  # times that of the measurement: the finer judge is dearer, and only checks it
_WITNESS_SE = 0.07  # of a correction: about that by which it may miss the fitted line anyway
# Of the tolerance, for the blind spots of all levels. The larger leaves the samples' own variance
# a quarter less, so it pays only where blind spots take most of the paths.
BLIND_SHARES = (0.25, 0.5)

Paths = Mapping[Level, float]  # how many each level should have in all


def for_the_tolerance(telescope: Telescope, tolerance: float, rate: float) -> Paths:
    """Enough for the standard error, and to measure a bias that falls at this rate."""
    for_the_bias = _for_the_bias(telescope, tolerance, rate)

    def with_blind_share(share: float) -> Paths:
        return most(
            for_the_variance(telescope, tolerance, share),
            _for_blind_spots(telescope.terms, share * tolerance),
            for_the_bias,
            _for_the_rate(telescope, for_the_bias),
        )

    def work_left(paths: Paths) -> float:
        return sum(max(paths[term.level] - term.paths, 0) * term.cost for term in telescope.terms)

    return min(map(with_blind_share, BLIND_SHARES), key=work_left)


def for_the_noise(telescope: Telescope, tolerance: float) -> Paths:
    """Roughly, the part of those that samples of less variance would save."""
    of_the_bias = _for_the_bias(telescope, tolerance, telescope.expected_rate)
    return most(for_the_variance(telescope, tolerance), of_the_bias)


def most(*requests: Paths) -> Paths:
    """For each level, the most that any of them asks."""
    levels = dict.fromkeys(level for request in requests for level in request)
    return {level: max(request.get(level, 0.0) for request in requests) for level in levels}


def for_the_variance(
    telescope: Telescope, tolerance: float, most_blind: float = BLIND_SHARES[0]
) -> Paths:
    """Giles's rule: each level's paths go like its deviation over the root of its cost.

    That gives the least work for a given sum of deviation² / paths.
    """
    terms = telescope.terms
    blind_se = math.hypot(*(term.blind_se for term in terms))
    blind_share = min(blind_se / tolerance, most_blind)
    variance_share = 1 - BIAS_SHARE**2 - blind_share**2  # of the tolerance's square
    scale = sum(term.deviation / tolerance * math.sqrt(term.cost) for term in terms)
    scale /= variance_share
    return {term.level: scale * term.deviation / tolerance / math.sqrt(term.cost) for term in terms}


def _judging_ses(telescope: Telescope, tolerance: float, rate: float) -> dict[Term, float]:
    """The standard errors that the two judges may have.

    The coarser one measures the bias, for a fraction of the work: its correction is 2^rate times
    as large, and so may its error be. The finer one checks it.
    """
    coarser, finer = telescope.judges
    se = BIAS_SHARE * tolerance / BIAS_SCORE / telescope.bias_per_correction(rate)
    return {coarser: se * 2**rate, finer: se * _CHECKING_SE}


def _for_the_bias(telescope: Telescope, tolerance: float, rate: float) -> Paths:
    """Enough that neither a judge's noise nor its blind spots mislead."""
    paths = {}
    for judge, se in _judging_ses(telescope, tolerance, rate).items():
        ratio = judge.deviation / se
        paths[judge.level] = max(ratio * ratio, judge.paths_for_blind_se(se))  # ** could overflow
    return paths


def _for_the_rate(telescope: Telescope, for_the_bias: Paths) -> Paths:
    """Enough for the pairs beneath the judges to earn a higher rate, if they can.

    None gets more paths than the coarser judge, so together they cost about as much at most.
    """
    coarser, _ = telescope.judges
    paths = {}
    for pair in telescope.witnesses[:-2]:
        ratio = pair.deviation / (_WITNESS_SE * abs(pair.mean)) if pair.mean else 0.0
        paths[pair.level] = min(ratio * ratio, for_the_bias[coarser.level])
    return paths


def _for_blind_spots(terms: Sequence[Term], se: float) -> Paths:
    """Enough that those of all levels add at most this standard error.

    Each falls like 1 / paths. So the work is least if a level's part of `se` goes like the cube
    root of its blind standard error times its work so far.
    """
    weights = [math.cbrt(term.blind_se * term.paths * term.cost) for term in terms]
    total = math.hypot(*weights)
    return {
        term.level: term.paths_for_blind_se(se * (weight / total))
        for term, weight in zip(terms, weights, strict=True)
        if weight
    }
