"""Weak errors against exact values: what the benchmark hides, rates, and what is measured."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from diagnosed import codes_of
from support import (
    ALL_JUMPS,
    AR,
    NO_JUMPS,
    OMIT,
    SCORE,
    assert_mean,
    case,
    many_runs,
    study,
    truncated,
)

import levysim
from levysim.messages import Code

KS = np.arange(2, 6)


def true_rate(ks, errors):
    return -np.polyfit(ks, np.log2(np.abs(errors)), 1)[0]


def is_near(results):
    return results.weak_errors["caveat"].str.contains("near-benchmark").tolist()


def without_jumps(sde, quantity, **more):
    settings = {"measure": NO_JUMPS, "methods": {"M": AR}, "benchmark": 9, "coarse": KS.tolist()}
    return study(sde=sde, quantities={"q": quantity}, error="terminal", p=1, **settings | more)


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_cutting_that_is_left_out_is_named_and_can_be_counted():
    def outcome(**changes):
        results = levysim.run(case("estimates/weak-own-cutoff", changes))
        measures = {*results.weak_errors["measures"], *results.weak_rates["measures"]}
        return results, measures, Code.CUTTING_LEFT_OUT in codes_of(results)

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


def test_weak_order_one_against_eulers_moments():
    mu, s, n = 0.5, 0.1, 2.0 ** np.arange(1, 5)
    exact = np.exp(2 * mu + s**2 + 0.05)
    tested = study(
        sde={"drift": f"{mu} * x", "diffusion": f"{s} * x", "jump": "x * z", "x0": 1},
        measure=truncated(1, c=0.025),
        methods={"M": AR | {"eps": 1}},
        benchmark=7,
        coarse=[1, 2, 3, 4],
        paths=40_000,
        quantities={"paired": "x^2", "known": {"value": "x^2", "exact": float(exact)}},
    )

    def euler(n):
        return ((1 + mu / n) ** 2 + (s**2 + 0.05) / n) ** n

    results = levysim.run(tested)
    truth = -np.polyfit(np.log(n), np.log(exact - euler(n)), 1)[0]
    assert 0.85 < truth < 1
    for name, target in (("paired", euler(128)), ("known", exact)):
        rows = results.weak_errors[results.weak_errors["quantity"] == name]
        assert (abs(rows["value"] - euler(n)) < SCORE * rows["se"]).all()
        assert (abs(rows["error"] - (euler(n) - target)) < SCORE * rows["error_se"]).all()
        rate = results.weak_rates.set_index("quantity").loc[name]
        assert rate["rate_low"] < truth < rate["rate_high"] < rate["rate_low"] + 0.25
    paired = results.weak_errors[:4]
    assert (paired["error_se"] < paired["se"]).all() and paired["error_se"].is_monotonic_decreasing
    assert ["near-benchmark" in caveat for caveat in paired["caveat"]] == [False] * 3 + [True]
    assert results.weak_rates["rate"][0] > results.weak_rates["rate_high"][0]


@pytest.mark.slow
def test_an_error_lost_in_the_noise_is_a_bound_and_names_stay_text(invoke, write_config):
    names = ["=1+1", "NA", "$x^{$ | *b*"]
    quantities = dict(zip(names, ["x", {"value": "x^2", "exact": 4}, "sup(x, 2)"], strict=True))
    methods = {"omit": AR | OMIT | {"eps": 0.5}}
    path = write_config(sde={}, methods=methods, paths=2000, quantities=quantities)
    output = invoke("run", path, "--verbose")
    results = levysim.read_results("results/s")
    lost, clear = results.weak_errors[:3], results.weak_errors[3:6]
    assert results.weak_rates["quantity"].tolist() == names and np.isnan(
        results.weak_rates["rate"][0]
    )
    np.testing.assert_allclose(lost["bound"], abs(lost["error"]) + 1.96 * lost["error_se"])
    assert (
        clear["bound"].isna().all()
        and (abs(clear["error"] + 4 * 0.5**0.5) < SCORE * clear["se"]).all()
    )
    shown = float(re.search(r"within ±(\S+)", output)[1])
    assert lost["bound"][0] <= shown < 1.1 * lost["bound"][0]
    header = Path("results/s/weak_errors.csv").read_text().splitlines()[:2]
    assert (
        header[0].startswith("method,quantity,k,n,value,se,error,error_se")
        and ",'=1+1," in header[1]
    )
    assert Path("results/s/weak.png").stat().st_size > 10_000
    assert "Resuming: 2,000" in invoke("run", path, "--set", "quantities.NA.exact=3")

    assert "=1+1" in invoke("simulate", path)
    terminal = pd.read_csv("results/s-paths/terminal.csv")
    assert list(terminal) == ["method", "path", "x", "'=1+1", *names[1:]]
    np.testing.assert_allclose(terminal["NA"], terminal["x"] ** 2)
    assert_mean(terminal["NA"], 4 - 4 * 0.5**0.5)


def test_weak_errors_carry_the_caveats_of_their_grids():
    sde = {"drift": "-20 * x", "diffusion": 1, "x0": 1}
    quantities = {"square": "x^2", "start": "at(0, x)", "wild": "exp(12 * x)"}
    tested = study(
        sde=sde,
        measure=NO_JUMPS,
        methods=ALL_JUMPS,
        benchmark=10,
        coarse=[3, 4, 5, 6],
        paths=2000,
        quantities=quantities,
    )
    results = levysim.run(tested)
    caveats = results.weak_errors.set_index(["quantity", "k"])["caveat"]
    assert "unstable" in caveats["square", 3] and "unstable" not in results.weak_rates["caveat"][0]
    assert caveats["start", 5] == "rounding" and "heavy-tail" in caveats["wild", 4]
