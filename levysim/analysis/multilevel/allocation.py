"""Sharing out paths among the levels, so that a tolerance is met with the least work.

The tolerance bounds the root mean square error, so se² + bias² must stay below its square. Paths
serve three ends: to bring down the standard error, to measure the bias well enough to judge it,
and to rule out what the samples may have missed. Each level gets the most that any of these asks.
"""

import math
from collections.abc import Mapping

from levysim.analysis.multilevel.telescope import Telescope, Term
from levysim.study.ladder import Level

BIAS_SHARE = 0.5  # of the tolerance. The standard error takes the rest, in squares.
BIAS_SCORE = 3  # standard errors of a judge that fit into the bias that is allowed
_CHECKING_SE = 2  # times that of the measurement: the finer judge is dearer, and only checks it
_BLIND_SHARE = 0.25  # of the tolerance, for the blind spots of all levels; 1/16 of its square

Paths = Mapping[Level, float]  # how many each level should have in all


def for_the_tolerance(telescope: Telescope, tolerance: float, rate: float) -> Paths:
    """Enough for the standard error, and to measure a bias that falls at this rate."""
    return most(
        for_the_variance(telescope, tolerance),
        _for_the_bias(telescope, tolerance, rate),
        _for_blind_spots(telescope, tolerance, rate),
    )


def most(*requests: Paths) -> Paths:
    """For each level, the most that any of them asks."""
    levels = dict.fromkeys(level for request in requests for level in request)
    return {level: max(request.get(level, 0.0) for request in requests) for level in levels}


def for_the_variance(telescope: Telescope, tolerance: float) -> Paths:
    """Giles's rule: each level's paths go like its deviation over the root of its cost.

    That gives the least work for a given sum of deviation² / paths.
    """
    terms = telescope.terms
    blind_se = math.hypot(*(term.blind_se for term in terms))
    blind_share = min(blind_se / tolerance, _BLIND_SHARE)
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
    paths = {}
    for judge, se in _judging_ses(telescope, tolerance, rate).items():
        ratio = judge.deviation / se
        paths[judge.level] = ratio * ratio  # ** would raise at overflow
    return paths


def _for_blind_spots(telescope: Telescope, tolerance: float, rate: float) -> Paths:
    """Enough that none adds more than its level's part of the error, or misleads a judge."""
    se_per_level = _BLIND_SHARE * tolerance / math.sqrt(len(telescope.terms))
    allowed_ses = [(term, se_per_level) for term in telescope.terms]
    allowed_ses.extend(_judging_ses(telescope, tolerance, rate).items())
    requests = []
    for term, se in allowed_ses:
        for spot in term.blind_spots:
            requests.append({term.level: spot.paths_for(se, term.paths)})
    return most(*requests)
