"""Norms and fitted orders, and whether their standard errors describe the real spread."""

import numpy as np
import pytest
from support import SEED, assert_mean

from levysim.convergence.norms import fit_order, norms


@pytest.mark.slow
@pytest.mark.parametrize("loops", [1, 4, 20])
def test_standard_errors_match_the_spread_of_repeated_studies(loops):
    random, ks = np.random.default_rng(SEED), [3, 4, 6]
    estimates, variances = [], []
    for _ in range(1500):
        # Rows share most of their noise, as grids and methods do.
        errors = (random.random(2000) + 0.3 * random.random((3, 2000))) * np.array(
            [[1], [0.9], [0.3]]
        )
        found = norms(errors, 3.0, loops)
        rate, rate_se = found.rate([0, 1, 2], ks)
        estimates.append([found.values[0], found.values[0] - found.values[1], rate])
        variances.append(np.square([found.se({0: 1}), found.se({0: 1, 1: -1}), rate_se]))
    squares = (estimates - np.mean(estimates, axis=0)) ** 2
    for excess in (squares - variances).T:
        assert_mean(excess, 0)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_high_powers_neither_overflow_nor_underflow(scale):
    errors = np.random.default_rng(SEED).random((1, 500))
    plain, scaled = norms(errors, 50.0), norms(errors * scale, 50.0)
    assert scaled.values[0] == pytest.approx(plain.values[0] * scale, rel=1e-12, abs=0)
    assert scaled.se({0: 1}) == pytest.approx(plain.se({0: 1}) * scale, rel=1e-10, abs=0)


def test_a_weighted_fit_of_the_order_is_that_of_least_squares():
    ks, errors, log_ses = [2, 3, 5, 6], np.array([0.5, 0.3, 0.2, 0.05]), np.array([1, 2, 3, 9]) / 50
    order = fit_order(ks, errors, np.diag(log_ses**2), precisions=log_ses**-2)
    line, covariance = np.polyfit(ks, np.log2(errors), 1, w=np.log(2) / log_ses, cov="unscaled")
    assert order == pytest.approx((-line[0], np.sqrt(covariance[0, 0])), rel=1e-10)
