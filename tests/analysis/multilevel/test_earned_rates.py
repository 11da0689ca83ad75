"""When corrections earn a higher rate than a rough coefficient suggests."""

import numpy as np
import pytest

from levysim.analysis.multilevel.rates import earned_rate
from levysim.analysis.multilevel.telescope import Telescope, Term
from levysim.study.ladder import Level

KS = np.arange(6)


def earned(corrections, noise=0.01):
    return earned_rate(corrections, noise * np.abs(corrections))


@pytest.mark.parametrize("rate", [0.3, 0.7, 1])
def test_a_steady_fall_earns_a_little_less_than_its_rate(rate):
    assert rate - 0.15 < earned(2.0 ** (-rate * KS)) < rate


def test_few_or_noisy_corrections_earn_nothing():
    assert earned(0.5 ** KS[:3]) == 0
    assert earned(0.5**KS, noise=0.4) == 0


def test_corrections_that_turn_earn_nothing():
    assert earned(0.5**KS * [1, 1, 1, 1, 1, -1]) == 0


def test_a_fall_that_slackens_earns_no_more_than_its_last_step():
    assert earned(np.array([16, 4, 1, 2**-0.5])) < 0.7


def test_corrections_that_barely_stand_out_do_not_undo_what_precise_ones_earned():
    corrections = 0.5 ** np.arange(7)
    ses = corrections * [0.01, 0.01, 0.01, 0.01, 0.3, 0.3, 0.3]
    assert earned_rate(corrections, ses) > 0.85
    assert earned_rate(corrections[3:], ses[3:]) < 0.8  # the finest four alone


@pytest.mark.parametrize("rate", [0.5, 1])
def test_an_earned_rate_brings_the_bias_near_the_rest_of_the_series(rate):
    series = 2.0 ** (-rate * np.arange(200))
    pairs = [Term(Level(0, k + 1, True), 100, 1.0, series[k], 0.0) for k in KS]
    terms = [Term(Level(0, 0, False), 100, 1.0, 1.0, 1.0), *pairs]
    telescope = Telescope(terms, pairs[-4:], prior_rate=0.5, best_rate=1.0, witnesses=pairs)
    assert 0.999 < telescope.bias / series[len(KS) :].sum() < 1.3  # it may only err high
