"""Sharing out paths among the levels, so that a tolerance is met with the least work."""

import math
from collections.abc import Mapping

from levysim.analysis.multilevel.telescope import Telescope, Term
from levysim.study.ladder import Level

BIAS_SHARE = 0.5  # of the tolerance. The standard error takes the rest, in squares.
BIAS_SCORE = 3  # standard errors of a judge that fit into the bias that is allowed
_CHECKING_SE = 2  # times that of the measurement
_BLIND_SHARE = 0.25  # of the tolerance, for the blind spots of all levels, in squares

Paths = Mapping[Level, float]


def for_the_tolerance(telescope: Telescope, tolerance: float, rate: float) -> Paths:
    """Enough for the standard error, and to measure a bias that falls at this rate."""
    return most(
        for_the_variance(telescope, tolerance),
        _for_the_bias(telescope, tolerance, rate),
        for_blind_spots(telescope, tolerance, rate),
    )


def most(*plans: Paths) -> Paths:
    levels = dict.fromkeys(level for plan in plans for level in plan)
    return {level: max(plan.get(level, 0.0) for plan in plans) for level in levels}


def for_the_variance(telescope: Telescope, tolerance: float) -> Paths:
    """Giles's rule: each level's paths go like its deviation over the root of its cost."""
    terms = telescope.terms
    blind = min(math.hypot(*(term.blind_se for term in terms)) / tolerance, _BLIND_SHARE)
    room = 1 - BIAS_SHARE**2 - blind**2
    effort = sum(term.deviation / tolerance * math.sqrt(term.cost) for term in terms) / room
    return {
        term.level: effort * term.deviation / tolerance / math.sqrt(term.cost) for term in terms
    }


def _judging_ses(telescope: Telescope, tolerance: float, rate: float) -> dict[Term, float]:
    """The standard errors that the two finest judges may have.

    The coarser one measures the bias, for a fraction of the work. The finer one checks it.
    """
    se = BIAS_SHARE * tolerance / BIAS_SCORE / telescope.bias_per_correction(rate)
    return {telescope.judges[-2]: se * 2**rate, telescope.judges[-1]: se * _CHECKING_SE}


def _for_the_bias(telescope: Telescope, tolerance: float, rate: float) -> Paths:
    ratios = {
        judge.level: judge.deviation / se
        for judge, se in _judging_ses(telescope, tolerance, rate).items()
    }
    return {level: ratio * ratio for level, ratio in ratios.items()}  # ** would raise at overflow


def for_blind_spots(telescope: Telescope, tolerance: float, rate: float) -> Paths:
    each = _BLIND_SHARE * tolerance / math.sqrt(len(telescope.terms))
    allowed = [(term, each) for term in telescope.terms]
    allowed += _judging_ses(telescope, tolerance, rate).items()
    return most(
        *(
            {term.level: spot.paths_for(se, term.paths)}
            for term, se in allowed
            for spot in term.blind_spots
        )
    )
