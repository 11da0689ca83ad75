"""A telescope's bias and its allocation of paths, on numbers whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest

from levysim.analysis.multilevel import allocation
from levysim.analysis.multilevel.blind_spots import BlindSpot
from levysim.analysis.multilevel.rates import Measured
from levysim.analysis.multilevel.telescope import Telescope, Term
from levysim.analysis.multilevel.tolerance import working_tolerance
from levysim.study.ladder import Level
from levysim.study.settings import Tolerance


def telescope(corrections, rate, deviation=0.0, lead=0):
    judges = [
        Term(Level(0, k, True), 100, 2.0**k, mean, deviation)
        for k, mean in enumerate(corrections, start=1)
    ]
    first = Term(Level(0, lead and len(judges) + lead, False), 100, 1.0, 1.0, 1.0)
    return Telescope([first] if lead else [first, *judges], judges, rate)


@pytest.mark.parametrize("rate", [0.25, 0.5, 1])
def test_the_bias_is_the_rest_of_the_series(rate):
    series = 0.01 * 2.0 ** (-rate * np.arange(200))
    assert telescope(series[:4], rate).bias == pytest.approx(series[4:].sum())
    assert series[6:].sum() < telescope(series[:4], rate, lead=2).bias < series[5:].sum()


def test_corrections_that_fall_more_slowly_than_expected_set_the_rate():
    series = 0.01 * 2.0 ** (-0.4 * np.arange(200))
    assert telescope(series[:4], 1.0).bias == pytest.approx(series[4:].sum(), rel=0.2)


def test_corrections_that_grow_vanish_by_chance_or_are_noisy_leave_a_bias():
    assert telescope([1e-6, 2e-6, 4e-6], 1.0).bias == np.inf
    assert telescope([4e-3, 2e-3, 0], 1.0).bias == pytest.approx(5e-4)  # half the forecast
    assert telescope([0, 0, 0], 1.0, deviation=0.1).bias > 1e-3


def test_noise_in_a_new_judge_is_no_plain_bias():
    def with_finest(mean):
        precise = telescope([4e-3, 2e-3, 1e-3], 1.0)
        noisy = replace(precise.pairs[-1], mean=mean, deviation=0.5)  # so its se is 0.05
        return replace(precise, pairs=[*precise.pairs[:-1], noisy])

    assert with_finest(0.12).bias > 0.05
    assert with_finest(0.12).plain_bias < 0.005  # its mean is 2.4 standard errors
    assert with_finest(0.2).plain_bias > 0.04


def test_a_rate_that_is_low_within_its_noise_adds_no_plain_bias():
    def at_half_the_rate(deviation):
        return telescope(0.01 * 2.0 ** (-0.5 * np.arange(3)), 1.0, deviation)

    at_the_prior_rate = 0.005  # the rest of a series that halves from the finest correction
    assert at_half_the_rate(deviation=0.01).plain_bias < 0.6 * at_the_prior_rate
    assert at_half_the_rate(deviation=0.0).plain_bias > 1.2 * at_the_prior_rate


def test_a_pending_change_counts_as_bias():
    assert replace(telescope([0, 0, 0], 1.0), pending=0.3).bias == 0.3


def test_the_paths_meet_the_tolerance_with_the_least_work():
    tested = telescope([0, 0, 0], 1.0, deviation=0.3)
    paths = allocation.for_the_variance(tested, 0.01)
    variances = np.array([term.deviation**2 / paths[term.level] for term in tested.terms])
    works = np.array([term.cost * paths[term.level] for term in tested.terms])
    assert variances.sum() == pytest.approx(0.75 * 0.01**2)
    assert np.ptp(variances / works) < 1e-9 * (variances / works).max()  # Lagrange's condition


@pytest.mark.parametrize("size", [1, 100, 10_000])
def test_the_paths_leave_room_for_blind_spots(size):
    plain = telescope([0, 0, 0], 1.0, deviation=0.3)
    terms = [replace(term, blind_spots=[BlindSpot(size, seen=0)]) for term in plain.terms]
    tested = replace(plain, terms=terms, pairs=terms[1:])
    for _ in range(3):  # rounds, since the room that is left depends on the paths so far
        paths = allocation.for_the_tolerance(tested, 0.01, 1.0)
        terms = [replace(term, paths=max(term.paths, paths[term.level])) for term in terms]
        tested = replace(plain, terms=terms, pairs=terms[1:])
    assert 0.49 * 0.01 < tested.se < 0.75**0.5 * 0.01 * (1 + 1e-6)  # blind spots may take half


def test_a_percentage_goes_by_a_pair_only_while_that_knows_the_value_far_better():
    rough = telescope([0, 0, 0], 1.0)  # 1 ± 0.1
    precise = replace(rough, glimpse=Measured(2.0, se=0.01))
    one_percent, a_fifth = Tolerance(1, is_percentage=True), Tolerance(20, is_percentage=True)
    assert working_tolerance(rough, one_percent) == pytest.approx(0.01)
    assert working_tolerance(precise, one_percent) == pytest.approx(0.02)
    assert working_tolerance(precise, a_fifth) == pytest.approx(0.2)
