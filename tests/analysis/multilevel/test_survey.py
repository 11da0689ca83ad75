"""How far a fine pair's grids may differ on the rare paths that it has not met."""

import numpy as np
from support import SEED, sampler_of

import levysim
from levysim.analysis.multilevel.survey import Span, Survey
from levysim.runs.moments import DIFFERENCE
from levysim.study.ladder import Ladder, Level

# One path in 300 has a jump, which then makes nearly all of the quantity's variance.
RARE_JUMPS = {
    "sde": {"drift": "-x", "diffusion": 0.1, "jump": "z", "compensate": "none"},
    "measure": {"type": "normal", "rate": 0.0033, "mean": 10, "sd": 1},
    "quantities": {"q": "x^2"},
    "monte_carlo": {"seed": SEED},
}
SPAN = Span(first=4, finest=8, judge=8)


def surveyed(paths_by_k):
    survey = Survey(sampler_of(Ladder(levysim.build(RARE_JUMPS).settings)), 0)
    paths = {level: paths_by_k.get(level.k, 1) for level in survey.levels(SPAN)}
    survey.sampler.extend(paths, None)
    return survey


def allowance(survey):
    """Of the finest pair, for one rare path."""
    return max(spot.size for spot in survey.telescope(SPAN, 0).judges[-1].blind_spots[:2])


def test_a_coarser_pair_that_has_met_them_bounds_it():
    alone = allowance(surveyed({4: 50_000}))
    helped = allowance(surveyed({4: 50_000, 5: 50_000}))
    moments = surveyed({8: 50_000}).summary(Level(0, 8, is_pair=True)).moments
    widest = np.abs([moments.low[DIFFERENCE, 0], moments.high[DIFFERENCE, 0]]).max()
    assert widest < helped < alone / 5


def test_one_that_has_not_does_not():
    survey = surveyed({4: 50_000})
    assert allowance(survey) > 30  # a jump of 10 leaves x² between 14 and 100
