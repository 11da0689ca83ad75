"""Over many seeds, intervals hold closed-form truths as often as they claim."""

import numpy as np
import pandas as pd
import pytest
from support import AR, NO_JUMPS, OMIT, case, many_runs, study, truncated


def stacked(runs, table):
    return pd.concat([getattr(results, table) for results in runs], ignore_index=True)


def assert_covers(low, high, truth):
    """Each column is one interval in 200 runs."""
    is_held = (low.to_numpy().reshape(200, -1) <= truth) & (
        truth <= high.to_numpy().reshape(200, -1)
    )
    shares = is_held.mean(axis=0)
    assert ((shares >= 0.9) & (shares <= 0.99)).all(), shares


@pytest.mark.slow
def test_intervals_of_errors_differences_ratios_and_rates():
    """With alpha 1, the variance omitted below eps is 2 eps. The two errors are correlated."""
    methods = {"A": AR | OMIT | {"eps": "theory"}, "B": AR | OMIT | {"eps": 0.2}}
    tested = study(
        sde={},
        measure=truncated(1),
        methods=methods,
        benchmark=4,
        coarse=[2, 3],
        paths=1000,
        error="terminal",
        reference={"cutting": "fixed", "eps": 0.05},
    )
    first, second = np.sqrt([2 / 4, 2 / 8]), np.sqrt([0.4, 0.4])
    runs = many_runs(tested)
    errors, gaps, rates = (stacked(runs, name) for name in ("errors", "differences", "rates"))
    assert_covers(errors["ci_low"], errors["ci_high"], np.append(first, second))
    for value, se, truth in (
        ("difference", "se", first - second),
        ("ratio", "ratio_se", first / second),
    ):
        assert_covers(gaps[value] - 1.96 * gaps[se], gaps[value] + 1.96 * gaps[se], truth)
    rates = rates[rates["method"] == "A"]
    assert_covers(rates["rate_low"], rates["rate_high"], 0.5)
    assert set(gaps["ahead"][gaps["k"] == 2]) <= {"B", ""} and set(
        gaps["ahead"][gaps["k"] == 3]
    ) <= {"A", ""}


@pytest.mark.slow
def test_the_rate_of_geometric_brownian_motion():
    ks = np.array([3, 4, 5, 6])
    tested = study(
        sde={"diffusion": "0.3 * x", "x0": 1},
        measure=NO_JUMPS,
        methods={"A": AR},
        benchmark=8,
        coarse=ks.tolist(),
        paths=2000,
        error="terminal",
    )
    exact = np.sqrt(np.exp(0.09) - (1 + 0.09 / 2.0**ks) ** 2.0**ks)
    truth = -np.polyfit(ks, np.log2(exact), 1)[0]
    rates = stacked(many_runs(tested), "rates")
    assert round(truth, 2) == 0.5 and rates["rate"].mean() > 0.55
    assert rates.eval(f"rate_low <= {truth} <= rate_high").mean() >= 0.9
    assert rates.eval("rate_high - rate_low").max() < 0.15


@pytest.mark.slow
def test_a_heavy_tail_seldom_misleads_without_a_caveat():
    errors = stacked(many_runs(case("verdicts/heavy-tail")), "errors").query("k == 5")
    truth = np.sqrt((1 + 1 / 256) ** 256 - (1 + 1 / 32) ** 32)
    misses = ~errors.eval(f"ci_low <= {truth} <= ci_high")
    assert misses.mean() > 0.1
    assert (misses & ~errors["caveat"].str.contains("heavy-tail")).mean() <= 0.1
