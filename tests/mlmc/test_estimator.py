"""The value, the rate and the bias, from corrections that are given."""

from dataclasses import replace

import numpy as np
import pytest

from levysim.mlmc import allocation
from levysim.mlmc.estimator import Estimator, Term, rate_lower_bound
from levysim.mlmc.levels import Level
from levysim.mlmc.rare_events import RareEvent


def estimator(corrections, rate, std=0.0, lead=0):
    finest_levels = [
        Term(Level(0, k, True), 100, 2.0**k, mean, std)
        for k, mean in enumerate(corrections, start=1)
    ]
    first = Term(Level(0, lead and len(finest_levels) + lead, False), 100, 1.0, 1.0, 1.0)
    return Estimator([first] if lead else [first, *finest_levels], finest_levels, rate)


@pytest.mark.parametrize("rate", [0.25, 0.5, 1])
def test_the_bias_is_the_rest_of_the_series(rate):
    series = 0.01 * 2.0 ** (-rate * np.arange(200))
    assert estimator(series[:4], rate).bias == pytest.approx(series[4:].sum())
    assert series[6:].sum() < estimator(series[:4], rate, lead=2).bias < series[5:].sum()


def test_corrections_that_fall_more_slowly_than_expected_set_the_rate():
    series = 0.01 * 2.0 ** (-0.4 * np.arange(200))
    assert estimator(series[:4], 1.0).bias == pytest.approx(series[4:].sum(), rel=0.2)


def test_corrections_that_grow_vanish_by_chance_or_are_noisy_leave_a_bias():
    assert estimator([1e-6, 2e-6, 4e-6], 1.0).bias == np.inf
    assert estimator([4e-3, 2e-3, 0], 1.0).bias == pytest.approx(5e-4)  # half the forecast
    assert estimator([0, 0, 0], 1.0, std=0.1).bias > 1e-3


def test_noise_in_a_new_level_is_no_plain_bias():
    def with_finest(mean):
        precise = estimator([4e-3, 2e-3, 1e-3], 1.0)
        noisy = replace(precise.pairs[-1], mean=mean, std=0.5)  # so its se is 0.05
        return replace(precise, pairs=[*precise.pairs[:-1], noisy])

    assert with_finest(0.12).bias > 0.05
    assert with_finest(0.12).bias_lower_bound < 0.005  # its mean is 2.4 standard errors
    assert with_finest(0.2).bias_lower_bound > 0.04


def test_a_pending_change_counts_as_bias():
    assert replace(estimator([0, 0, 0], 1.0), kink_bias=0.3).bias == 0.3


def test_the_paths_meet_the_tolerance_with_the_least_work():
    tested = estimator([0, 0, 0], 1.0, std=0.3)
    paths = allocation.for_the_variance(tested, 0.01)
    variances = np.array([term.std**2 / paths[term.level] for term in tested.terms])
    works = np.array([term.cost * paths[term.level] for term in tested.terms])
    assert variances.sum() == pytest.approx(0.75 * 0.01**2)
    assert np.ptp(variances / works) < 1e-9 * (variances / works).max()  # Lagrange's condition


@pytest.mark.parametrize("size", [1, 100, 10_000])
def test_the_paths_leave_room_for_rare_events(size):
    plain = estimator([0, 0, 0], 1.0, std=0.3)
    terms = [replace(term, rare_events=[RareEvent(size, seen=0)]) for term in plain.terms]
    tested = replace(plain, terms=terms, pairs=terms[1:])
    for _ in range(3):  # rounds, since the room that is left depends on the paths so far
        paths = allocation.for_the_tolerance(tested, 0.01, 1.0)
        terms = [replace(term, paths=max(term.paths, paths[term.level])) for term in terms]
        tested = replace(plain, terms=terms, pairs=terms[1:])
    assert 0.49 * 0.01 < tested.se < 0.75**0.5 * 0.01 * (1 + 1e-6)  # rare events may take half


KS = np.arange(6)


def bound_of(corrections, noise=0.01):
    return rate_lower_bound(corrections, noise * np.abs(corrections))


@pytest.mark.parametrize("rate", [0.3, 0.7, 1])
def test_a_steady_fall_gives_a_bound_just_below_its_rate(rate):
    assert rate - 0.15 < bound_of(2.0 ** (-rate * KS)) < rate


def test_few_or_noisy_corrections_give_no_bound():
    assert bound_of(0.5 ** KS[:3]) == 0
    assert bound_of(0.5**KS, noise=0.4) == 0


def test_corrections_that_turn_give_no_bound():
    assert bound_of(0.5**KS * [1, 1, 1, 1, 1, -1]) == 0


def test_a_fall_that_slackens_is_bounded_by_its_last_step():
    assert bound_of(np.array([16, 4, 1, 2**-0.5])) < 0.7


def test_corrections_that_barely_stand_out_do_not_undo_what_precise_ones_show():
    corrections = 0.5 ** np.arange(7)
    ses = corrections * [0.01, 0.01, 0.01, 0.01, 0.3, 0.3, 0.3]
    assert rate_lower_bound(corrections, ses) > 0.85
    assert rate_lower_bound(corrections[3:], ses[3:]) < 0.8  # the finest four alone


@pytest.mark.parametrize("rate", [0.5, 1])
def test_a_bounded_rate_brings_the_bias_near_the_rest_of_the_series(rate):
    series = 2.0 ** (-rate * np.arange(200))
    pairs = [Term(Level(0, k + 1, True), 100, 1.0, series[k], 0.0) for k in KS]
    terms = [Term(Level(0, 0, False), 100, 1.0, 1.0, 1.0), *pairs]
    estimator = Estimator(
        terms, pairs[-4:], prior_rate=0.5, rate_if_smooth=1.0, regression_terms=pairs
    )
    assert 0.999 < estimator.bias / series[len(KS) :].sum() < 1.3  # it may only err high
