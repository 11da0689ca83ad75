"""Weak errors against exact values: what the benchmark hides, rates, and what is measured."""

import numpy as np
import pytest
from support import AR, NO_JUMPS, SCORE, SEED, case, many_runs, study

import levysim
from levysim.analysis.weak.benchmark import benchmark_error

KS = np.arange(2, 6)


def true_rate(ks, errors):
    return -np.polyfit(ks, np.log2(np.abs(errors)), 1)[0]


def is_near(results):
    return results.weak_errors["caveat"].str.contains("near-benchmark").tolist()


def without_jumps(sde, quantity, **more):
    settings = {"measure": NO_JUMPS, "methods": {"M": AR}, "benchmark": 9, "coarse": KS.tolist()}
    return study(sde=sde, quantities={"q": quantity}, error="terminal", p=1, **settings | more)


@pytest.mark.parametrize("order", [0.25, 0.5, 0.75, 1, 1.5, 2])
@pytest.mark.parametrize("higher", [0, 1, -0.5])
@pytest.mark.parametrize("floor", [0, 3])
def test_the_benchmarks_error_is_found_for_any_order(order, higher, floor):
    def error(h):
        return -(h**order) * (1 + higher * h)

    steps = 2.0 ** -KS[::-1]
    noise = 1e-5 * np.random.default_rng(SEED).normal(size=(len(KS), 100))
    gaps = (error(steps) - error(2**-9))[:, None] * (1 + noise) - floor
    found = benchmark_error(steps * 2**9, gaps, 1.0, has_a_floor=bool(floor))
    assert found.low > error(2**-9) > found.high
    if not higher:
        assert found.likely == pytest.approx(error(2**-9), rel=0.01)


@pytest.mark.parametrize(
    ("sde", "quantity", "error"),
    [
        ({"drift": "t^0.25"}, "x", lambda n: ((np.arange(n) / n) ** 0.25).mean() - 0.8),
        ({}, "integral(t^-0.75)", lambda n: (((np.arange(n) + 0.5) / n) ** -0.75).mean() - 4),
        ({}, "integral(t^-0.5)", lambda n: (((np.arange(n) + 0.5) / n) ** -0.5).mean() - 2),
        ({}, "integral(t^0.5)", lambda n: (((np.arange(n) + 0.5) / n) ** 0.5).mean() - 2 / 3),
        ({}, "integral(t^2)", lambda n: -1 / (12 * n**2)),
    ],
    ids=["order 1", "order 1/4", "order 1/2", "order 3/2", "order 2"],
)
def test_rates_and_hidden_shares_of_rules_of_quadrature(sde, quantity, error):
    results = levysim.run(without_jumps(sde, quantity, paths=8))
    rate, errors = results.weak_rates.iloc[0], np.array([error(2**k) for k in KS])
    assert rate["rate_low"] < true_rate(KS, errors) < rate["rate_high"] < rate["rate_low"] + 0.1
    assert is_near(results) == (error(2**9) / errors > 0.1).tolist()


def test_an_order_of_one_half_from_a_boundary():
    results = levysim.run(case("estimates/weak-half-order"))
    rate = results.weak_rates.iloc[0]
    assert rate["rate_low"] < 0.409 < rate["rate_high"] < rate["rate"]
    assert is_near(results) == [False, True, True, True]  # it hides 8.5%, 11%, 15% and 20%


def test_an_order_that_falls_towards_one():
    results, ks = levysim.run(case("estimates/weak-rate-too-narrow")), np.arange(3, 7)
    h = 10 / 2.0**ks
    variances = (1 - (1 - h) ** (20 / h)) / (2 - h)
    rate = results.weak_rates.iloc[0]
    assert rate["rate_low"] < true_rate(ks, variances - 0.5) < rate["rate_high"] < rate["rate"]
    assert not any(is_near(results))


@pytest.mark.parametrize("is_exact_given", [True, False])
def test_the_interval_of_a_rate_covers_the_truth(is_exact_given):
    """95 times in 100, to within 4 standard errors of that share."""
    exact, runs = float(np.exp(2.25)), 150
    quantity = {"value": "x^2", "exact": exact} if is_exact_given else "x^2"
    sde, ks = {"drift": "x", "diffusion": "0.5 * x", "x0": 1}, np.arange(3)
    tested = without_jumps(sde, quantity, benchmark=6, coarse=ks.tolist(), paths=4000)
    n = 2.0**ks
    truth = true_rate(ks, ((1 + 1 / n) ** 2 + 0.25 / n) ** n - exact)
    rates = [results.weak_rates.iloc[0] for results in many_runs(tested, runs)]
    covered = np.mean([rate["rate_low"] < truth < rate["rate_high"] for rate in rates])
    assert covered > 0.95 - SCORE * np.sqrt(0.95 * 0.05 / runs)


def test_errors_that_change_sign_give_no_rate():
    """Euler's values of e are 2.44, 2.57, 2.64 and 2.68."""
    tested = without_jumps({"drift": "x", "x0": 1}, {"value": "x", "exact": 2.6}, paths=8)
    results = levysim.run(tested)
    assert np.sign(results.weak_errors["error"]).tolist() == [-1, -1, 1, 1]
    assert results.weak_rates[["rate", "rate_low", "rate_high"]].isna().all(axis=None)


def test_a_cutting_that_is_left_out_is_named_and_can_be_counted():
    def outcome(**changes):
        results = levysim.run(case("estimates/weak-own-cutoff", changes))
        measures = {*results.weak_errors["measures"], *results.weak_rates["measures"]}
        return results, measures, any("without the cutting's" in note for note in results.notes)

    assert outcome()[1:] == ({"time-step"}, True)
    for changes in ({"reference": "shared"}, {"quantities.q": {"value": "x^3", "exact": 0.135408}}):
        results, *told = outcome(**changes)
        crude = results.weak_errors.iloc[2]
        assert told == [{"whole"}, False]
        assert abs(crude["error"] - (crude["value"] - 0.135408)) < SCORE * 0.0025
        assert results.weak_rates["rate_high"][0] < 0.2


def test_a_bounded_quantity_has_no_heavy_tail():
    sde = {"drift": "-x", "diffusion": 1}
    tested = without_jumps(sde, "exp(-200 * x^2)", paths=20_000, coarse=[6, 7])
    assert not levysim.run(tested).weak_errors["caveat"].str.contains("heavy-tail").any()
    assert levysim.simulate(tested).record["quantity_caveats"] == {"M": {}}
