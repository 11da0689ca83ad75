"""The interval of a rate allows for the bias of the reference."""

import re

import numpy as np
from support import NO_JUMPS, findings_of, run_verdict_case, study

import levysim
from levysim.report import summary
from levysim.report.document import markdown


def test_rate_bias():
    results = run_verdict_case("rate-bias")
    n = 2.0 ** np.array([6, 7, 8])
    truth = -np.polyfit(np.log(n), np.log(np.e - (1 + 1 / n) ** n), 1)[0]
    rate = results.rates.iloc[0]
    assert (round(truth, 3), round(rate["rate"], 3), rate["se"]) == (0.992, 1.066, 0)
    assert rate["rate_low"] < truth < rate["rate_high"] < rate["rate_low"] + 0.05
    # The benchmark hides 3%, 6% and 12.5%.
    assert results.errors["caveat"].tolist() == ["", "", "near-benchmark"]
    low, high = map(float, re.search(r"The rate is (\S+) to (\S+) ", findings_of(results)).groups())
    assert low <= rate["rate_low"] < low + 0.01 and high - 0.01 < rate["rate_high"] <= high
    assert "1.06" not in markdown(summary.report(results))


def test_a_drift_that_steps_in_time_widens_the_rate():
    tested = study(
        sde={"drift": "t < 0.3"},
        measure=NO_JUMPS,
        benchmark=9,
        coarse=[2, 3, 4, 5],
        error="terminal",
    )
    n = 2.0 ** np.array([2, 3, 4, 5])
    truth = -np.polyfit(np.log(n), np.log(np.ceil(0.3 * n) / n - 0.3), 1)[0]
    assert levysim.run(tested).rates.eval(f"rate_low < {truth} < rate_high").all()
